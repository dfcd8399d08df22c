"""The picture of a study's progress."""

from typing import TYPE_CHECKING

import numpy as np

from riskbo._checks import instance_of
from riskbo.plots import _canvas as canvas
from riskbo.plots._estimates import draw_estimates, mark_infeasible
from riskbo.plots._numbers.progress import progress_of
from riskbo.study import Study, history_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def progress(
    study: Study,
    *,
    points: int = 6,
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The risk of the design that would have been recommended, against the trials so far.

    Trials count in the order of their ids, with those from `add` and `validate`.

    Args:
        study: A study with results.
        points: How many moments to look back at. Each costs a fit and a recommendation.
        level: The probability of the intervals.
        label: The value's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    found = progress_of(instance_of("study", study, Study), points=points, level=level)
    ax = canvas.axes(ax)
    curve = draw_estimates(ax, found.trials, found.risk, canvas.BLUE)
    entries = [(curve, f"recommended, {canvas.percent(level)} interval")]
    entries += mark_infeasible(ax, found.trials, found.risk, found.feasible)
    if count := len(found.failures):
        edge = ax.get_xaxis_transform()
        [crosses] = ax.plot(found.failures, np.zeros(count), transform=edge, **canvas.FAILED)
        entries.append((crosses, f"failed ({count})"))
    if len(found.trials) > 2:  # the first interval is often so wide that it would flatten the rest
        seen = [*found.risk.value, *found.risk.lower[1:], *found.risk.upper[1:]]
        room = 0.15 * np.ptp(seen)
        ax.set_ylim(min(seen) - room, max(seen) + room)
    ax.set_xlim(left=0)
    ax.locator_params("x", integer=True)
    ax.set_xlabel("trials")
    first = history_of(study).settings.objective
    ax.set_ylabel(canvas.risk_label(label, first.name, first.risk))
    canvas.legend(ax, entries)
    return ax
