"""What defines a study, checked as a whole."""

import copy
import math
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from riskbo._checks import finite_number, one_of
from riskbo._runtime import resolve_seed
from riskbo._tables import warn_user
from riskbo.environment import (
    Conditions,
    Environment,
    Population,
    environment_difference,
    layout_of,
    no_scenarios,
    only_rows,
    same_population,
)
from riskbo.risk import (
    CVaR,
    RiskMeasure,
    mass_tolerance,
    parts_of,
    tail_mass,
)
from riskbo.study import _setting_forms as forms
from riskbo.study._formulas import (
    Absent,
    BoundFormula,
    Definition,
    definition_to_json,
    linked,
    no_number,
    on_cells,
)
from riskbo.study._rules import check_against
from riskbo.study._setting_checks import (
    FIDELITY,
    RESERVED as RESERVED,
    check_fidelities,
    check_names,
    check_ranges,
    check_repeats,
    check_runs,
    checked_context,
    checked_noise,
)
from riskbo.study._setting_forms import NewerSettingsError, Range
from riskbo.study.constraints import Constraint, Limit, LinearConstraint
from riskbo.study.measure import Measure, Objective
from riskbo.study.space import Choice, CodedSpace, offsets_of, tolerances_of


class Run(Protocol):
    """What settings need to know of a stored trial."""

    @property
    def source(self) -> str: ...
    @property
    def design(self) -> Mapping[str, Any]: ...
    @property
    def nominal(self) -> Mapping[str, Any]: ...
    @property
    def outcomes(self) -> Mapping[str, float]: ...
    @property
    def scenario(self) -> Mapping[str, Any]: ...
    @property
    def row(self) -> int | None: ...
    @property
    def fidelity(self) -> str | None: ...


def _as(form: forms.Form, changed_by: str | None = "reopening") -> dict[str, Any]:
    """Say how a setting is checked and stored, and what changes it.

    `changed_by` is `"update"` if `Study.update` takes it too, and None if users never give it.
    """
    return {"form": form, "changed_by": changed_by}


