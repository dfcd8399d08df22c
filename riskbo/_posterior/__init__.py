"""A model's posterior over designs x scenarios, its sample paths, and its risk."""

from riskbo._posterior.composed import ComposedPosterior, KnownPosterior, Soften
from riskbo._posterior.fitting import Fit, Model, Observations, joint_model, per_scenario_model
from riskbo._posterior.interval import Estimate, estimate
from riskbo._posterior.pareto import (
    ObjectiveScale,
    ParetoPosterior,
    risks_of,
    undominated,
    weightings,
)
from riskbo._posterior.paths import FREQUENCIES
from riskbo._posterior.routes import risk_posterior, scenario_posterior, tried_designs
from riskbo._posterior.scenario import (
    Encoder,
    OffsetEncoder,
    Paths,
    PathUse,
    PendingTrials,
    RiskConstraint,
    RiskPosterior,
    ScenarioPosterior,
    Tail,
    deviation,
    width_of,
)
from riskbo._posterior.terms import training_inputs
from riskbo._posterior.units import Units

__all__ = [
    "FREQUENCIES",
    "ComposedPosterior",
    "Encoder",
    "Estimate",
    "Fit",
    "KnownPosterior",
    "Model",
    "ObjectiveScale",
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
    "Tail",
    "Units",
    "deviation",
    "estimate",
    "joint_model",
    "per_scenario_model",
    "risk_posterior",
    "risks_of",
    "scenario_posterior",
    "training_inputs",
    "tried_designs",
    "undominated",
    "weightings",
    "width_of",
]
