"""The picture of the best design against a context."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo.plots import _canvas as canvas
from riskbo.plots._estimates import mark_infeasible
from riskbo.plots._numbers.context import ByContext
from riskbo.plots._numbers.output import Band
from riskbo.study import Choice, Variable, codes_of, encode

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_by_context(ax: "Axes", found: ByContext, shown: Mapping[str, Variable]) -> "Axes":
    """One variable is drawn in its own units, and several as shares of their ranges."""
    places = np.arange(len(found.values)) if found.is_category else np.array(found.values)
    feasible = np.array([answer.feasible for answer in found.answers])
    entries: list[tuple[Any, str]] = []
    rings: list[tuple[Any, str]] = []
    for name, variable in shown.items():
        heights = [answer.design[name] for answer in found.answers]
        if len(shown) > 1 or isinstance(variable, Choice):
            heights = [encode(variable, value) for value in heights]
        if len(shown) > 1:
            low, high, _ = codes_of(variable)
            heights = [(code - low) / (high - low or 1) for code in heights]
        is_joined = not (found.is_category or isinstance(variable, Choice))
        entries.append((ax.plot(places, heights, "o-" if is_joined else "o")[0], name))
        rings = mark_infeasible(ax, places, Band(np.array(heights), None, None), feasible)
    ax.set_xlabel(canvas.as_typed(found.name))
    if found.is_category:
        canvas.name_ticks(ax.xaxis, places, found.values)
    if len(shown) > 1:
        ax.set_ylabel("best setting, as a share of its range")
    else:
        ax.set_ylabel(canvas.as_typed(f"best {name}"))
        if isinstance(variable, Choice):
            canvas.name_ticks(ax.yaxis, range(len(variable.values)), variable.values)
        elif variable.log:
            ax.set_yscale("log")
    if entries := entries * (len(shown) > 1) + rings:
        canvas.legend(ax, entries)
    return ax
