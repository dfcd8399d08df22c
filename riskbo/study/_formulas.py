"""A study's formulas: how they are given, what each name in them stands for, and their values."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._expressions import Coded, Expression, Soften, Value, check_typed, decimal
from riskbo._tables import as_float, is_number
from riskbo.environment import Environment, layout_of
from riskbo.study._outcomes import is_name, one_number
from riskbo.study.space import CodedSpace

MOST_FORMULAS = 200

Design = Mapping[str, Any]
DesignFunction = Callable[[dict[str, Any]], float]


class FormulaError(ValueError):
    """A formula failed, or gave no number where it must."""


@dataclass(frozen=True)
class Formula:
    """A function of the design, the scenario and the outputs, for what text cannot say.

    It is not stored with the study, and the search gets no gradient from it, so prefer text.

    Args:
        function: `function(design, scenario, outputs)`, on three dicts of NumPy arrays that
            broadcast, returning one array. It must work on each element by itself.
        outputs: The names that it reads from `outputs`: keys of the dict that `simulate`
            returns, or other formulas.
    """

    function: Callable[[dict[str, Any], dict[str, Any], dict[str, Any]], Any]
    _: KW_ONLY
    outputs: Sequence[str]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"Formula takes a function of (design, scenario, outputs), not {self.function!r}; "
                "text needs no Formula round it."
            )
        is_list = isinstance(self.outputs, Iterable) and not isinstance(self.outputs, str)
        if not is_list or not all(map(is_name, names := list(self.outputs))):
            raise TypeError(
                f"outputs must be a list of names, such as ['gain'], not {self.outputs!r}."
            )
        object.__setattr__(self, "outputs", tuple(dict.fromkeys(names)))


@dataclass(frozen=True)
class Absent:
    """A Python function that a stored study was opened without."""

    outputs: tuple[str, ...] | None = None  # those of a `Formula`; None for one of the design


Given = str | Formula | DesignFunction
Definition = Given | Absent
Parsed = Expression | Formula | DesignFunction | Absent  # a definition, with its text parsed


def checked_formulas(formulas: Any) -> dict[str, Given]:
    if formulas is None:
        return {}
    if not isinstance(formulas, Mapping) or not all(
        is_name(name) and (isinstance(formula, str | Formula) or callable(formula))
        for name, formula in formulas.items()
    ):
        raise TypeError(
            "formulas must map names to text, such as {'cost': '3 * width'}, to functions of the "
            f"design, or to riskbo.Formula, not {formulas!r}."
        )
    if (count := sum(not callable(given) for given in formulas.values())) > MOST_FORMULAS:
        raise ValueError(f"There are {count:,} formulas; give at most {MOST_FORMULAS}.")
    for name, text in formulas.items():
        if isinstance(text, str):
            check_typed(text, f"the formula for {name!r}")
    return dict(formulas)


def definition_to_json(definition: Definition) -> str | list[str] | None:
    """A file keeps the text, the outputs of a `Formula`, or None for a function of the design."""
    if isinstance(definition, Formula | Absent) and definition.outputs is not None:
        return list(definition.outputs)
    return definition if isinstance(definition, str) else None


def definition_from_json(stored: str | list[str] | None) -> Definition:
    return stored if isinstance(stored, str) else Absent(None if stored is None else tuple(stored))


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundFormula:
    """A formula whose names have been looked up in its study.

    Its `variables`, `columns` and `outputs` include those that it reads through other formulas.
    """

    name: str
    rule: Parsed
    categorical: frozenset[str] = field(repr=False)  # of the variables and the columns
    before: tuple["BoundFormula", ...] = field(repr=False)  # each after those that it reads
    variables: tuple[str, ...]
    columns: tuple[str, ...]
    outputs: tuple[str, ...]
    of_design: bool  # alone. It then sees the nominal design; any other sees the part as built
    at_hand: bool  # False if it needs a Python function that the study was opened without
    is_text: bool  # and so are all that it reads, so that a study's file holds all that it needs

    @property
    def steps(self) -> tuple["BoundFormula", ...]:
        """The formulas to work out for it, in order, ending with itself."""
        return (*self.before, self)

    @property
    def reads(self) -> tuple[str, ...]:
        """The names that its own text, or its `Formula`, lists."""
        return _names(self.rule)

    @property
    def is_truth(self) -> bool:
        return isinstance(self.rule, Expression) and self.rule.is_truth

    @property
    def function(self) -> DesignFunction | None:
        """The Python function of the design that it is, if it is one."""
        return None if isinstance(self.rule, Expression | Formula | Absent) else self.rule

    @property
    def has_gradient(self) -> bool:
        return not any(isinstance(step.rule, Formula) for step in self.steps)

    @cached_property
    def specs(self) -> dict[str, "BoundFormula"]:
        """The conditions that must all hold for it to be true, by their text."""
        named = {step.name: step for step in self.before}
        specs: dict[str, BoundFormula] = {}
        for part in self.rule.parts if isinstance(self.rule, Expression) else ():
            inner = named.get(part.tree.detail) if part.tree.kind == "name" else None
            if inner is not None and len(inner.specs) > 1:
                specs |= inner.specs
            else:
                specs[part.text] = replace(self, rule=part)
        return specs

    @cached_property
    def margins(self) -> list["BoundFormula"]:
        """For each of its `specs`, a formula of how far that holds: negative where it fails."""
        named, found = {step.name: step for step in self.before}, []
        for spec in self.specs.values():
            if isinstance(rule := spec.rule, Expression):
                inner = named.get(rule.tree.detail) if rule.tree.kind == "name" else None
                found += inner.margins if inner else [replace(spec, rule=rule.margin(rule.names))]
        return found

    def __call__(
        self,
        values: Mapping[str, Value],
        *,
        nominal: Mapping[str, Value] | None = None,
        soften: Soften | None = None,
    ) -> Tensor:
        """Work it out on tensors that broadcast, in the user's units. NaN is no value.

        Args:
            values: Its `variables` as built, its `columns` and `outputs`, and the value of each of
                its `steps` that is a `function`.
            nominal: Under tolerances, its `variables` without their offsets.
            soften: As for an `Expression`. It is applied only to comparisons that read an output.
        """
        return _worked_out(self.steps, values, nominal or {}, soften=soften)[self.name]

    def column(self, name: str, cells: Sequence[Any], like: Tensor) -> Value:
        """The value that it reads for a variable, column or output: an element for each cell."""
        if name not in self.categorical:
            return like.new_tensor([as_float(c) if is_number(c) else math.nan for c in cells])
        places: dict[Any, int] = {}
        codes = [places.setdefault(_option(cell), len(places)) for cell in cells]
        return Coded(like.new_tensor(codes), tuple(places))


def _worked_out(
    steps: Iterable[BoundFormula],
    values: Mapping[str, Value],
    nominal: Mapping[str, Value],
    *,
    soften: Soften | None = None,
    measured: bool = False,
    strict: bool = True,
) -> dict[str, Tensor]:
    """The one evaluator. `measured` outputs are exact numbers, as variables always are."""
    built, unmoved, found = dict(values), {**values, **nominal}, {}
    for step in steps:
        seen, rule = unmoved if step.of_design else built, step.rule
        if isinstance(rule, Expression):
            rule = replace(rule, exact=frozenset(rule.names)) if measured else rule
            result = rule(seen, soften=soften)
        elif isinstance(rule, Formula):
            result = _on_arrays(step, rule, seen, strict=strict)
        else:
            result = decimal(_tensor(values[step.name]))
        built[step.name] = unmoved[step.name] = found[step.name] = result
    return found


def on_cells(
    formulas: Iterable[BoundFormula],
    designs: Sequence[Design],
    nominals: Sequence[Design],
    cells: Mapping[str, Sequence[Any]],
    *,
    strict: bool = False,
) -> dict[str, np.ndarray]:
    """Work out formulas on n rows of plain values. One that lacks something it reads is NaN.

    Args:
        formulas: They must include all the formulas that they read.
        designs: As built. Here and below, one value stands for all n.
        nominals: The same designs, without the offsets of their tolerances.
        cells: The scenarios' columns and the outputs.
        strict: Whether a Python function that fails raises, rather than giving NaN. It need not
            cover retired, forbidden or out-of-bounds designs.
    """
    steps = sorted(formulas, key=lambda formula: len(formula.before))
    like = torch.empty(0, dtype=torch.float64, device="cpu")
    values: dict[str, Value] = {}
    nominal: dict[str, Value] = {}
    lacking: dict[str, Tensor] = {}
    for step in steps:
        for name in (name for name in step.variables if name not in values):
            values[name], nominal[name] = (  # 0 where it does not apply
                step.column(name, [design.get(name, 0) for design in rows], like)
                for rows in (designs, nominals)
            )
        names = step.reads
        for name in (*step.columns, *(name for name in names if name not in lacking)):
            if name not in values:
                values[name] = step.column(name, cells.get(name, [None]), like)
        if function := step.function:
            names = (step.name,)
            values[step.name] = like.new_tensor(_at_each(step.name, function, nominals, strict))
        gaps = [
            lacking[name] if name in lacking else _tensor(values[name]).isnan()
            for name in names
            if name not in step.variables and name not in step.columns
        ]
        lacking[step.name] = reduce(torch.logical_or, gaps, like.new_zeros(1, dtype=torch.bool))
    size = max([len(designs), *map(len, cells.values())])
    found = _worked_out(steps, values, nominal, measured=True, strict=strict)
    return {
        name: value.where(~lacking[name] & value.isfinite(), math.nan).expand(size).numpy().copy()
        for name, value in found.items()
    }


def evaluate(name: str, function: DesignFunction, design: Design) -> float:
    """Call a Python function of the design, which must give one finite number."""
    try:
        result = function(dict(design))
    except Exception as error:
        raise no_number(name, f"raised {error!r}", design) from error
    value = result if type(result) is float else one_number(result)
    if value is None or not math.isfinite(value):
        raise no_number(name, f"gave {reprlib.repr(result)}", design)
    return value


def no_number(name: str, what: str, design: Design) -> FormulaError:
    return FormulaError(
        f"The formula for {name!r} {what} at the design {dict(design)!r}; it must give one finite "
        "number for every design within the bounds."
    )


def _at_each(
    name: str, function: DesignFunction, designs: Sequence[Design], strict: bool
) -> list[float]:
    """Call a function once for each distinct design, since a whole run has thousands of rows."""

    @cache
    def value(items: tuple[tuple[str, Any], ...]) -> float:
        try:
            return evaluate(name, function, dict(items))
        except FormulaError:
            if strict:
                raise
            return math.nan

    return [value(tuple(design.items())) for design in designs]


def _on_arrays(
    step: BoundFormula, formula: Formula, values: Mapping[str, Value], *, strict: bool
) -> Tensor:
    groups = step.variables, step.columns, formula.outputs
    arrays = [{name: _array(values[name]) for name in names} for names in groups]
    shape = np.broadcast_shapes(*(array.shape for part in arrays for array in part.values()))
    try:
        result = _called(step.name, formula, arrays, shape)
    except FormulaError:
        if strict:
            raise
        result = np.full(shape, math.nan)
        for row in range(len(result)):  # only the rows that it fails on are lost
            own = [{n: a[[row % len(a)]] for n, a in part.items()} for part in arrays]
            with suppress(FormulaError):
                [result[row]] = _called(step.name, formula, own, (1,))
    return _tensor(next(iter(values.values()))).new_tensor(result)


def _called(
    name: str, formula: Formula, arrays: Sequence[dict[str, np.ndarray]], shape: tuple[int, ...]
) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            result = formula.function(*arrays)
        if np.asarray(result).dtype.kind not in "biuf":
            raise TypeError(f"it gave {reprlib.repr(result)}")
        return np.broadcast_to(result, shape).astype(float)
    except Exception as error:
        raise FormulaError(
            f"The formula for {name!r} failed with {error!r}. It is given dicts of arrays that "
            f"broadcast to {shape}, with the outputs {list(formula.outputs)}, and must give a "
            "number for each element: use np.where for if, and np.minimum for min."
        ) from error


def _tensor(value: Value) -> Tensor:
    return value.codes if isinstance(value, Coded) else value


def _array(value: Value) -> np.ndarray:
    """Give a copy, which a user's function may change."""
    if not isinstance(value, Coded):
        return value.detach().double().cpu().numpy().copy()
    options = np.fromiter(value.options, dtype=object, count=len(value.options))
    if all(isinstance(option, int | float) for option in options):
        options = np.array(value.options)
    return np.asarray(options[_array(value.codes).round().astype(int)], dtype=options.dtype)


