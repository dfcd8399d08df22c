"""Pictures of studies and bandit results. They need Matplotlib: install the `plots` extra.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. None of them runs
a trial or changes what a study asks next.
"""

from riskbo.plots._arms import arms, graph
from riskbo.plots._caution import price_of_caution
from riskbo.plots._cells import cells
from riskbo.plots._frontier import frontier
from riskbo.plots._importance import importance
from riskbo.plots._landscape import landscape
from riskbo.plots._leave_one_out import leave_one_out
from riskbo.plots._numbers.context import best_by_context as best_by_context
from riskbo.plots._numbers.progress import Progress as Progress, progress_of as progress_of
from riskbo.plots._progress import progress
from riskbo.plots._tail import tail

# The other names are for the report.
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
