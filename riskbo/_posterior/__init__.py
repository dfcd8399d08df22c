"""A model's posterior over designs x scenarios, its sample paths, and its risk."""

from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.encoder import Encoder
from riskbo._posterior.generic import training_inputs
from riskbo._posterior.interval import Estimate, Misfit, estimate, width_of
from riskbo._posterior.paths import FREQUENCIES
from riskbo._posterior.risk import PendingTrials, RiskConstraint, RiskPosterior
from riskbo._posterior.routes import product_posterior, scenario_posterior
from riskbo._posterior.scenario import Paths, ScenarioPosterior, deviation

__all__ = [
    "FREQUENCIES",
    "Encoder",
    "Estimate",
    "Misfit",
    "Paths",
    "PendingTrials",
    "RiskConstraint",
    "RiskPosterior",
    "ScenarioPosterior",
    "deviation",
    "estimate",
    "in_chunks",
    "product_posterior",
    "scenario_posterior",
    "training_inputs",
    "width_of",
]
