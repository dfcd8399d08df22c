"""Drawing a series of recommendations, each with its interval."""

from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo.plots import _canvas as canvas
from riskbo.plots._numbers.output import Band

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_estimates(ax: "Axes", places: np.ndarray, band: Band, colour: str) -> Any:
    ax.fill_between(places, band.lower, band.upper, color=colour, alpha=0.12, linewidth=0)
    return ax.errorbar(places, band.value, band.reach, fmt="o-", color=colour, elinewidth=0.8)


def mark_infeasible(
    ax: "Axes", places: np.ndarray, band: Band, feasible: np.ndarray
) -> list[tuple[Any, str]]:
    """Hollow out those estimates, and return their entry in the legend, if there are any."""
    if feasible.all():
        return []
    [rings] = ax.plot(
        places[~feasible], band.value[~feasible], "o", color=canvas.RED, mfc="white", zorder=3
    )
    return [(rings, "not shown to meet the limits")]
