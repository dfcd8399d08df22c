"""Risk-averse BoTorch acquisitions, a batch search for them, and the recommendation.

A model's input is [design, scenario]; an acquisition's is the design alone. Higher is better.
"""

from riskbo.acquisition import _input_constructors  # noqa: F401  (registers them with BoTorch)
from riskbo.acquisition._base import RiskAcquisition as RiskAcquisition
from riskbo.acquisition._batch import optimize_batch
from riskbo.acquisition._choice import ScenarioChoice as ScenarioChoice
from riskbo.acquisition._designer import BatchDesigner as BatchDesigner
from riskbo.acquisition._frontier import FrontierSearch as FrontierSearch
from riskbo.acquisition._pareto import ParetoChoice as ParetoChoice, ParetoRiskUCB
from riskbo.acquisition._pareto_batch import add_trade_off as add_trade_off
from riskbo.acquisition._recommend import (
    RecommendationSearch as RecommendationSearch,
    TensorRecommendation,
    recommend,
)
from riskbo.acquisition._scenario_ucb import ScenarioUCB, scenario_ucb_beta, scenarios_needed
from riskbo.acquisition._thompson import RiskTS
from riskbo.acquisition._ucb import RiskUCB

# The other names are for riskbo's own layers.
__all__ = [
    "ParetoRiskUCB",
    "RiskTS",
    "RiskUCB",
    "ScenarioUCB",
    "TensorRecommendation",
    "optimize_batch",
    "recommend",
    "scenario_ucb_beta",
    "scenarios_needed",
]
