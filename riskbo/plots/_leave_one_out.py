"""The picture of whether to trust the model."""

from typing import TYPE_CHECKING

from riskbo._checks import instance_of
from riskbo.plots import _canvas as canvas
from riskbo.plots._numbers.leave_one_out import held_out
from riskbo.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def leave_one_out(
    study: Study,
    *,
    output: str = "value",
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each result against the model's prediction of it from all the other results.

    A model that can be trusted has its points near the diagonal, and about `level` of its
    intervals cross it. The check is a little kind: the hyperparameters have seen every result.

    Args:
        study: A study with results.
        output: `"value"`, or the name of an `Objective` or a `Limit`; not that of a formula.
        level: The probability of the intervals, which include the noise.
        label: The output's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    found = held_out(instance_of("study", study, Study), output=output, level=level)
    count = len(found.results)
    ax, entries = canvas.axes(ax), []
    for rows, colour, marker, words in [
        (found.inside, canvas.BLUE, "o", f"inside their {canvas.percent(level)} interval"),
        (~found.inside, canvas.RED, "s", "outside"),
    ]:
        if rows.any():
            bars = ax.errorbar(
                found.results[rows],
                found.predictions.value[rows],
                found.predictions.reach[:, rows],
                fmt=marker,
                color=colour,
                markersize=4 if count < 200 else 2,
                ecolor=(colour, 0.4),
                elinewidth=1,
            )
            entries.append((bars, f"{rows.sum()} of {count} {words}"))
    ax.axline((found.results[0],) * 2, slope=1, color=canvas.GREY, linewidth=1, zorder=1)
    name = canvas.as_typed(found.output if label is None else label)
    ax.set_xlabel(f"{name}, measured")
    ax.set_ylabel(f"{name}, predicted from the others")
    canvas.legend(ax, entries)
    return ax
