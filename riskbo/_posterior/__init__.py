"""A model's posterior over designs x scenarios, its sample paths, and its risk."""

from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.derived.built import BuiltPosterior, BuiltRisk
from riskbo._posterior.derived.known import KnownPosterior, KnownRisk
from riskbo._posterior.derived.pareto import (
    ParetoPosterior,
    Span,
    risks_of,
    undominated,
    weightings,
)
from riskbo._posterior.encoder import Encoder, OffsetEncoder
from riskbo._posterior.generic import training_inputs
from riskbo._posterior.interval import Estimate, Misfit, estimate, width_of
from riskbo._posterior.paths import FREQUENCIES, for_search
from riskbo._posterior.risk import PendingTrials, RiskConstraint, RiskPosterior
from riskbo._posterior.routes import product_posterior, scenario_posterior
from riskbo._posterior.scenario import Paths, ScenarioPosterior, deviation
from riskbo._posterior.units import Units

__all__ = [
    "FREQUENCIES",
    "BuiltPosterior",
    "BuiltRisk",
    "Encoder",
    "Estimate",
    "KnownPosterior",
    "KnownRisk",
    "Misfit",
    "OffsetEncoder",
    "ParetoPosterior",
    "Paths",
    "PendingTrials",
    "RiskConstraint",
    "RiskPosterior",
    "ScenarioPosterior",
    "Span",
    "Units",
    "deviation",
    "estimate",
    "for_search",
    "in_chunks",
    "product_posterior",
    "risks_of",
    "scenario_posterior",
    "training_inputs",
    "undominated",
    "weightings",
    "width_of",
]
