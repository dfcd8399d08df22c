"""Risk-averse BoTorch acquisitions, a batch search for them, and the recommendation.

A model's input is [design, scenario]; an acquisition's is the design alone. Higher is better.
"""

from riskbo.acquisition import _input_constructors  # noqa: F401  (registers them with BoTorch)
from riskbo.acquisition._batch import optimize_batch
from riskbo.acquisition._recommend import TensorRecommendation, recommend
from riskbo.acquisition._scenario_ucb import ScenarioUCB, scenario_ucb_beta, scenarios_needed
from riskbo.acquisition._thompson import RiskTS
from riskbo.acquisition._ucb import RiskUCB

__all__ = [
    "RiskTS",
    "RiskUCB",
    "ScenarioUCB",
    "TensorRecommendation",
    "optimize_batch",
    "recommend",
    "scenario_ucb_beta",
    "scenarios_needed",
]
