"""Scenario-UCB: the worst case, with a model for each scenario."""

import torch
from torch import Tensor

from riskbo.acquisition import ScenarioUCB, scenario_ucb_beta
from riskbo.study._strategies.state import State

_CONTINUOUS_LEVELS = 101  # the paper's grid: its schedule is for a finite set of designs


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    settings = state.surrogates.settings
    options = dict(settings.strategy_options)
    if options.get("beta") == "schedule":
        records = state.surrogates.history.records
        earlier = sum(r.status != "dropped" and settings.can_model(r) for r in records)
        designs = int(settings.space.count(continuous=_CONTINUOUS_LEVELS))
        options["beta"] = scenario_ucb_beta(designs, earlier + len(state.chosen) + 1)
    return state.designer(ScenarioUCB(**options, **state.arguments()), q, generator).finish()
