"""The pictures of a search for the best arm."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._checks import instance_of
from riskbo.bandits import BestArmResult
from riskbo.plots import _canvas as canvas
from riskbo.plots._numbers.layout import positions
from riskbo.plots._numbers.output import array
from riskbo.risk import is_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 40  # nodes


def arms(
    result: BestArmResult,
    *,
    names: Iterable[Any] | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each arm's mean, or the risk that it was ranked by, with its bounds, above its draws.

    A certified arm's bounds may overlap its rivals': see `BestArmResult.upper`.

    Args:
        result: What `bandits.best_arm` returned, or an exception's `.partial`.
        names: What to call each arm. By default its number or, on a one-dimensional graph,
            its point.
        label: The outcome's name and units. By default, "outcome" and what is measured of it.
        ax: The axes to draw on. By default, a new figure's. The draws get a twin of it.
    """
    count = len(instance_of("result", result, BestArmResult).counts)
    titles = None if names is None else canvas.checked_names(names, count, "arms")
    points = None if result.graph is None else result.graph.points
    on_a_line = titles is None and points is not None and points.shape[1] == 1
    places = array(points)[:, 0] if on_a_line and points is not None else np.arange(count)
    counts, values, lower, upper = map(
        array, (result.counts, result.values, result.lower, result.upper)
    )
    drawn = counts > 0
    measure = canvas.risk_name(result.risk)
    if label is None:
        label = "mean outcome" if is_mean(result.risk) else f"outcome ({measure})"

    ax = canvas.axes(ax)
    colour, thickness = canvas.BLUE, 1.5 if count <= 100 else 0.3
    ax.vlines(places[drawn], lower[drawn], upper[drawn], color=(colour, 0.6), linewidth=thickness)
    [dots] = ax.plot(places, values, "o", color=colour, markersize=5 if count <= 100 else 2)
    [star] = ax.plot(places[result.arm], values[result.arm], **canvas.STAR)
    bottom, top = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    ax.set_ylim(bottom - (top - bottom) / 3, top)
    ax.set_ylabel(canvas.as_typed(label), y=0.625)
    _draw_counts(ax, places, counts)
    if titles is not None:
        canvas.name_ticks(ax.xaxis, places, titles)
    else:
        ax.locator_params("x", integer=not on_a_line)
        ax.set_xlabel("point" if on_a_line else "arm")
    bounds = f"{measure}, {canvas.percent(1 - result.delta)} bounds"
    canvas.legend(ax, [(dots, bounds), (star, _verdict(result, titles))])
    return ax


def graph(
    result: BestArmResult,
    *,
    names: Iterable[Any] | None = None,
    label: str = "mean outcome",
    ax: "Axes | None" = None,
) -> "Axes":
    """The arms on their graph: a node's colour is its mean, and its area grows with its draws.

    A ring marks each arm whose upper bound reaches the highest lower bound. Nodes lie at the
    graph's `points` if those are two-dimensional. The arguments are those of `arms`.
    """
    if (network := instance_of("result", result, BestArmResult).graph) is None:
        raise ValueError("The result has no graph; draw it with plots.arms(result).")
    count = len(network)
    titles = None if names is None else canvas.checked_names(names, count, "arms")
    places, counts = positions(network), array(result.counts)
    areas = min(500, 20_000 / count) * (0.2 + 0.8 * counts / max(counts.max(), 1))
    in_the_running = (result.upper >= result.lower.max()).cpu().numpy()

    ax = canvas.axes(ax)
    edges = places[np.argwhere(np.triu(array(network.adjacency)))]
    lines = canvas.matplotlib("collections").LineCollection
    ax.add_collection(lines(edges, colors="0.8", linewidths=0.7, zorder=1))
    across, up = places.T
    nodes = ax.scatter(across, up, areas, array(result.means), plotnonfinite=True, zorder=2)
    ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "zorder": 3}
    ax.scatter(across[in_the_running], up[in_the_running], areas[in_the_running], **ring)
    [star] = ax.plot(*places[result.arm], **canvas.STAR)
    if count <= _MOST_NAMED:
        for name, place, area in zip(titles or range(count), places, areas, strict=True):
            ax.annotate(
                canvas.as_typed(canvas.shortened(name, 20)),
                place,
                xytext=(0, 2 + max(area**0.5, 10) / 2),
                textcoords="offset points",
                ha="center",
                fontsize="x-small",
            )
    room = 0.08 * np.ptp(places, axis=0)  # as data, since an equal aspect may use up margins
    ax.update_datalim([places.min(0) - room, places.max(0) + room])
    if network.points is None or network.points.shape[1] != 2:
        ax.set(xticks=[], yticks=[])
        ax.set_aspect("equal", adjustable="datalim")
    ax.figure.colorbar(nodes, ax=ax, label=canvas.as_typed(label))
    dot = {"marker": "o", "linestyle": ""}
    sizes = f"area: {counts.min():,.0f} to {counts.max():,.0f} draws"
    entries = [
        (star, _verdict(result, titles)),
        (canvas.key_line(color=canvas.GREY, **dot), sizes),
        (canvas.key_line(color="black", mfc="none", **dot), "its bounds allow it to be best"),
    ]
    canvas.legend(ax, entries)
    return ax


def _draw_counts(ax: "Axes", places: np.ndarray, counts: np.ndarray) -> None:
    """Bars in the bottom quarter, with a scale of their own on the right."""
    twin: Any = ax.twinx()
    gaps = np.diff(np.unique(places))
    half = 0.4 * (gaps.min() if len(gaps) else 1)
    corners = canvas.rectangles(
        np.column_stack([places - half, 0 * counts]), np.column_stack([places + half, counts])
    )
    twin.add_collection(canvas.matplotlib("collections").PolyCollection(corners, color="0.7"))
    twin.autoscale_view()
    most = max(int(counts.max()), 1)
    twin.set_ylim(0, 4.4 * most)
    twin.set_yticks([0, most], ["0", f"{most:,}"])
    twin.set_ylabel("draws", y=0.115)


def _verdict(result: BestArmResult, titles: list[str] | None) -> str:
    name = f"arm {result.arm}" if titles is None else titles[result.arm]
    return f"{name}: {'certified' if result.certified else 'not certified'}"
