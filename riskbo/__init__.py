"""Risk-averse Bayesian optimisation: the design that holds up when conditions turn bad."""

import importlib
from typing import TYPE_CHECKING, Any

from riskbo._lazy import lazy_names
from riskbo._version import __version__ as __version__

if TYPE_CHECKING:
    from riskbo._study import Study
    from riskbo.environment import Environment
    from riskbo.risk import CVaR, Mean, VaR, WorstCase
    from riskbo.study import (
        Assessment,
        AtMost,
        Choice,
        Command,
        Forbid,
        Formula,
        Integer,
        Limit,
        LinearConstraint,
        Objective,
        Real,
        Recommendation,
        Space,
        Trial,
        Validation,
    )

__all__ = [
    "Assessment",
    "AtMost",
    "CVaR",
    "Choice",
    "Command",
    "Environment",
    "Forbid",
    "Formula",
    "Integer",
    "Limit",
    "LinearConstraint",
    "Mean",
    "Objective",
    "Real",
    "Recommendation",
    "Space",
    "Study",
    "Trial",
    "VaR",
    "Validation",
    "WorstCase",
]

_named = lazy_names(
    __name__,
    {
        "_study": ["Study"],
        "environment": ["Environment"],
        "risk": ["CVaR", "Mean", "VaR", "WorstCase"],
        "study": __all__,
    },
)
_SUBMODULES = ("acquisition", "bandits", "models", "plots", "problems")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"riskbo.{name}")
    return _named(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
