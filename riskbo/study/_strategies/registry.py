"""The strategies by name. Each is a module with a `propose`, loaded when first used."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from riskbo._checks import one_of, positive_number
from riskbo.risk import RiskMeasure, WorstCase

if TYPE_CHECKING:
    from riskbo.study._strategies.state import State


@dataclass(frozen=True)
class Strategy:
    module: str
    only_risk: RiskMeasure | None = None
    options: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # and their checks

    def propose(self, state: "State", q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """`q x d` designs in the model's units, and q indices into the environment."""
        return importlib.import_module(f"{__package__}.{self.module}").propose(state, q, generator)


def _beta(value: Any) -> float:
    return positive_number("strategy_options['beta']", value, or_zero=True)


def _beta_or_schedule(value: Any) -> float | str:
    if isinstance(value, str):
        return one_of("strategy_options['beta'], unless it is a number,", value, ["schedule"])
    return _beta(value)


def _scenario_bound(value: Any) -> str:
    return one_of("strategy_options['scenario_bound']", value, ["lower", "upper"])


STRATEGIES = {
    "auto": Strategy("auto"),
    "ucb": Strategy("ucb", options={"beta": _beta}),
    "thompson": Strategy("thompson"),
    "scenario-ucb": Strategy(
        "scenario_ucb",
        only_risk=WorstCase(),
        options={"beta": _beta_or_schedule, "scenario_bound": _scenario_bound},
    ),
    "random": Strategy("random"),  # it needs no model, so the engine runs it itself
}


def check_strategy(name: str, risk: RiskMeasure) -> None:
    only = STRATEGIES[one_of("strategy", name, tuple(STRATEGIES))].only_risk
    if only not in (None, risk):
        raise ValueError(
            f"strategy={name!r} cannot optimise {risk!r}; pass risk=riskbo.{only!r}, or another "
            "strategy."
        )


def checked_options(name: str, options: Any) -> dict[str, Any]:
    checks = STRATEGIES[one_of("strategy", name, tuple(STRATEGIES))].options
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise TypeError(f"strategy_options must be a dict, such as {{'beta': 4}}, not {options!r}.")
    for option in options:
        if option not in checks:
            remedy = f"use {list(checks)!r}" if checks else "it has none, so leave them out"
            raise ValueError(f"strategy={name!r} has no option {option!r}; {remedy}.")
    return {option: checks[option](value) for option, value in options.items()}
