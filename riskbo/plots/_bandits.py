"""Pictures of the search for a best arm, and of a tree search."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._checks import instance_of, one_of, whole_number
from riskbo.bandits import BestArmResult, FindUnsafeResult, Graph, MaximizeResult, TreeCells
from riskbo.plots import _canvas as canvas
from riskbo.plots._canvas import array
from riskbo.risk import is_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 40  # nodes
_PIVOTS = 50
_MOST_STEPS = 300
_MOST_WORK = 2e8  # pairs of nodes, over all steps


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


def positions(graph: Graph) -> np.ndarray:
    """`K x 2`: the graph's own points if they are planar, or else as far apart as their paths."""
    if graph.points is not None and graph.points.shape[1] == 2:
        return array(graph.points)
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(array(graph.adjacency) > 0, directed=False, unweighted=True)
    joined = np.isfinite(hops)
    hops[~joined] = hops[joined].max() + 1.5
    return _relaxed(_scaled(hops), hops)


def _scaled(hops: np.ndarray) -> np.ndarray:
    """Classical scaling from a few pivots: it finds the overall shape, but stacks like nodes."""
    pivots = np.linspace(0, len(hops) - 1, min(len(hops), _PIVOTS)).astype(int)
    squares = hops[:, pivots] ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    basis, spectrum, _ = np.linalg.svd(squares, full_matrices=False)
    places = basis[:, :2] * np.sqrt(spectrum[:2])
    jitter = np.random.default_rng(0).normal(scale=0.1, size=places.shape)
    return places * hops.max() / np.ptp(places) + jitter


def _relaxed(places: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Lower the stress Σ (distance / hops − 1)², by moving nodes halfway to their best places."""
    from scipy.spatial.distance import cdist

    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = inverse**2
    totals = weights.sum(1, keepdims=True)
    for _ in range(min(_MOST_STEPS, int(_MOST_WORK / hops.size))):
        push = inverse / cdist(places, places).clip(min=1e-9)
        best = (weights @ places + push.sum(1, keepdims=True) * places - push @ places) / totals
        places = (places + best) / 2
    return places


def cells(
    result: MaximizeResult | FindUnsafeResult,
    *,
    dims: Iterable[int] | None = None,
    color: str | None = None,
    names: Iterable[str] | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The cells of a tree search, and the point that it found.

    Fine cells lie over coarse ones, and a box with more axes is projected.

    Args:
        result: What `bandits.maximize` or `bandits.find_unsafe` returned, or a `.partial`.
        dims: The box's axes to show: two for a map, or one against the depth. By default, the
            first two that are not held fixed.
        color: `"depth"`, the default for a map, or `"mean"`, the default for one axis. A cell's
            mean may rest on one run, and the search chose by it, so the highest are too high.
        names: What to call each of the box's d axes.
        label: The outcome's name and units.
        ax: The axes to draw on. By default, a new figure's.
    """
    if not isinstance(result, MaximizeResult | FindUnsafeResult):
        raise TypeError(
            f"result is of type {type(result).__name__}; pass what bandits.maximize or "
            "bandits.find_unsafe returned."
        )
    point = result.x.tolist()
    names = [f"x[{dim}]" for dim in range(len(point))] if names is None else names
    titles = canvas.checked_names(names, len(point), "axes")
    flat = flattened(result.cells, dims)
    default = "mean" if len(flat.dims) == 1 else "depth"
    by_mean = one_of("color", default if color is None else color, ["depth", "mean"]) == "mean"
    if isinstance(result, MaximizeResult):
        value, outcome = result.value, "mean outcome"
    else:
        value, outcome = result.probability, "share of runs that turned unsafe"
    outcome = outcome if label is None else label

    ax = canvas.axes(ax)
    tiles = canvas.matplotlib("collections").PolyCollection(
        canvas.rectangles(flat.lower, flat.upper),
        array=flat.mean if by_mean else flat.depth,
        rasterized=True,
    )
    if not by_mean and len(tried := flat.depth[~np.isnan(flat.mean)]):
        tiles.set_clim(vmin=tried.min())  # a search may start deep, and cover all shallower cells
    ax.add_collection(tiles)
    ax.margins(0)
    ax.set_xlabel(canvas.as_typed(titles[flat.dims[0]]))
    if len(flat.dims) == 1:
        tiles.set(edgecolor="face", linewidth=1)  # or deep cells would be too thin to see
        ax.invert_yaxis()
        ax.locator_params("y", integer=True)
        ax.set_ylabel("depth")
        height = flat.upper[:, 1].max()
    else:
        tiles.set(edgecolor=("white", 0.35), linewidth=0.3)
        ax.set_ylabel(canvas.as_typed(titles[flat.dims[1]]))
        height = point[flat.dims[1]]
    # Hollow, since the finest cells lie under it.
    ring: dict[str, Any] = {
        "markerfacecolor": "none",
        "markeredgecolor": canvas.RED,
        "markeredgewidth": 2,
    }
    [found] = ax.plot(point[flat.dims[0]], height, "o", markersize=14, clip_on=False, **ring)
    ticks = None if by_mean else canvas.matplotlib("ticker").MaxNLocator(integer=True)
    title = canvas.as_typed(outcome) if by_mean else "depth: where the search looked closely"
    ax.figure.colorbar(tiles, ax=ax, label=title, ticks=ticks)
    figures = canvas.estimate(value, *result.interval)
    words = f"{outcome}, in {result.fresh_runs:,} fresh runs here:\n{figures}"
    canvas.legend(ax, [(found, words if result.fresh_runs else "best so far")], columns=1)
    return ax


@dataclass(frozen=True)
class FlatCells:
    """In the order of drawing. With one axis, a cell's second coordinate is its depth."""

    dims: list[int]
    lower: np.ndarray  # n x 2
    upper: np.ndarray
    depth: np.ndarray
    mean: np.ndarray


def flattened(cells: TreeCells, dims: Any = None) -> FlatCells:
    lower, upper, depth, mean = map(array, (cells.lower, cells.upper, cells.depth, cells.mean))
    if dims is None:
        dims = np.flatnonzero(upper.max(0) > lower.min(0))[:2].tolist() or [0]
    dims = _checked_dims(dims, lower.shape[1])
    lower, upper = lower[:, dims], upper[:, dims]
    if len(dims) == 1:
        lower, upper = np.column_stack([lower, depth - 0.5]), np.column_stack([upper, depth + 0.5])
    # Fine cells go over coarse ones, and of those that a projection stacks, the highest on top.
    order = np.lexsort((np.nan_to_num(mean, nan=-np.inf), depth))
    return FlatCells(dims, lower[order], upper[order], depth[order], mean[order])


def _checked_dims(dims: Any, size: int) -> list[int]:
    if not isinstance(dims, Iterable):
        raise TypeError(f"dims must list one or two axes, such as [0, 1], not {dims!r}.")
    listed = [whole_number("Each of dims", dim) for dim in dims]
    if len(listed) not in (1, 2) or len(set(listed) & set(range(size))) < len(listed):
        raise ValueError(
            f"dims is {listed!r}; list one or two different axes from 0 to {size - 1}."
        )
    return listed
