"""What happens after each result of an `optimize`: the user's callback, and the bar's best."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

from riskbo._words import estimate
from riskbo.study._storage import History

_SHARE_OF_TIME = 0.1
_FIRST_LOOK_SECONDS = 0.5, 0.005  # until one has been timed: that long, and that much a trial
_GROWTH = 1.5  # the next look may take this much longer than the longest so far


class Watch:
    """`study` is the `Study`, which is built on this package."""

    def __init__(self, study: Any, callback: Callable[[Any], Any] | None, bar: Any) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the study, not {callback!r}.")
        self._study, self._callback, self._bar = study, callback, bar
        self._start = time.monotonic()
        self._looking = self._longest = 0.0

    def says_stop(self, history: History) -> bool:
        """Only True stops, so that a callback may end with a call that returns a plot."""
        try:
            answer = None if self._callback is None else self._callback(self._study)
        except ValueError:
            if _results(history):
                raise
            return False  # every trial so far has failed, so a look had nothing to answer with
        return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))

    def best(self, history: History) -> str | None:
        """The best value so far, if the time that it takes to find can be spared."""
        now = time.monotonic()
        guess = _FIRST_LOOK_SECONDS[0] + _FIRST_LOOK_SECONDS[1] * history.size
        expected = _GROWTH * (self._longest or guess)
        if self._bar.disable or self._looking + expected > _SHARE_OF_TIME * (now - self._start):
            return None
        # The interval from the first trials says more of the prior than of the problem.
        if _results(history) < len(history.settings.space) + 4:
            return None
        try:
            best = self._study.recommend()
        except (ArithmeticError, RuntimeError, ValueError) as error:  # it must not end the run
            warnings.warn(f"The bar cannot show the best so far: {error}", stacklevel=4)
            self._looking = math.inf
            return None
        value, interval = estimate(best.value, best.interval)
        lead = "best" if best.feasible else "nearest to the limits"
        took = time.monotonic() - now
        self._looking, self._longest = self._looking + took, max(self._longest, took)
        return f"{lead} {value} ({interval})"


def _results(history: History) -> int:
    """Count the trials that have every output which the model needs."""
    settings = history.settings
    results = [r for r in history.records if r.status == "done" and settings.can_model(r)]
    return sum(all(name in r.outcomes for name in settings.modelled) for r in results)
