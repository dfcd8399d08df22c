"""Risk-averse Bayesian optimisation: the design that holds up when conditions turn bad."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskbo.environment import Environment
    from riskbo.risk import CVaR, Mean, VaR, WorstCase
    from riskbo.study.constraints import Limit, LinearConstraint
    from riskbo.study.results import Assessment, Recommendation, Trial, Validation
    from riskbo.study.space import Choice, Integer, Real
    from riskbo.study.study import Study

__version__ = "0.1.0"

__all__ = [
    "Assessment",
    "CVaR",
    "Choice",
    "Environment",
    "Integer",
    "Limit",
    "LinearConstraint",
    "Mean",
    "Real",
    "Recommendation",
    "Study",
    "Trial",
    "VaR",
    "Validation",
    "WorstCase",
]

# Names load when first used: torch, BoTorch and pandas each take seconds to import.
_HOMES = {
    "environment": ("Environment",),
    "risk": ("CVaR", "Mean", "VaR", "WorstCase"),
    "study.constraints": ("Limit", "LinearConstraint"),
    "study.results": ("Assessment", "Recommendation", "Trial", "Validation"),
    "study.space": ("Choice", "Integer", "Real"),
    "study.study": ("Study",),
}
_SUBMODULES = ("acquisition", "bandits", "models", "plots", "problems")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"riskbo.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"riskbo.{home}"), name)
    raise AttributeError(f"module 'riskbo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
