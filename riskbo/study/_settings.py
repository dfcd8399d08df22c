"""What defines a study, checked as a whole, and its stored form."""

import uuid
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Protocol, Self

from riskbo._checks import instance_of, one_of, positive_number
from riskbo.environment import (
    Environment,
    environment_difference,
    environment_from_json,
    environment_to_json,
    layout_of,
)
from riskbo.risk import (
    RiskMeasure,
    checked_risk,
    mass_tolerance,
    tail_mass,
)
from riskbo.study._formulas import Formula, evaluate
from riskbo.study._kinds import kind_from_json, kind_to_json
from riskbo.study._tolerances import Conditions, conditions_of, offset_column
from riskbo.study.constraints import Constraint, Limit, LinearConstraint, check_against
from riskbo.study.objective import Criterion, Objective, criterion_of
from riskbo.study.space import Choice, Space, tolerances_of

RESERVED = ("trial", "status", "value", "error")
UPDATABLE = ("space", "environment", "constraints", "risk", "objectives")


class NewerSettingsError(ValueError):
    """Stored settings hold something that this release does not know."""


class Run(Protocol):
    """What settings need to know of a stored trial."""

    @property
    def source(self) -> str: ...
    @property
    def design(self) -> Mapping[str, Any]: ...
    @property
    def scenario(self) -> Mapping[str, Any]: ...
    @property
    def row(self) -> int | None: ...


