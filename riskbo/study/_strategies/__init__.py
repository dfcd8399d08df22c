"""The rules that pick the next trials: state in, trials out."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._strategies.plan import AskedTrials as AskedTrials, TrialPlan as TrialPlan
    from riskbo.study._strategies.registry import (
        STRATEGIES as STRATEGIES,
        State as State,
        Strategy as Strategy,
        check_strategy as check_strategy,
        checked_options as checked_options,
    )

__getattr__ = lazy_names(
    __name__,
    {
        "registry": ["STRATEGIES", "State", "Strategy", "check_strategy", "checked_options"],
        "plan": ["AskedTrials", "TrialPlan"],
    },
)
