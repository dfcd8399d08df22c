"""Scenario-UCB: the worst case, with a model for each scenario."""

import torch
from torch import Tensor

from riskbo.acquisition import ScenarioUCB
from riskbo.study._strategies.state import State


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    return state.designer(ScenarioUCB(**state.arguments()), q, generator).finish()
