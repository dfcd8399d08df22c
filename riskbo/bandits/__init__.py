"""Best-arm identification and tree search, on torch alone."""

from riskbo.bandits._best_arm import (
    BaselineResult,
    BestArmResult,
    beats_baseline,
    best_arm,
    characteristic_time,
)
from riskbo.bandits._families import Bernoulli, Bounded, Gaussian
from riskbo.bandits._graph import Graph
from riskbo.bandits._simulator import make_simulator
from riskbo.bandits._tree_search import (
    FindUnsafeResult,
    MaximizeResult,
    TreeCells,
    find_unsafe,
    maximize,
)

__all__ = [
    "BaselineResult",
    "Bernoulli",
    "BestArmResult",
    "Bounded",
    "FindUnsafeResult",
    "Gaussian",
    "Graph",
    "MaximizeResult",
    "TreeCells",
    "beats_baseline",
    "best_arm",
    "characteristic_time",
    "find_unsafe",
    "make_simulator",
    "maximize",
]
