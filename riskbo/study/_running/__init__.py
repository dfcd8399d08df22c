"""The loop behind `optimize` and `validate`. Workers import this, so its names load late."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._running.asking import (
        Draft as Draft,
        adopt_orphans as adopt_orphans,
        budget_left as budget_left,
        commit_trials as commit_trials,
        score_failures as score_failures,
    )
    from riskbo.study._running.runner import Runner as Runner, warn_of_ignored as warn_of_ignored
    from riskbo.study._running.worker import Simulator as Simulator

__getattr__ = lazy_names(
    __name__,
    {
        "asking": [
            "Draft",
            "adopt_orphans",
            "budget_left",
            "commit_trials",
            "score_failures",
        ],
        "runner": ["Runner", "warn_of_ignored"],
        "worker": ["Simulator"],
    },
)
