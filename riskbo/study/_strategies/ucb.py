"""CV-UCB as published."""

import torch
from torch import Tensor

from riskbo.acquisition import RiskUCB
from riskbo.study._strategies.state import State


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    options = state.surrogates.settings.strategy_options
    acquisition = RiskUCB(risk=state.risk, **options, **state.arguments())
    return state.designer(acquisition, q, generator).finish()