_DEFAULT_RISK = CVaR(tail=0.1)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields are the table of settings that serves the arguments, TOML, the file and `update`.

    A new setting is a field here, and a keyword of `Study`.
    """

    space: CodedSpace = field(metadata=_as(forms.SPACE, "update"))
    environment: Environment = field(
        default_factory=no_scenarios, metadata=_as(forms.ENVIRONMENT, "update")
    )
    constraints: tuple[Constraint, ...] = field(
        default=(), metadata=_as(forms.CONSTRAINTS, "update")
    )
    risk: RiskMeasure = field(default=_DEFAULT_RISK, metadata=_as(forms.RISK, "update"))
    # With `objectives`, it is the first one's.
    direction: str = field(default="", metadata=_as(forms.PLAIN))
    objectives: tuple[Objective, ...] = field(default=(), metadata=_as(forms.OBJECTIVES, "update"))
    formulas: Mapping[str, Definition] = field(
        default_factory=dict, metadata=_as(forms.FORMULAS, "update")
    )
    output_ranges: Mapping[str, Range] = field(
        default_factory=dict, metadata=_as(forms.RANGES, "update")
    )
    seed: int = field(default_factory=lambda: resolve_seed(None), metadata=_as(forms.SEED))
    strategy: str = field(default="auto", metadata=_as(forms.PLAIN))
    strategy_options: dict[str, Any] = field(default_factory=dict, metadata=_as(forms.PLAIN))
    # Only for the outputs where it is known.
    noise_sd: dict[str, float] = field(default_factory=dict, metadata=_as(forms.PLAIN))
    all_scenarios: bool = field(default=False, metadata=_as(forms.PLAIN))
    context: tuple[str, ...] = field(default=(), metadata=_as(forms.CONTEXT))
    # The cost of a run at each level of detail. The last is the true level.
    fidelities: dict[str, float] = field(
        default_factory=dict, metadata=_as(forms.FIDELITIES, "update")
    )
    # The variables and columns that only earlier trials have.
    retired: tuple[str, ...] = field(default=(), metadata=_as(forms.NAMES, None))
    identity: str = field(default_factory=lambda: uuid.uuid4().hex, metadata=_as(forms.PLAIN, None))

    def __post_init__(self) -> None:
        if self.objectives:
            object.__setattr__(self, "direction", self.objectives[0].direction)
        one_of("direction", self.direction, ["maximize", "minimize"])
        check_names(self)
        self._check_uncertainty()
        check_against(self.space, self.constraints)
        check_ranges(self)
        object.__setattr__(self, "noise_sd", checked_noise(self))
        check_runs(self)
        check_fidelities(self)
        object.__setattr__(self, "context", checked_context(self))

    @cached_property
    def criteria(self) -> dict[str, Measure]:
        """The objectives, by name. A study with `direction=` has one, "value"."""
        signs = {"maximize": 1.0, "minimize": -1.0}
        return {
            o.name: Measure(o.name, o.output or o.name, signs[o.direction], o.risk or self.risk)
            for o in self.objectives or [Objective("value", direction=self.direction)]
        }

    @property
    def objective(self) -> Measure:
        """The first objective, which an answer's `value` speaks of."""
        return next(iter(self.criteria.values()))

    def sides(self, *limits: Limit) -> list[Measure]:
        """A measure for each bound of these limits, the lower one first."""
        found = []
        for limit in limits:
            named = self.criteria.get(limit.name)
            output, risk = (named.output, named.risk) if named else (limit.name, self.risk)
            found += [
                Measure(limit.name, output, sign, limit.risk or risk, bound, limit)
                for sign, bound in ((1.0, limit.lower), (-1.0, limit.upper))
                if bound is not None
            ]
        return found

    @cached_property
    def measures(self) -> list[Measure]:
        """The objectives, and then the sides of the limits."""
        return [*self.criteria.values(), *self.sides(*self.limits)]

    @cached_property
    def population(self) -> Population:
        """The population of conditions that the study's answers are of."""
        return self.population_of(self.environment)

    @property
    def has_repeats(self) -> bool:
        """Whether nothing else is uncertain, so that risks are over the scatter between repeats."""
        return not layout_of(self.environment).columns and not tolerances_of(self.space)

    @property
    def has_safe_limits(self) -> bool:
        """Then only the search, which keeps to such limits, may choose trials."""
        return any(limit.safe for limit in self.limits)

    def within(self, context: Environment) -> Self:
        """Narrow the environment to a context. Formulas still know the whole table's labels."""
        narrowed = copy.copy(self)
        vars(narrowed).update(environment=context, context=(), bound=self.bound)
        vars(narrowed).pop("population", None)
        return narrowed

    def population_of(self, environment: Environment) -> Population:
        """Whole runs and a model for each scenario can speak only of the environment's rows."""
        is_fixed = self.all_scenarios or self.strategy == "scenario-ucb"
        tolerances = {name: offsets_of(v) for name, v in tolerances_of(self.space).items()}
        return Population.of(only_rows(environment) if is_fixed else environment, tolerances)

    @property
    def conditions(self) -> Conditions:
        """The environment's own rows, with offsets for any tolerances."""
        return self.population.fixed_rows

    @cached_property
    def bound(self) -> dict[str, BoundFormula]:
        """Every formula, with what it reads."""
        return linked(self.formulas, self.space, self.environment)

    @cached_property
    def of_design(self) -> frozenset[str]:
        """The formulas of the design alone, at hand or not. They are the same in all scenarios."""
        return frozenset(name for name, formula in self.bound.items() if formula.of_design)

    @cached_property
    def computed(self) -> dict[str, BoundFormula]:
        """The formulas that are at hand: the `known` and the `composed`."""
        return {name: formula for name, formula in self.bound.items() if formula.at_hand}

    @cached_property
    def known(self) -> dict[str, BoundFormula]:
        """The formulas at hand that read only the design, and so need no trial."""
        return {name: formula for name, formula in self.computed.items() if formula.of_design}

    @cached_property
    def composed(self) -> dict[str, BoundFormula]:
        """The formulas at hand that read an output or the scenario, and so have a risk."""
        return {name: formula for name, formula in self.computed.items() if not formula.of_design}

    def known_values(self, design: Mapping[str, Any]) -> dict[str, float]:
        """Work out the `known` formulas for one design. Each must give a number."""
        found = on_cells(self.known.values(), [design], [design], {}, strict=True)
        for name in (name for name, value in found.items() if np.isnan(value)):
            raise no_number(name, "gave nan", design)
        return {name: found[name].item() for name in self.known}

    def spec_margins(self, name: str, runs: Sequence[Run]) -> np.ndarray:
        """How far each spec of a true-or-false formula holds in each run. NaN is no margin."""
        formula = self.computed[name]
        designs = [run.design for run in runs], [run.nominal for run in runs]
        cells = {n: [run.scenario.get(n) for run in runs] for n in formula.columns}
        cells |= {n: [run.outcomes.get(n) for run in runs] for n in formula.outputs}
        return np.array([on_cells(m.steps, *designs, cells)[m.name] for m in formula.margins])

    def with_functions(self, given: Mapping[str, Definition]) -> Self:
        """Put the `given` Python functions in place of the absent ones that they match."""
        found = {
            name: given[name]
            for name, stored in self.formulas.items()
            if isinstance(stored, Absent)
            and name in given
            and definition_to_json(given[name]) == definition_to_json(stored)
        }
        return replace(self, formulas={**self.formulas, **found}) if found else self

    def range_of(self, name: str) -> Range:
        """What an output or a formula can be. An open side is infinite."""
        is_truth = name in self.bound and self.bound[name].is_truth
        return self.output_ranges.get(name, (0.0, 1.0) if is_truth else (-math.inf, math.inf))

    def failure_values(self, given: Any) -> dict[str, float]:
        """A `failure_value`, by output or formula. A lone number is the first objective's."""
        if given is None:
            return {}
        judged = [m.output for m in self.measures if m.output not in self.of_design]
        names = list(dict.fromkeys([*judged, *self.outputs]))
        named = given if isinstance(given, Mapping) else {names[0]: given}
        for name in named:
            if name not in names:
                raise ValueError(f"failure_value names {name!r}; use {names!r}.")
        return {name: finite_number("failure_value", value) for name, value in named.items()}

    @property
    def limits(self) -> list[Limit]:
        return [c for c in self.constraints if isinstance(c, Limit)]

    @property
    def risks(self) -> list[RiskMeasure]:
        """The risk measures of the objectives and limits that vary with the conditions."""
        return list(dict.fromkeys(m.risk for m in self.measures if m.output not in self.of_design))

    @property
    def linear_constraints(self) -> list[LinearConstraint]:
        return [c for c in self.constraints if isinstance(c, LinearConstraint)]

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names that every result must have. A lone number is taken for the first."""
        return self._outputs_behind(self.bound)

    @cached_property
    def modelled(self) -> tuple[str, ...]:
        """The outputs that objectives and limits need, and their formulas that are not at hand."""
        return self._outputs_behind(self.computed)

    @cached_property
    def all_outputs(self) -> tuple[str, ...]:
        """The `outputs`, and those that only formulas in no objective or limit read."""
        read = (name for formula in self.bound.values() for name in formula.outputs)
        return tuple(dict.fromkeys([*self.outputs, *read]))

    def _outputs_behind(self, formulas: Mapping[str, BoundFormula]) -> tuple[str, ...]:
        judged = (measure.output for measure in self.measures)
        groups = (formulas[n].outputs if n in formulas else (n,) for n in judged)
        return tuple(dict.fromkeys(name for group in groups for name in group))

    @property
    def taken_names(self) -> tuple[str, ...]:
        """The names that no further output may have."""
        columns = (*layout_of(self.environment).columns, *[FIDELITY] * bool(self.fidelities))
        return (*RESERVED, *self.space, *columns, *self.retired)

    def can_model(self, record: Run) -> bool:
        """Whether a trial is evidence: one that the models can learn from, at the true level."""
        return record.fidelity is None and self.can_learn(record)

    def can_learn(self, record: Run) -> bool:
        """Whether a model may use a trial: it is no fresh validation, and has nothing retired."""
        return (
            record.source != "fresh"
            and (record.fidelity is None or record.fidelity in self.fidelities)
            and all(v in self._options[n] for n, v in record.design.items() if n in self._options)
            and self.can_place(record)
        )

    def cost_of(self, record: Run) -> float:
        """What a trial costs, in runs at the true level. One at a retired level counts as free."""
        if record.fidelity is None:
            return 1.0
        return self.fidelities.get(record.fidelity, 0.0) / max(self.fidelities.values(), default=1)

    def scenario_for(self, record: Run) -> dict[str, Any]:
        """A copy of a trial's scenario for whoever runs it, with its level if there are any."""
        scenario = copy.deepcopy(dict(record.scenario))
        if level := record.fidelity or next(reversed(self.fidelities), None):
            scenario[FIDELITY] = level
        return scenario

    def can_place(self, record: Run) -> bool:
        """Whether its scenario has the features, which an update may have added to."""
        if record.row is not None:
            return True
        known = {name: cell for name, cell in record.scenario.items() if cell is not None}
        try:
            layout_of(self.environment).encode(known)
        except ValueError:
            return False
        return True

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Replace some settings. Names that go out of use are remembered.

        A range or a noise that is kept goes with its output.
        """
        new = replace(self, **{**changes, "output_ranges": {}, "noise_sd": {}}, retired=())
        in_use, ranged = set(new.taken_names), {*new.all_outputs, *new.formulas}
        ranges = {name: ends for name, ends in self.output_ranges.items() if name in ranged}
        noise = {name: sd for name, sd in self.noise_sd.items() if name in new.outputs}
        return replace(
            new,
            output_ranges=changes.get("output_ranges", ranges),
            noise_sd=changes.get("noise_sd", noise),
            retired=tuple(name for name in self.taken_names if name not in in_use),
        )

    @cached_property
    def _options(self) -> dict[str, frozenset[Any]]:
        return {n: frozenset(v.values) for n, v in self.space.items() if isinstance(v, Choice)}

    def _check_uncertainty(self) -> None:
        if self.has_repeats:
            check_repeats(self)
        if not self.outputs:
            raise ValueError(
                "Every objective and limit is a formula that reads no output, so a trial would "
                "tell nothing; add one that simulate returns."
            )


_FORMS: dict[str, forms.Form] = {one.name: one.metadata["form"] for one in fields(Settings)}
ARGUMENTS = tuple(one.name for one in fields(Settings) if one.metadata["changed_by"])
UPDATABLE = tuple(one.name for one in fields(Settings) if one.metadata["changed_by"] == "update")


def checked_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings among a call's arguments that are not None, each checked alone."""
    return {n: _FORMS[n].check(given[n]) for n in ARGUMENTS if given.get(n) is not None}


