"""The strategies by name. Each builds an acquisition, which then designs the trials.

A study's settings are checked against this table, so BoTorch is imported only when it is used.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from riskbo._checks import one_of, positive_number
from riskbo._runtime import draw_seed
from riskbo.risk import RiskMeasure, WorstCase
from riskbo.study._settings import Settings
from riskbo.study.space import tolerances_of

if TYPE_CHECKING:
    from riskbo._posterior import Model, RiskConstraint
    from riskbo._search import Domain
    from riskbo.acquisition import RiskAcquisition
    from riskbo.study._inference import Surrogates

_LEAST_SUCCESS = 0.5  # the chance of a result, below which a scenario is avoided
_FOR_SCALE = 96  # designs, besides those tried, that put several objectives on one scale
_CONTINUOUS_LEVELS = 101  # Scenario-UCB's grid: its schedule is for a finite set of designs


@dataclass(frozen=True)
class State:
    """What a strategy is given."""

    surrogates: Surrogates
    domain: Domain
    allowed: Tensor | None  # which of the surrogates' conditions can be run now
    number: int  # the id of the first trial to be proposed
    chosen: Tensor  # trials that this ask has taken already

    @property
    def settings(self) -> Settings:
        return self.surrogates.settings

    @cached_property
    def pending(self) -> Tensor:
        trials = torch.cat([self.surrogates.under_way(), self.chosen])
        return self.surrogates.encoding.with_no_offsets(trials)

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        return self.surrogates.constraints() + self._safe

    @cached_property
    def _safe(self) -> list[RiskConstraint]:
        if not any(limit.safe for limit in self.settings.limits):
            return []
        from riskbo.study._strategies.safety import safe_constraints

        return safe_constraints(self.surrogates)

    def runnable(self) -> Callable[[Tensor], Tensor] | None:
        """From designs to the scenarios that can be run now, are safe, and seldom fail."""
        from riskbo.acquisition import first_nonempty

        # Each posterior's bound of some width must reach a threshold.
        tests = [(c.posterior.outcomes, -c.caution, c.threshold) for c in self._safe]
        if success := self.surrogates.success:
            outcomes = success.posterior.outcomes
            tests.append((outcomes, 0.0, outcomes.from_outcome(_LEAST_SUCCESS)))
        if self.allowed is None and not tests:
            return None

        def scenarios(X: Tensor) -> Tensor:
            allowed = X.new_ones(len(X), len(self.surrogates.conditions.points), dtype=torch.bool)
            allowed = allowed if self.allowed is None else allowed & self.allowed
            for outcomes, width, least in tests:
                allowed = first_nonempty(allowed & (outcomes.bounds(X, width) > least), allowed)
            return allowed

        return scenarios


@dataclass(frozen=True)
class Strategy:
    """How to build the acquisition, and what it can take."""

    # None if it uses no model: all its trials are quasi-random.
    acquisition: Callable[[State, torch.Generator], RiskAcquisition] | None
    only_risk: RiskMeasure | None = None
    options: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # and their checks
    takes_several: bool = False  # objectives
    per_scenario: bool = False  # it has a model for each scenario, which no offset fits into

    @property
    def model(self) -> Model:
        from riskbo._posterior import joint_model, per_scenario_model

        return per_scenario_model if self.per_scenario else joint_model

    def propose(self, state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Return `q x d` designs in the model's units, and q indices into the conditions."""
        from riskbo.acquisition import BatchDesigner

        if self.acquisition is None:
            raise TypeError("A strategy without a model proposes nothing.")
        surrogates, acquisition = state.surrogates, self.acquisition(state, generator)
        spent = surrogates.spent()
        return BatchDesigner(
            acquisition,
            state.domain,
            q,
            surrogates.tried,
            generator,
            constraints=state.constraints,
            spent=None if spent is None else surrogates.encoding.with_no_offsets(spent),
            runnable=state.runnable(),
        ).finish()


