"""The loop behind `optimize` and `validate`. Workers import this, so its names load late."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._running.asking import (
        Draft as Draft,
        commit_trials as commit_trials,
        running as running,
        score_failures as score_failures,
        supply as supply,
    )
    from riskbo.study._running.measuring import measured as measured
    from riskbo.study._running.runner import Runner as Runner, warn_of_ignored as warn_of_ignored
    from riskbo.study._running.validating import validate as validate
    from riskbo.study._running.watching import Watch as Watch
    from riskbo.study._running.worker import Simulator as Simulator

__getattr__ = lazy_names(
    __name__,
    {
        "asking": [
            "Draft",
            "running",
            "supply",
            "commit_trials",
            "score_failures",
        ],
        "measuring": ["measured"],
        "runner": ["Runner", "warn_of_ignored"],
        "validating": ["validate"],
        "watching": ["Watch"],
        "worker": ["Simulator"],
    },
)
