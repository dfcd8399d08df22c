"""The rules that pick the next trials: state in, trials out."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._strategies.plan import AskedTrials as AskedTrials, TrialPlan as TrialPlan
    from riskbo.study._strategies.plates import MOST_FREE as MOST_FREE, Plate as Plate
    from riskbo.study._strategies.registry import (
        STRATEGIES as STRATEGIES,
        State as State,
        Strategy as Strategy,
        check_strategy as check_strategy,
        checked_options as checked_options,
    )
    from riskbo.study._strategies.safety import safe_domain as safe_domain

__getattr__ = lazy_names(
    __name__,
    {
        "registry": ["STRATEGIES", "State", "Strategy", "check_strategy", "checked_options"],
        "plates": ["MOST_FREE", "Plate"],
        "safety": ["safe_domain"],
        "plan": ["AskedTrials", "TrialPlan"],
    },
)
