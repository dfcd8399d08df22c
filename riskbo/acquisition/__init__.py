"""Risk-averse BoTorch acquisitions, a batch search for them, and the recommendation.

A model's input is [design, scenario]; an acquisition's is the design alone. Higher is better.
"""

from riskbo.acquisition._acquisitions import RiskAcquisition as RiskAcquisition, RiskTS, RiskUCB
from riskbo.acquisition._batch import BatchDesigner as BatchDesigner
from riskbo.acquisition._optimize import (
    RecommendationSearch as RecommendationSearch,
    TensorRecommendation,
    optimize_batch,
    recommend,
)
from riskbo.acquisition._pareto import FrontierSearch as FrontierSearch, ParetoRiskUCB
from riskbo.acquisition._scenario_ucb import ScenarioUCB, scenario_ucb_beta, scenarios_needed
from riskbo.acquisition._scenarios import first_nonempty as first_nonempty
from riskbo.acquisition._turns import ParetoTurnsUCB as ParetoTurnsUCB, TurnsUCB as TurnsUCB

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
