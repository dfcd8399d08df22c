"""A batch for several objectives. Each trial has its own weights, and so a search of its own."""

import torch

from riskbo._search import Goal
from riskbo.acquisition._designer import BatchDesigner


@torch.no_grad()
def add_trade_off(designer: BatchDesigner, width: float) -> None:
    """Add the next trial: the best under its weights, by bounds `width` sd above the mean."""
    batch, search = designer.batch, designer.search()
    goal = Goal.of_bound(batch.pending.posterior, width, batch.constraints, width)
    batch.add_first_fresh(search.best(goal)[0][0], lambda: search.pool_by_rank(goal))
