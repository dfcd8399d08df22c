"""Which arms are alike, and how alike."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import box, float_tensor, positive_number, whole_number
from riskbo._display import Readable
from riskbo.bandits._arms.families import Bounded, Family, Gaussian

_MOST_NODES = 5_000  # each test decomposes a dense K x K matrix


class Graph(Readable):
    """The claim that joined arms have close means: μᵀLμ = Σ_edges weight (μ_x − μ_y)² <= R.

    L is the Laplacian and each edge counts once (Kocák and Garivier, 2020).

    Args:
        adjacency: K x K symmetric edge weights, 0 or more: a tensor or array, dense or sparse
            (torch or SciPy). The diagonal is ignored.
        smoothness: R. Too small a value, or one fitted to the same draws, voids the guarantee.
        points: K x d positions of the nodes, for your own use and for drawing.
    """

    def __init__(self, adjacency: Any, *, smoothness: float, points: Any = None) -> None:
        self._smoothness = positive_number("smoothness", smoothness)
        self._adjacency = _checked_adjacency(adjacency)
        self._points = None
        if points is not None:
            self._points = float_tensor("points", points).to(self._adjacency.device)
            if self._points.ndim != 2 or len(self._points) != len(self):
                raise ValueError(
                    f"points has shape {tuple(self._points.shape)}; "
                    f"pass one row for each node, {len(self)} x d."
                )

    @classmethod
    def from_grid(cls, bounds: Any, size: int | Sequence[int], *, smoothness: float) -> "Graph":
        """A regular grid over a box, ends included, in which arm i is `points[i]`.

        Neighbours a step s apart are joined with weight (volume of a cell) / s², so that μᵀLμ
        approximates ∫‖∇f‖² however fine the grid. The guarantee covers the grid's points only.
        The last axis runs fastest.

        Args:
            bounds: 2 x d, lower row first. An axis of zero width gets one point.
            size: The points along each axis: one number, or d numbers.
            smoothness: An upper bound on ∫‖∇f‖² over the box.
        """
        bounds = box(bounds)
        ends = bounds.T.tolist()
        sizes: list[Any] = list(size) if isinstance(size, Sequence) else [size] * len(ends)
        if len(sizes) != len(ends):
            raise ValueError(
                f"size is {size!r} but bounds has {len(ends)} axes; "
                "pass one number, or one for each axis."
            )
        shape = [
            1 if low == high else whole_number("size", count, minimum=2)
            for (low, high), count in zip(ends, sizes, strict=True)
        ]
        _check_node_count(math.prod(shape))
        ticks = [
            torch.linspace(low, high, count, dtype=bounds.dtype, device=bounds.device)
            for (low, high), count in zip(ends, shape, strict=True)
        ]
        points = torch.cartesian_prod(*ticks).reshape(-1, len(ends))
        steps = {
            axis: (high - low) / (shape[axis] - 1)
            for axis, (low, high) in enumerate(ends)
            if low < high
        }
        nodes = torch.arange(len(points), device=bounds.device).reshape(shape)
        edges = bounds.new_zeros(len(points), len(points))
        for axis, step in steps.items():
            line = nodes.movedim(axis, 0)
            edges[line[:-1], line[1:]] = math.prod(steps.values()) / step**2
        return cls(edges + edges.T, smoothness=smoothness, points=points)

    @property
    def adjacency(self) -> Tensor:
        """The edge weights: dense, K x K, with a zero diagonal."""
        return self._adjacency

    @property
    def smoothness(self) -> float:
        """R, the most that `roughness` of the true means may be."""
        return self._smoothness

    @property
    def points(self) -> Tensor | None:
        """The nodes' positions, K x d, if they have any."""
        return self._points

    def roughness(self, values: Any) -> Tensor:
        """fᵀLf, `(..., K) -> (...)`: the least `smoothness` that admits these values."""
        values = float_tensor("values", values)
        if values.shape[-1:] != (len(self),):
            raise ValueError(
                f"values has shape {tuple(values.shape)}; put one value for each of the "
                f"{len(self)} nodes in its last dimension."
            )
        weights = self._adjacency.to(values).triu()
        first, second = weights.nonzero(as_tuple=True)
        return (values[..., first] - values[..., second]).square() @ weights[first, second]

    def __len__(self) -> int:
        return len(self._adjacency)

    def _summary(self) -> dict[str, Any]:
        edges = int(self._adjacency.count_nonzero()) // 2
        return {"nodes": len(self), "edges": edges, "smoothness": self._smoothness}


def _check_node_count(count: int) -> None:
    if not 2 <= count <= _MOST_NODES:
        raise ValueError(
            f"The graph has {count:,} nodes; pass one with 2 to {_MOST_NODES:,}. For a finer "
            "search of a box, use bandits.maximize."
        )


def _checked_adjacency(adjacency: Any) -> Tensor:
    scipy_sparse = hasattr(adjacency, "toarray")
    weights: Any = adjacency if scipy_sparse else float_tensor("adjacency", adjacency)
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1]:
        raise ValueError(
            f"adjacency has shape {tuple(weights.shape)}; pass a square matrix, K x K for K arms."
        )
    _check_node_count(weights.shape[0])  # before a sparse matrix is made dense
    dense = float_tensor("adjacency", weights.toarray()) if scipy_sparse else weights.to_dense()
    dense = dense.detach().clone().fill_diagonal_(0)
    if (invalid := ~dense.isfinite() | (dense < 0)).any():
        row, column = invalid.nonzero()[0].tolist()
        raise ValueError(
            f"adjacency[{row}, {column}] is {float(dense[row, column]):g}; every weight must be "
            "finite and 0 or more, with 0 for no edge."
        )
    if (lopsided := ~dense.isclose(dense.T, atol=0)).any():
        row, column = lopsided.nonzero()[0].tolist()
        raise ValueError(
            f"adjacency must be symmetric, but [{row}, {column}] is {float(dense[row, column]):g} "
            f"and [{column}, {row}] is {float(dense[column, row]):g}; give each edge both ways."
        )
    return (dense + dense.T) / 2


def check_graph(graph: Any, arms: int, family: Family | Bounded) -> None:
    """Refuse a graph that does not go with these arms. None, for no graph, passes."""
    if graph is None:
        return
    if not isinstance(graph, Graph):
        raise TypeError(
            f"graph must be a Graph, not a {type(graph).__name__}; "
            "pass bandits.Graph(adjacency, smoothness=...)."
        )
    if len(graph) != arms:
        raise ValueError(f"graph has {len(graph)} nodes for {arms} arms; give each arm one node.")
    if not isinstance(family, Gaussian):
        raise ValueError(
            f"A graph needs Gaussian noise, not family={family!r}; "
            "leave the graph out, or pass family=bandits.Gaussian(sigma=...)."
        )
