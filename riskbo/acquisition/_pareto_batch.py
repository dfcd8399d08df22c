"""A batch for several objectives. Each trial has its own weights, and so a search of its own."""

import copy
import functools
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import whole_number
from riskbo._search import Goal
from riskbo.acquisition import _batch
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._designer import BatchDesigner
from riskbo.acquisition._pareto import ParetoRiskUCB


@torch.no_grad()
def add_trade_off(designer: BatchDesigner, width: float) -> None:
    """Add the next trial: the best under its weights, by bounds `width` sd above the mean."""
    batch, search = designer.batch, designer.search()
    goal = Goal.of_bound(batch.pending.posterior, width, batch.constraints, width)

    def reserve() -> Tensor:
        ranks = goal.rank(search.designs.unsqueeze(0))[0]
        return search.designs[ranks.argsort(descending=True, stable=True)]

    batch.add_first_fresh(search.best(goal)[0][0], reserve)


@functools.wraps(_batch.optimize_batch)
def optimize_batch(
    acq_function: RiskAcquisition, bounds: Tensor, q: int = 1, **options: Any
) -> tuple[Tensor, Tensor]:
    if not isinstance(acq_function, ParetoRiskUCB):
        return _batch.optimize_batch(acq_function, bounds, q, **options)
    growing, designs = copy.copy(acq_function), []
    vars(growing)["model"] = acq_function.model.get_submodule("models.0")  # for the designs tried
    earlier = [] if acq_function.X_pending is None else [acq_function.X_pending]
    for _ in range(whole_number("q", q, minimum=1)):
        designs.append(_batch.optimize_batch(growing, bounds, **options)[0])
        growing.set_X_pending(torch.cat([*earlier, *designs]))
    return torch.cat(designs), acq_function.select_scenarios(torch.cat(designs))
