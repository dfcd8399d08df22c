"""A model's posterior over designs x scenarios, its sample paths, and its risk."""

from riskbo._posterior.adapters.terms import training_inputs
from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.derived.composed import ComposedPosterior, Soften
from riskbo._posterior.derived.known import KnownPosterior
from riskbo._posterior.derived.pareto import (
    ParetoPosterior,
    Span,
    risks_of,
    undominated,
    weightings,
)
from riskbo._posterior.door import Fit, Model, Observations, joint_model, per_scenario_model
from riskbo._posterior.encoder import Encoder, OffsetEncoder
from riskbo._posterior.interval import estimate
from riskbo._posterior.misfit import width_of
from riskbo._posterior.paths import FREQUENCIES
from riskbo._posterior.risk import PendingTrials, RiskConstraint, RiskPosterior
from riskbo._posterior.routes import risk_posterior, scenario_posterior
from riskbo._posterior.scenario import Paths, PathUse, ScenarioPosterior, deviation
from riskbo._posterior.units import Units

__all__ = [
    "FREQUENCIES",
    "ComposedPosterior",
    "Encoder",
    "Fit",
    "KnownPosterior",
    "Model",
    "Observations",
    "OffsetEncoder",
    "ParetoPosterior",
    "PathUse",
    "Paths",
    "PendingTrials",
    "RiskConstraint",
    "RiskPosterior",
    "ScenarioPosterior",
    "Soften",
    "Span",
    "Units",
    "deviation",
    "estimate",
    "in_chunks",
    "joint_model",
    "per_scenario_model",
    "risk_posterior",
    "risks_of",
    "scenario_posterior",
    "training_inputs",
    "undominated",
    "weightings",
    "width_of",
]
