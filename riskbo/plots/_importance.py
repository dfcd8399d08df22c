"""The picture of what matters."""

from typing import TYPE_CHECKING

import numpy as np

from riskbo._checks import instance_of
from riskbo._words import share_in_words
from riskbo.plots import _canvas as canvas
from riskbo.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OF_A_KIND = 10


def importance(
    study: Study,
    *,
    objective: str | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The shares of `Study.importance` as bars: the ten largest variables, and features.

    Args:
        study: A study with results.
        objective: As for `Study.importance`.
        label: The output's name, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    table = instance_of("study", study, Study).importance(objective=objective)
    shown = table.groupby("kind").head(_MOST_OF_A_KIND)
    name = label or objective or study.objectives[0].name
    places = np.arange(len(shown)) + 0.5 * (shown["kind"] == "feature").to_numpy()
    ax, entries = canvas.axes(ax), []
    for kind, colour, words in [
        ("variable", canvas.BLUE, f"variables: in the risk of {name}, over the space"),
        ("feature", canvas.ORANGE, f"features: in {name}, at the recommended design"),
    ]:
        if (rows := (shown["kind"] == kind).to_numpy()).any():
            shares = shown["share"][rows]
            bars = ax.barh(places[rows], shares.fillna(0), color=colour)
            ax.bar_label(bars, list(map(share_in_words, shares)), padding=3, fontsize="small")
            entries.append((bars, words))
    canvas.name_ticks(ax.yaxis, places, list(shown.index))
    ax.set_xticks(np.linspace(0, 1, 5), map(canvas.percent, np.linspace(0, 1, 5)))
    ax.set(xlim=(0, 1.12), xlabel="share of the variance (total Sobol index)")
    ax.invert_yaxis()
    canvas.legend(ax, entries, columns=1)
    return ax