@dataclass(frozen=True, kw_only=True)
class Settings:
    space: Space
    environment: Environment
    risk: RiskMeasure
    direction: str  # with `objectives`, the first one's
    objectives: tuple[Objective, ...] = ()
    # Only their names are stored: a file that is opened without one has None for it.
    formulas: Mapping[str, Formula | None] = field(default_factory=dict)
    seed: int
    strategy: str
    strategy_options: dict[str, Any] = field(default_factory=dict)
    constraints: tuple[Constraint, ...]
    noise_sd: dict[str, float] = field(default_factory=dict)  # of the outputs where it is known
    retired: tuple[str, ...] = ()  # variables and columns that only earlier trials have
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        instance_of("environment", self.environment, Environment)
        checked_risk(self.risk)
        if self.objectives:
            object.__setattr__(self, "direction", self.objectives[0].direction)
        one_of("direction", self.direction, ["maximize", "minimize"])
        self._check_names()
        self._check_uncertainty()
        check_against(self.space, self.constraints)
        object.__setattr__(self, "noise_sd", checked_noise(self.noise_sd, self.outputs))

    @cached_property
    def criteria(self) -> dict[str, Criterion]:
        given = self.objectives or [Objective("value", direction=self.direction)]
        return {objective.name: criterion_of(objective, self.risk) for objective in given}

    @property
    def objective(self) -> Criterion:
        """The first, which an answer's `value` speaks of."""
        return next(iter(self.criteria.values()))

    def judging(self, limit: Limit) -> tuple[str, RiskMeasure]:
        """The output that a limit bounds, and the risk measure that it is judged by."""
        if (objective := self.criteria.get(limit.name)) is not None:
            return objective.output, limit.risk or objective.risk
        return limit.name, limit.risk or self.risk

    @cached_property
    def conditions(self) -> Conditions:
        return conditions_of(self.space, self.environment)

    @cached_property
    def known(self) -> dict[str, Formula]:
        """The formulas that are to hand."""
        return {name: formula for name, formula in self.formulas.items() if formula is not None}

    def known_values(self, design: Mapping[str, Any]) -> dict[str, float]:
        return {name: evaluate(name, formula, design) for name, formula in self.known.items()}

    def with_formulas(self, formulas: Mapping[str, Formula | None]) -> Self:
        """With those of `formulas` that it has the names of."""
        return replace(self, formulas={name: formulas.get(name) for name in self.formulas})

    @property
    def limits(self) -> list[Limit]:
        return [c for c in self.constraints if isinstance(c, Limit)]

    @property
    def risks(self) -> list[RiskMeasure]:
        """Those of the objectives and of the limits, each once. A formula has no use for one."""
        return list(dict.fromkeys(r for name, r in self._judged if name not in self.formulas))

    @property
    def linear_constraints(self) -> list[LinearConstraint]:
        return [c for c in self.constraints if isinstance(c, LinearConstraint)]

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names that every result must have. A lone number is taken for the first."""
        return tuple(dict.fromkeys(name for name, _ in self._judged if name not in self.formulas))

    @property
    def modelled(self) -> tuple[str, ...]:
        """The `outputs`, and those whose formulas are not to hand."""
        return tuple(dict.fromkeys(name for name, _ in self._judged if name not in self.known))

    @property
    def _judged(self) -> list[tuple[str, RiskMeasure]]:
        objectives = [(objective.output, objective.risk) for objective in self.criteria.values()]
        return [*objectives, *map(self.judging, self.limits)]

    @property
    def taken_names(self) -> tuple[str, ...]:
        """The names that no further output may have."""
        return (*RESERVED, *self.space, *layout_of(self.environment).columns, *self.retired)

    def can_model(self, record: Run) -> bool:
        """Not a fresh validation's run, nor one at a retired option or in an unknown scenario."""
        return (
            record.source != "fresh"
            and all(record.design[name] in options for name, options in self._options.items())
            and self.can_place(record)
        )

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
        """With these in place of its own. Names that go out of use are remembered."""
        new = replace(self, **changes, noise_sd={}, retired=())
        in_use = set(new.taken_names)
        return replace(
            new,
            noise_sd={name: sd for name, sd in self.noise_sd.items() if name in new.outputs},
            retired=tuple(name for name in self.taken_names if name not in in_use),
        )

    @cached_property
    def _options(self) -> dict[str, frozenset[Any]]:
        return {n: frozenset(v.values) for n, v in self.space.items() if isinstance(v, Choice)}

    def _check_names(self) -> None:
        uses = dict.fromkeys(RESERVED, "a column that riskbo reserves")
        outputs = dict.fromkeys([*self.outputs, *self.formulas])
        objectives = [name for name, c in self.criteria.items() if name != c.output]
        if "value" in (objective.output for objective in self.criteria.values()):
            del outputs["value"]
        for use, names in {
            "a design variable": self.space,
            "a column of the environment": layout_of(self.environment).columns,
            "a retired variable or column": self.retired,
            "the offsets of a tolerance": map(offset_column, tolerances_of(self.space)),
            "an output": outputs,
            "an objective": objectives,
        }.items():
            for name in names:
                if name in uses:
                    raise ValueError(
                        f"The name {name!r} is used twice, for {use} and for {uses[name]}; "
                        "rename it."
                    )
                uses[name] = use

    def _check_uncertainty(self) -> None:
        if not layout_of(self.environment).columns and not tolerances_of(self.space):
            raise ValueError(
                "Nothing is uncertain: give the study an environment, or a variable with a "
                "tolerance, as in riskbo.Real(20, 60, tolerance=0.5)."
            )
        if not self.outputs:
            raise ValueError(
                "Every objective and limit is a formula, so a trial would tell nothing; add one "
                "that simulate returns."
            )

    def to_json(self) -> dict[str, Any]:
        """All but the environment, which is stored beside it."""
        # Left out when unused, so that only the studies that use one need a release that has it.
        optional = {
            "strategy_options": self.strategy_options,
            "noise_sd": self.noise_sd,
            "retired": list(self.retired),
            "objectives": setting_to_json("objectives", self.objectives),
            "formulas": setting_to_json("formulas", self.formulas),
        }
        return {
            "identity": self.identity,
            "space": setting_to_json("space", self.space),
            "risk": setting_to_json("risk", self.risk),
            "direction": self.direction,
            "seed": str(self.seed),  # other readers of JSON would round a large number
            "strategy": self.strategy,
            "constraints": setting_to_json("constraints", self.constraints),
        } | {key: value for key, value in optional.items() if value}

    @classmethod
    def from_json(cls, stored: dict[str, Any], environment: dict[str, Any]) -> Self:
        if unknown := stored.keys() - {field.name for field in fields(cls)}:
            raise NewerSettingsError(", ".join(sorted(unknown)))
        parts = {"objectives": [], **stored, "environment": environment}
        return cls(
            **{name: setting_from_json(name, parts[name]) for name in UPDATABLE},
            identity=stored["identity"],
            direction=stored["direction"],
            seed=int(stored["seed"]),
            strategy=stored["strategy"],
            strategy_options=stored.get("strategy_options", {}),
            noise_sd=stored.get("noise_sd", {}),
            retired=tuple(stored.get("retired", ())),
            formulas=dict.fromkeys(stored.get("formulas", ())),
        )

    def difference(self, stored: "Settings", apart_from: Collection[str] = ()) -> str | None:
        """What would make the stored trials mean something else under these settings."""
        if not self.objectives and not stored.objectives and self.direction != stored.direction:
            return f"its direction is {stored.direction!r}, not {self.direction!r}"
        if "objectives" not in apart_from and sorted(stored._aims) != sorted(self._aims):
            return f"its objectives are to {', '.join(stored._aims)}, not {', '.join(self._aims)}"
        for name in () if "space" in apart_from else stored.space | self.space:
            if (old := stored.space.get(name)) != (new := self.space.get(name)):
                return f"in its space, {name!r} is {old or 'absent'}, not {new or 'absent'}"
        if "environment" in apart_from:
            return None
        if difference := environment_difference(stored.environment, self.environment):
            return f"its environment differs: {difference}"
        return None

    @property
    def _aims(self) -> list[str]:
        return [f"{c.direction} {c.output!r}" for c in self.criteria.values()]


