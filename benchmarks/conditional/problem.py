"""A conditional problem, and its space as Optuna's `suggest_*` calls."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna

import riskbo as rb

RISK = rb.CVaR(tail=0.25)


@dataclass(frozen=True)
class Problem:
    """Lower is better. `outcomes` gives a design's in every scenario, and ignores what is idle."""

    space: dict[str, rb.Real | rb.Integer | rb.Choice]  # parents first
    environment: rb.Environment  # its column "row" counts from 0
    outcomes: Callable[[Mapping[str, Any]], np.ndarray]
    least_risk: float

    def regret(self, design: Mapping[str, Any]) -> float:
        return risk_of(self.outcomes(design)) - self.least_risk

    def suggested(self, trial: optuna.Trial, *, flat: bool = False) -> dict[str, Any]:
        """If `flat`, every parameter is asked for in every trial."""
        for name, one in self.space.items():
            if not flat and not applies(one, trial.params):
                continue
            if isinstance(one, rb.Choice):
                trial.suggest_categorical(name, one.values)
            elif isinstance(one, rb.Integer):
                trial.suggest_int(name, one.low, one.high, log=one.log, step=one.step or 1)
            else:
                trial.suggest_float(name, one.low, one.high, log=one.log, step=one.step)
        return trial.params

    def completed(self, design: Mapping[str, Any]) -> dict[str, Any]:
        """An answer at an option that was never tried lacks its parameters. They get the lowest."""
        return {name: levels(variable)[0] for name, variable in self.space.items()} | dict(design)


def risk_of(outcomes: np.ndarray) -> float:
    return -float(RISK(-outcomes))


def applies(variable: Any, design: Mapping[str, Any]) -> bool:
    return all(design.get(name) in values for name, values in (variable.when or {}).items())


def levels(variable: Any) -> list[Any]:
    """Of a real number, only its ends."""
    if isinstance(variable, rb.Choice):
        return list(variable.values)
    if isinstance(variable, rb.Integer):
        return list(range(variable.low, variable.high + 1, variable.step or 1))
    return [variable.low, variable.high]


def every_design(space: Mapping[str, Any]) -> list[dict[str, Any]]:
    designs: list[dict[str, Any]] = [{}]
    for name, variable in space.items():
        designs = [
            design | more
            for design in designs
            for more in (
                [{name: v} for v in levels(variable)] if applies(variable, design) else [{}]
            )
        ]
    return designs
