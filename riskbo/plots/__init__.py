"""Pictures of studies and bandit results. They need Matplotlib: install the `plots` extra.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. None of them runs
a trial or changes what a study asks next.
"""

from riskbo.plots._bandits import arms, cells, graph
from riskbo.plots._landscape import landscape
from riskbo.plots._summaries import frontier, importance, leave_one_out, price_of_caution, progress
from riskbo.plots._tail import tail

__all__ = [
    "arms",
    "cells",
    "frontier",
    "graph",
    "importance",
    "landscape",
    "leave_one_out",
    "price_of_caution",
    "progress",
    "tail",
]