def _option(cell: Any) -> Any:
    """Make a cell hashable, and such that text can name it: a date by its ISO form."""
    return cell if cell is None or isinstance(cell, str | int | float) else str(cell)


def linked(
    definitions: Mapping[str, Definition], space: CodedSpace, environment: Environment
) -> dict[str, BoundFormula]:
    """Look up the formulas' names. One that is no variable, column or formula is an output."""
    if not definitions:
        return {}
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
        self.options = space.options | {
            name: tuple(dict.fromkeys(map(_option, cells)))
            for name, cells in self.cells.items()
            if not all(cell is None or is_number(cell) for cell in cells)
        }
        self.done: dict[str, BoundFormula] = {}

    def add(self, name: str, rule: Parsed) -> None:
        """Link a formula. All those that it reads must have been added."""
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
        needed = {step.name for formula in read for step in formula.steps}
        self.done[name] = BoundFormula(
            name=name,
            rule=rule,
            categorical=frozenset(self.options),
            before=tuple(step for step in self.done.values() if step.name in needed),
            variables=_each_once([variables, *(formula.variables for formula in read)]),
            columns=_each_once([columns, *(formula.columns for formula in read)]),
            outputs=outputs,
            of_design=listed is None
            and not (columns or outputs)
            and all(formula.of_design for formula in read),
            at_hand=not isinstance(rule, Absent) and all(formula.at_hand for formula in read),
            is_text=isinstance(rule, Expression) and all(formula.is_text for formula in read),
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


def _listed_outputs(rule: Parsed) -> tuple[str, ...] | None:
    """The outputs that a `Formula` lists, whether or not it is at hand. None for any other kind."""
    if isinstance(rule, Formula | Absent) and rule.outputs is not None:
        return tuple(rule.outputs)
    return None


def _names(rule: Parsed) -> tuple[str, ...]:
    return rule.names if isinstance(rule, Expression) else _listed_outputs(rule) or ()


def _in_order(rules: Mapping[str, Parsed]) -> list[str]:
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
