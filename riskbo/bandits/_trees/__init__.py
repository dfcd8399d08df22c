"""Tree search, for simulators that are cheap, noisy and rough."""

from riskbo.bandits._trees.results import FindUnsafeResult, MaximizeResult, TreeCells
from riskbo.bandits._trees.search import find_unsafe, maximize
from riskbo.bandits._trees.simulator import make_simulator

__all__ = [
    "FindUnsafeResult",
    "MaximizeResult",
    "TreeCells",
    "find_unsafe",
    "make_simulator",
    "maximize",
]
