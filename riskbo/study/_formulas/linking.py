"""What each name in a study's formulas stands for."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from riskbo._expressions import Expression
from riskbo.environment import Environment, layout_of
from riskbo.study._formulas.bound import BoundFormula, Rule
from riskbo.study._formulas.definitions import Absent, Definition
from riskbo.study._formulas.values import options_of
from riskbo.study.formula import Formula
from riskbo.study.space import Choice, CodedSpace

MOST_FORMULAS = 200


def linked(
    definitions: Mapping[str, Definition], space: CodedSpace, environment: Environment
) -> dict[str, BoundFormula]:
    """A name is a variable, a column or another formula; any other is an output."""
    if not definitions:
        return {}
    if (count := sum(not callable(given) for given in definitions.values())) > MOST_FORMULAS:
        raise ValueError(f"There are {count:,} formulas; give at most {MOST_FORMULAS}.")
    rules = {
        name: Expression.parse(given, f"the formula for {name!r}")
        if isinstance(given, str)
        else given
        for name, given in definitions.items()
    }
    linker = _Linker(space, environment)
    for name in _in_order(rules):
        linker.add(name, rules[name])
    return {name: linker.done[name] for name in rules}


class _Linker:
    def __init__(self, space: CodedSpace, environment: Environment) -> None:
        self.space, self.cells = space, layout_of(environment).cells
        self.weight_column = layout_of(environment).weight_column
        self.options = {n: tuple(v.values) for n, v in space.items() if isinstance(v, Choice)}
        self.options |= {n: found for n, c in self.cells.items() if (found := options_of(c))}
        self.done: dict[str, BoundFormula] = {}

    def add(self, name: str, rule: Rule) -> None:
        """After all the formulas that it reads."""
        names, listed = _names(rule), _listed_outputs(rule)
        read = [self.done[other] for other in names if other in self.done]
        variables = [other for other in names if other in self.space]
        columns = [other for other in names if other in self.cells]
        outputs = _each_once(self._outputs_of(other) for other in names)
        if isinstance(rule, Expression):
            rule = self._checked(rule)
        elif variables or columns:
            raise ValueError(
                f"The Formula for {name!r} lists {[*variables, *columns][0]!r} among its outputs; "
                "leave it out, and read it from the design or the scenario."
            )
        else:
            variables = list(self.space)
            columns = [] if listed is None else [c for c in self.cells if c != self.weight_column]
        needed = {step.name for formula in read for step in (*formula.before, formula)}
        self.done[name] = BoundFormula(
            name=name,
            rule=rule,
            space=self.space,
            categorical=frozenset(self.options),
            before=tuple(step for step in self.done.values() if step.name in needed),
            variables=_each_once([variables, *(formula.variables for formula in read)]),
            columns=_each_once([columns, *(formula.columns for formula in read)]),
            outputs=outputs,
            of_design=listed is None
            and not (columns or outputs)
            and all(formula.of_design for formula in read),
        )

    def _outputs_of(self, name: str) -> tuple[str, ...]:
        if name in self.done:
            return self.done[name].outputs
        return () if name in self.space or name in self.cells else (name,)

    def _checked(self, expression: Expression) -> Expression:
        names = expression.names
        expression = expression.given(
            options=self.options,
            truths=[name for name in names if name in self.done and self.done[name].is_truth],
            exact=[name for name in names if not self._outputs_of(name)],
        )
        if uncertain := [name for name in expression.equated if self._outputs_of(name)]:
            raise ValueError(
                f"{expression.subject} {uncertain[0]!r} is tested for equality, and a prediction "
                "of an output is never exact; use < or >, or a flag's bare name."
            )
        return expression


def _listed_outputs(rule: Rule) -> tuple[str, ...] | None:
    """None unless it is a `Formula`, at hand or not."""
    if isinstance(rule, Formula | Absent) and rule.outputs is not None:
        return tuple(rule.outputs)
    return None


def _names(rule: Rule) -> tuple[str, ...]:
    return rule.names if isinstance(rule, Expression) else _listed_outputs(rule) or ()


def _in_order(rules: Mapping[str, Rule]) -> list[str]:
    reads = {name: [n for n in _names(rule) if n in rules] for name, rule in rules.items()}
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        circle = " reads ".join(map(repr, reversed(error.args[1])))
        raise ValueError(
            f"The formulas go in a circle: {circle}. If one of these is an output, give the "
            "formula another name."
        ) from None


def _each_once(groups: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in groups for name in group))
