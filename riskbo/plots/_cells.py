"""The picture of a tree search."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._checks import one_of
from riskbo.bandits import FindUnsafeResult, MaximizeResult
from riskbo.plots import _canvas as canvas
from riskbo.plots._numbers.cells import flattened

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
