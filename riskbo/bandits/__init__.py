"""Best-arm identification and tree search, on torch alone."""

from riskbo.bandits._arms.baseline import BaselineResult, beats_baseline
from riskbo.bandits._arms.complexity import characteristic_time
from riskbo.bandits._arms.families import Bernoulli, Bounded, Gaussian
from riskbo.bandits._arms.graph import Graph
from riskbo.bandits._arms.identify import BestArmResult, best_arm
from riskbo.bandits._trees.results import FindUnsafeResult, MaximizeResult, TreeCells
from riskbo.bandits._trees.search import find_unsafe, maximize
from riskbo.bandits._trees.simulator import make_simulator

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
