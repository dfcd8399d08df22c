"""The strategies by name. Each is a module with a `propose`, loaded when first used."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from riskbo._checks import one_of, positive_number
from riskbo.risk import RiskMeasure, WorstCase
from riskbo.study._settings import Settings
from riskbo.study.space import tolerances_of

if TYPE_CHECKING:
    from riskbo._posterior import Model
    from riskbo.study._strategies.state import State


@dataclass(frozen=True)
class Strategy:
    module: str | None  # None if it uses no model: all its trials are quasi-random
    only_risk: RiskMeasure | None = None
    options: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # and their checks
    for_several: str | None = None  # the module for several objectives, if it takes them
    per_scenario: bool = False  # it has a model for each scenario, which no offset fits into
    informative: bool = False  # it picks scenarios by what they tell, and checks its leader

    @property
    def model(self) -> "Model":
        from riskbo._posterior import joint_model, per_scenario_model  # they load BoTorch

        return per_scenario_model if self.per_scenario else joint_model

    def propose(self, state: "State", q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """`q x d` designs in the model's units, and q indices into the environment."""
        module = self.for_several if len(state.surrogates.settings.criteria) > 1 else self.module
        return importlib.import_module(f"{__package__}.{module}").propose(state, q, generator)


def _beta(value: Any) -> float:
    return positive_number("strategy_options['beta']", value, or_zero=True)


def _beta_or_schedule(value: Any) -> float | str:
    if isinstance(value, str):
        return one_of("strategy_options['beta'], unless it is a number,", value, ["schedule"])
    return _beta(value)


def _scenario_bound(value: Any) -> str:
    return one_of("strategy_options['scenario_bound']", value, ["lower", "upper"])


STRATEGIES = {
    "auto": Strategy("auto", for_several="pareto", informative=True),
    "ucb": Strategy("ucb", options={"beta": _beta}, for_several="pareto"),
    "thompson": Strategy("thompson"),
    "scenario-ucb": Strategy(
        "scenario_ucb",
        only_risk=WorstCase(),
        options={"beta": _beta_or_schedule, "scenario_bound": _scenario_bound},
        per_scenario=True,
    ),
    "random": Strategy(None),
}


def check_strategy(settings: Settings) -> None:
    name, risk = settings.strategy, settings.objective.risk
    strategy = STRATEGIES[one_of("strategy", name, tuple(STRATEGIES))]
    for feature, is_refused in {
        "several objectives": len(settings.criteria) > 1
        and strategy.module
        and not strategy.for_several,
        "tolerances": strategy.per_scenario and tolerances_of(settings.space),
        "a formula as its objective": strategy.per_scenario
        and settings.objective.output in settings.formulas,
    }.items():
        if is_refused:
            raise ValueError(f"strategy={name!r} cannot take {feature}; use 'auto' or 'ucb'.")
    if (only := strategy.only_risk) not in (None, risk):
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
