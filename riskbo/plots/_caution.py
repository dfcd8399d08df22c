"""The picture of the price of caution."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from riskbo._checks import instance_of
from riskbo.plots import _canvas as canvas
from riskbo.plots._estimates import draw_estimates, mark_infeasible
from riskbo.plots._numbers.caution import caution_of
from riskbo.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def price_of_caution(
    study: Study,
    *,
    tails: Iterable[float] | None = None,
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean and the CVaR of the best design, as the tail narrows to the worst case.

    The mean shows what caution costs. The CVaR, against that of the design for the mean, shows
    what it buys. No trial is run, so intervals are wide for tails unlike the study's own.

    Args:
        study: A study with results.
        tails: Shares of probability, where 1 is the mean and 0 the worst case. Each costs a
            recommendation. By default 1, 0.5, 0.25, 0.1, 0 and the study's own.
        level: The probability of the intervals.
        label: The value's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    found = caution_of(instance_of("study", study, Study), tails=tails, level=level)
    places = np.arange(len(found.tails))
    ax = canvas.axes(ax)
    entries = [
        (draw_estimates(ax, places, found.mean, canvas.ORANGE), "mean of the design for this tail"),
        (draw_estimates(ax, places, found.risk, canvas.BLUE), "its CVaR in this tail"),
        (
            ax.plot(places, found.careless_risk, ".:", color=canvas.GREY)[0],
            "CVaR of the design for the mean",
        ),
        *mark_infeasible(ax, places, found.risk, found.feasible),
    ]
    ends = {1.0: "100%\n(mean)", 0.0: "worst\ncase"}
    canvas.name_ticks(ax.xaxis, places, [ends.get(t) or canvas.percent(t) for t in found.tails])
    ax.set_xlabel("the tail that the design is chosen for")
    ax.set_ylabel(canvas.as_typed(study.objectives[0].name if label is None else label))
    canvas.legend(ax, entries)
    return ax
