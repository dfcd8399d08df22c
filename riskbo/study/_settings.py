"""What defines a study, checked as a whole, and its stored form."""

import dataclasses
import uuid
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from riskbo._checks import instance_of, one_of
from riskbo.environment import Environment, environment_difference, environment_from_json, layout_of
from riskbo.risk import (
    CVaR,
    Mean,
    RiskMeasure,
    VaR,
    WorstCase,
    checked_risk,
    mass_tolerance,
    tail_mass,
)
from riskbo.study.constraints import Limit, LinearConstraint
from riskbo.study.space import Choice, Integer, Real, Space

RESERVED = ("trial", "status", "value", "error")
_STORED_KINDS = (Real, Integer, Choice, CVaR, VaR, WorstCase, Mean, Limit, LinearConstraint)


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
    constraints: tuple[Limit | LinearConstraint, ...]
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        instance_of("environment", self.environment, Environment)
        checked_risk(self.risk)
        one_of("direction", self.direction, ["maximize", "minimize"])
        self._check_names()
        for constraint in self.linear_constraints:
            self.space.check_names(constraint.coefficients, "A LinearConstraint")
            for name in constraint.coefficients:
                if isinstance(self.space[name], Choice):
                    raise ValueError(
                        f"A LinearConstraint names the Choice {name!r}, whose options cannot be "
                        "summed; name only Real and Integer variables."
                    )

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
            "space": {name: _to_json(variable) for name, variable in self.space.items()},
            "risk": _to_json(self.risk),
            "direction": self.direction,
            "seed": str(self.seed),  # other readers of JSON would round a large number
            "strategy": self.strategy,
            "constraints": [_to_json(constraint) for constraint in self.constraints],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], environment: dict[str, Any]) -> Self:
        return cls(
            identity=stored["identity"],
            space=Space({name: _from_json(item) for name, item in stored["space"].items()}),
            environment=environment_from_json(environment),
            risk=_from_json(stored["risk"]),
            direction=stored["direction"],
            seed=int(stored["seed"]),
            strategy=stored["strategy"],
            constraints=tuple(map(_from_json, stored["constraints"])),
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


def checked_constraints(constraints: Any) -> tuple[Limit | LinearConstraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for constraint in () if constraints is None else listed:
        if not isinstance(constraint, Limit | LinearConstraint):
            raise TypeError(
                f"constraints holds {constraint!r}; list only riskbo.Limit and "
                "riskbo.LinearConstraint."
            )
    return () if constraints is None else listed


def warn_of_thin_tail(risk: RiskMeasure, environment: Environment, stacklevel: int) -> None:
    weights = environment.weights[environment.weights > 0]
    least = float(weights.min())
    if len(weights) > 1 and 0 < tail_mass(risk) < least * (1 - mass_tolerance(weights)):
        warnings.warn(
            f"tail={tail_mass(risk):g} is thinner than the least likely scenario ({least:.3g}), so "
            f"{risk!r} is the worst case. Add scenarios, widen the tail, or pass WorstCase().",
            stacklevel=stacklevel + 1,
        )


def _to_json(setting: Any) -> dict[str, Any]:
    if type(setting) not in _STORED_KINDS:  # it would come back as its base class
        raise TypeError(
            f"{setting!r} cannot be stored, since its class is not riskbo's own; use one that is, "
            "or leave storage out."
        )
    values = {field.name: getattr(setting, field.name) for field in dataclasses.fields(setting)}
    if values.get("risk") is not None:
        values["risk"] = _to_json(values["risk"])
    return {"kind": type(setting).__name__, **values}


def _from_json(stored: dict[str, Any]) -> Any:
    values = dict(stored)
    if values.get("risk") is not None:
        values["risk"] = _from_json(values["risk"])
    return {kind.__name__: kind for kind in _STORED_KINDS}[values.pop("kind")](**values)
