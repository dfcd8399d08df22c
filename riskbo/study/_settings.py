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
from riskbo.study._kinds import kind_from_json, kind_to_json
from riskbo.study.constraints import Constraint, Limit, LinearConstraint, check_against
from riskbo.study.space import Choice, Space

RESERVED = ("trial", "status", "value", "error")
UPDATABLE = ("space", "environment", "constraints", "risk")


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


@dataclass(frozen=True)
class Objective:
    """What is optimised: the risk of one output."""

    name: str
    sign: float  # what makes higher better
    risk: RiskMeasure


@dataclass(frozen=True, kw_only=True)
class Settings:
    space: Space
    environment: Environment
    risk: RiskMeasure
    direction: str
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
        one_of("direction", self.direction, ["maximize", "minimize"])
        self._check_names()
        check_against(self.space, self.constraints)
        object.__setattr__(self, "noise_sd", checked_noise(self.noise_sd, self.outputs))

    @property
    def objective(self) -> Objective:
        return Objective("value", 1.0 if self.direction == "maximize" else -1.0, self.risk)

    @property
    def limits(self) -> list[Limit]:
        return [c for c in self.constraints if isinstance(c, Limit)]

    @property
    def risks(self) -> list[RiskMeasure]:
        """Those of the objective and of the limits, each once."""
        return list(dict.fromkeys([self.risk, *(limit.risk or self.risk for limit in self.limits)]))

    @property
    def linear_constraints(self) -> list[LinearConstraint]:
        return [c for c in self.constraints if isinstance(c, LinearConstraint)]

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that every result must have."""
        return (self.objective.name, *(limit.name for limit in self.limits))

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
        for use, names in {
            "a design variable": self.space,
            "a column of the environment": layout_of(self.environment).columns,
            "a retired variable or column": self.retired,
            "a limited output": self.outputs[1:],
        }.items():
            for name in names:
                if name in uses:
                    raise ValueError(
                        f"The name {name!r} is used twice, for {use} and for {uses[name]}; "
                        "rename it."
                    )
                uses[name] = use

    def to_json(self) -> dict[str, Any]:
        """All but the environment, which is stored beside it."""
        # Left out when unused, so that only the studies that use one need a release that has it.
        optional = {
            "strategy_options": self.strategy_options,
            "noise_sd": self.noise_sd,
            "retired": list(self.retired),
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
        parts = stored | {"environment": environment}
        return cls(
            **{name: setting_from_json(name, parts[name]) for name in UPDATABLE},
            identity=stored["identity"],
            direction=stored["direction"],
            seed=int(stored["seed"]),
            strategy=stored["strategy"],
            strategy_options=stored.get("strategy_options", {}),
            noise_sd=stored.get("noise_sd", {}),
            retired=tuple(stored.get("retired", ())),
        )

    def difference(self, stored: "Settings", apart_from: Collection[str] = ()) -> str | None:
        """What would make the stored trials mean something else under these settings."""
        if self.direction != stored.direction:
            return f"its direction is {stored.direction!r}, not {self.direction!r}"
        for name in () if "space" in apart_from else stored.space | self.space:
            if (old := stored.space.get(name)) != (new := self.space.get(name)):
                return f"in its space, {name!r} is {old or 'absent'}, not {new or 'absent'}"
        if "environment" in apart_from:
            return None
        if difference := environment_difference(stored.environment, self.environment):
            return f"its environment differs: {difference}"
        return None


def setting_to_json(name: str, value: Any) -> Any:
    """One of the `UPDATABLE` settings."""
    if name == "environment":
        return environment_to_json(value)
    if name == "space":
        return {key: kind_to_json(variable) for key, variable in value.items()}
    return list(map(kind_to_json, value)) if name == "constraints" else kind_to_json(value)


def setting_from_json(name: str, stored: Any) -> Any:
    if name == "environment":
        return environment_from_json(stored)
    if name == "space":
        return Space({key: _known_kind(item) for key, item in stored.items()})
    return tuple(map(_known_kind, stored)) if name == "constraints" else _known_kind(stored)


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
    """`Study`'s `noise_sd`, by output. A lone number is the objective's; a lone 0 is everyone's."""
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
