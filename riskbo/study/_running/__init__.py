"""The loop behind `optimize` and `validate`. Workers import this, so its names load late."""

from typing import TYPE_CHECKING

from riskbo._lazy import lazy_names

if TYPE_CHECKING:
    from riskbo.study._running.measuring import (
        validations_of as validations_of,
    )
    from riskbo.study._running.runner import (
        Draft as Draft,
        Runner as Runner,
        Watch as Watch,
        commit_trials as commit_trials,
        running as running,
        score_failures as score_failures,
        shown_as_spent as shown_as_spent,
        supply as supply,
        warn_of_ignored as warn_of_ignored,
    )
    from riskbo.study._running.validating import validate as validate
    from riskbo.study._running.worker import Simulator as Simulator

__getattr__ = lazy_names(
    __name__,
    {
        "measuring": ["validations_of"],
        "runner": [
            *("Draft", "Runner", "Watch", "commit_trials", "running"),
            *("score_failures", "shown_as_spent", "supply", "warn_of_ignored"),
        ],
        "validating": ["validate"],
        "worker": ["Simulator"],
    },
)
