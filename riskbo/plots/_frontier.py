"""The picture of a trade-off."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from riskbo._checks import instance_of, one_of
from riskbo.environment import Environment
from riskbo.plots import _canvas as canvas
from riskbo.plots._numbers.frontier import frontier_of
from riskbo.study import Limit, Study, history_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def frontier(
    study: Study,
    x: str | None = None,
    y: str | None = None,
    *,
    size: int = 20,
    limits: Iterable[Limit] = (),
    level: float = 0.95,
    environment: Environment | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The designs of `Study.frontier` in two objectives, with their intervals.

    Hollow marks are designs that would join the frontier, but are not yet shown to meet the limits.
    A third objective is shown by colour, where bright is good.

    Args:
        study: A study with results, and several objectives.
        x: The objective across. By default, the first that `y` is not.
        y: The objective up. By default, the first that `x` is not.
        size: As for `Study.frontier`.
        limits: As for `Study.frontier`.
        level: As for `Study.frontier`.
        environment: As for `Study.frontier`.
        ax: The axes to draw on. By default, a new figure's.
    """
    settings = history_of(instance_of("study", study, Study)).settings
    for name in (name for name in (x, y) if name is not None):
        one_of("An objective to plot", name, settings.criteria)
    if x is not None and x == y:
        raise ValueError(f"x and y are both {x!r}; leave y out, or name another objective.")
    found = frontier_of(study, size=size, limits=limits, level=level, environment=environment)
    others = [name for name in found.objectives if name not in (x, y)]
    x, y = x or others.pop(0), y or others.pop(0)

    def label(name: str) -> str:
        objective = found.objectives[name]
        risk = "" if objective.output in settings.of_design else canvas.risk_name(objective.risk)
        better = "higher is better" if objective.sign > 0 else "lower is better"
        return canvas.as_typed(f"{name} ({', '.join(filter(None, [risk, better]))})")

    ax, across, up, sure = canvas.axes(ax), found.risks(x), found.risks(y), found.feasible
    entries: list[tuple[Any, str]] = []
    for rows, colour, face, words in [
        (sure, canvas.BLUE, canvas.BLUE, f"frontier, {canvas.percent(level)} intervals"),
        (~sure, canvas.RED, "white", "not shown to meet the limits"),
    ]:
        if rows.any():
            spans: dict[str, Any] = {"xerr": across.reach[:, rows], "yerr": up.reach[:, rows]}
            spans |= {"fmt": "o", "color": colour, "mfc": face, "markersize": 5, "elinewidth": 0.8}
            entries.append((ax.errorbar(across.value[rows], up.value[rows], **spans), words))
    if others and sure.any():
        dots = ax.scatter(
            across.value[sure],
            up.value[sure],
            c=found.risks(others[0]).value[sure],
            cmap="viridis" if found.objectives[others[0]].sign > 0 else "viridis_r",
            edgecolors=canvas.BLUE,
            s=50,
            zorder=3,
        )
        ax.figure.colorbar(dots, ax=ax, label=label(others[0]))
    ax.set(xlabel=label(x), ylabel=label(y))
    canvas.legend(ax, entries)
    return ax
