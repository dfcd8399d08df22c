"""CV-TS: each trial is the best design of a function drawn from the posterior."""

import torch
from torch import Tensor

from riskbo._runtime import draw_seed
from riskbo.acquisition import RiskTS
from riskbo.study._strategies.state import State


def propose(state: State, q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    acquisition = RiskTS(risk=state.risk, seed=draw_seed(generator), **state.arguments())
    return state.designer(acquisition, q, generator).finish()