def setting_to_json(name: str, value: Any) -> Any:
    """One of the `UPDATABLE` settings, or the formulas."""
    if name == "formulas":
        return list(value)
    if name == "environment":
        return environment_to_json(value)
    if name == "space":
        return {key: kind_to_json(variable) for key, variable in value.items()}
    return kind_to_json(value) if name == "risk" else list(map(kind_to_json, value))


def setting_from_json(name: str, stored: Any) -> Any:
    if name == "environment":
        return environment_from_json(stored)
    if name == "space":
        return Space({key: _known_kind(item) for key, item in stored.items()})
    return _known_kind(stored) if name == "risk" else tuple(map(_known_kind, stored))


def same_setting(name: str, first: Any, second: Any) -> bool:
    return (
        environment_difference(first, second) is None if name == "environment" else first == second
    )


def _known_kind(stored: dict[str, Any]) -> Any:
    kind = stored["kind"]
    try:
        return kind_from_json(stored)
    except (KeyError, TypeError) as error:  # a class, or an argument of one, that is not here
        raise NewerSettingsError(f"{kind}: {error}") from error


def checked_noise(noise_sd: Any, outputs: Sequence[str]) -> dict[str, float]:
    """`Study`'s `noise_sd`, by output. A lone number is the first one's; a lone 0 is everyone's."""
    if noise_sd is None:
        return {}
    if not isinstance(noise_sd, Mapping):
        known = positive_number("noise_sd", noise_sd, or_zero=True)
        return dict.fromkeys(outputs[:1] if known else outputs, known)
    return {
        one_of("Each key of noise_sd", name, outputs): positive_number(
            f"noise_sd[{name!r}]", known, or_zero=True
        )
        for name, known in noise_sd.items()
        if known is not None
    }


def warn_of_thin_tail(risk: RiskMeasure, environment: Environment, stacklevel: int) -> None:
    weights = environment.weights[environment.weights > 0]
    least = float(weights.min())
    if len(weights) > 1 and 0 < tail_mass(risk) < least * (1 - mass_tolerance(weights)):
        warnings.warn(
            f"tail={tail_mass(risk):g} is thinner than the least likely scenario ({least:.3g}), so "
            f"{risk!r} is the worst case. Add scenarios, widen the tail, or pass WorstCase().",
            stacklevel=stacklevel + 1,
        )
