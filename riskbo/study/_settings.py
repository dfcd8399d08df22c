"""What defines a study, checked as a whole, and its stored form."""

import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from riskbo._checks import instance_of, one_of, positive_number
from riskbo.environment import Environment, environment_difference, environment_from_json, layout_of
from riskbo.risk import (
    RiskMeasure,
    checked_risk,
    mass_tolerance,
    tail_mass,
)
from riskbo.study._kinds import kind_from_json, kind_to_json
from riskbo.study.constraints import Constraint, Limit, LinearConstraint, check_against
from riskbo.study.space import Space

RESERVED = ("trial", "status", "value", "error")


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
    constraints: tuple[Constraint, ...]
    noise_sd: dict[str, float] = field(default_factory=dict)  # of the outputs where it is known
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
    def linear_constraints(self) -> list[LinearConstraint]:
        return [c for c in self.constraints if isinstance(c, LinearConstraint)]

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that every result must have."""
        return (self.objective.name, *(limit.name for limit in self.limits))

    @property
    def taken_names(self) -> tuple[str, ...]:
        """The names that no further output may have."""
        return (*RESERVED, *self.space, *layout_of(self.environment).columns)

    def _check_names(self) -> None:
        uses = dict.fromkeys(RESERVED, "a column that riskbo reserves")
        for use, names in {
            "a design variable": self.space,
            "a column of the environment": layout_of(self.environment).columns,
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
        return {
            "identity": self.identity,
            "space": {name: kind_to_json(variable) for name, variable in self.space.items()},
            "risk": kind_to_json(self.risk),
            "direction": self.direction,
            "seed": str(self.seed),  # other readers of JSON would round a large number
            "strategy": self.strategy,
            "constraints": [kind_to_json(constraint) for constraint in self.constraints],
        } | ({"noise_sd": self.noise_sd} if self.noise_sd else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any], environment: dict[str, Any]) -> Self:
        return cls(
            identity=stored["identity"],
            space=Space({name: kind_from_json(item) for name, item in stored["space"].items()}),
            environment=environment_from_json(environment),
            risk=kind_from_json(stored["risk"]),
            direction=stored["direction"],
            seed=int(stored["seed"]),
            strategy=stored["strategy"],
            constraints=tuple(map(kind_from_json, stored["constraints"])),
            noise_sd=stored.get("noise_sd", {}),
        )

    def difference(self, stored: "Settings") -> str | None:
        """What would make the stored trials mean something else under these settings."""
        if self.direction != stored.direction:
            return f"its direction is {stored.direction!r}, not {self.direction!r}"
        for name in stored.space | self.space:
            if (old := stored.space.get(name)) != (new := self.space.get(name)):
                return f"in its space, {name!r} is {old or 'absent'}, not {new or 'absent'}"
        if difference := environment_difference(stored.environment, self.environment):
            return f"its environment differs: {difference}"
        return None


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
