"""Best-arm identification at a fixed confidence, plain and on graphs."""

from riskbo.bandits._arms.baseline import BaselineResult, beats_baseline
from riskbo.bandits._arms.complexity import characteristic_time
from riskbo.bandits._arms.families import Bernoulli, Gaussian
from riskbo.bandits._arms.graph import Graph
from riskbo.bandits._arms.identify import BestArmResult, best_arm

__all__ = [
    "BaselineResult",
    "Bernoulli",
    "BestArmResult",
    "Gaussian",
    "Graph",
    "beats_baseline",
    "best_arm",
    "characteristic_time",
]