def setting_to_json(name: str, value: Any) -> Any:
    return _FORMS[name].to_json(value)


def setting_from_json(name: str, stored: Any) -> Any:
    return _FORMS[name].from_json(stored)


def settings_to_json(settings: Settings) -> dict[str, Any]:
    """Give every setting as JSON, except the environment, which is stored beside them."""
    names = (name for name in _FORMS if name != "environment")
    return {name: setting_to_json(name, getattr(settings, name)) for name in names}


def settings_from_json(stored: dict[str, Any], environment: dict[str, Any]) -> Settings:
    parts = {**stored, "environment": environment}
    if isinstance(names := parts.get("formulas"), list):  # as version 2 of the file has them
        parts["formulas"] = dict.fromkeys(names) | parts.pop("definitions", {})
    if unknown := parts.keys() - _FORMS.keys():
        raise NewerSettingsError(", ".join(sorted(unknown)))
    return Settings(**{name: setting_from_json(name, part) for name, part in parts.items()})


def same_setting(name: str, first: Any, second: Any) -> bool:
    if name == "environment":
        return environment_difference(first, second) is None and same_population(first, second)
    if name == "fidelities":  # their order says which is the true one
        return list(first.items()) == list(second.items())
    return first == second


def warn_of_thin_tail(risk: RiskMeasure, environment: Environment) -> None:
    weights = environment.weights[environment.weights > 0]
    least = float(weights.min())
    for _, part in parts_of(risk) if len(weights) > 1 else ():
        if 0 < (tail := tail_mass(part)) < least * (1 - mass_tolerance(weights)):
            warn_user(
                f"tail={tail:g} is thinner than the least likely scenario ({least:.3g}), so "
                f"{part!r} is the worst case. Add scenarios, widen the tail, or pass WorstCase().",
            )