def _auto(state: State, generator: torch.Generator) -> RiskAcquisition:
    from riskbo.acquisition import ParetoTurnsUCB, TurnsUCB

    kind = ParetoTurnsUCB if len(state.settings.criteria) > 1 else TurnsUCB
    acquisition = kind(**_arguments(state, generator))
    acquisition.number = state.number
    return acquisition


def _ucb(state: State, generator: torch.Generator) -> RiskAcquisition:
    from riskbo.acquisition import ParetoRiskUCB, RiskUCB

    kind = ParetoRiskUCB if len(state.settings.criteria) > 1 else RiskUCB
    return kind(**_arguments(state, generator))


def _thompson(state: State, generator: torch.Generator) -> RiskAcquisition:
    from riskbo.acquisition import RiskTS

    return RiskTS(seed=draw_seed(generator), **_arguments(state, generator))


def _scenario_ucb(state: State, generator: torch.Generator) -> RiskAcquisition:
    from riskbo.acquisition import ScenarioUCB, scenario_ucb_beta

    settings, arguments = state.settings, _arguments(state, generator)
    del arguments["risk"]
    if arguments.get("beta") == "schedule":
        records = state.surrogates.history.records
        earlier = sum(r.status != "dropped" and settings.can_model(r) for r in records)
        designs = int(settings.space.count(continuous=_CONTINUOUS_LEVELS))
        arguments["beta"] = scenario_ucb_beta(designs, earlier + len(state.chosen) + 1)
    return ScenarioUCB(**arguments)


def _arguments(state: State, generator: torch.Generator) -> dict[str, Any]:
    """An acquisition's arguments. A study gives its own posterior in place of a BoTorch model."""
    from riskbo._posterior import ObjectiveScale, ParetoPosterior, risks_of

    surrogates, settings, domain = state.surrogates, state.settings, state.domain
    parts = [surrogates.posterior(c.output, c.sign, c.risk) for c in settings.criteria.values()]
    environment = surrogates.conditions.for_risk(parts[0].risk).environment
    shared = {"environment": environment, "pending_trials": state.pending}
    shared |= settings.strategy_options
    if len(parts) == 1:
        return shared | {"model": parts[0].outcomes, "risk": parts[0].risk}
    tried = domain.nearest(surrogates.tried[-2 * _FOR_SCALE :])
    designs = domain.designs(torch.cat([tried, domain.sample(_FOR_SCALE, generator)]), exact=True)
    margins = [constraint.margin(designs, 0.0) for constraint in state.constraints]
    scale = ObjectiveScale.of(risks_of(parts, designs, 0.0), margins)
    model = ParetoPosterior.joining(parts, scale, settings.seed, state.number - len(state.pending))
    return shared | {"model": model, "risks": [part.risk for part in parts], "seed": settings.seed}


def _beta(value: Any) -> float:
    return positive_number("strategy_options['beta']", value, or_zero=True)


def _beta_or_schedule(value: Any) -> float | str:
    if isinstance(value, str):
        return one_of("strategy_options['beta'], unless it is a number,", value, ["schedule"])
    return _beta(value)


def _scenario_bound(value: Any) -> str:
    return one_of("strategy_options['scenario_bound']", value, ["lower", "upper"])


STRATEGIES = {
    "auto": Strategy(_auto, takes_several=True),
    "ucb": Strategy(_ucb, options={"beta": _beta}, takes_several=True),
    "thompson": Strategy(_thompson),
    "scenario-ucb": Strategy(
        _scenario_ucb,
        only_risk=WorstCase(),
        options={"beta": _beta_or_schedule, "scenario_bound": _scenario_bound},
        per_scenario=True,
    ),
    "random": Strategy(None, takes_several=True),
}


def check_strategy(settings: Settings) -> None:
    name, risk = settings.strategy, settings.objective.risk
    strategy = STRATEGIES[one_of("strategy", name, tuple(STRATEGIES))]
    for feature, is_refused in {
        "several objectives": len(settings.criteria) > 1 and not strategy.takes_several,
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
