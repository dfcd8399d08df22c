"""Arms on a graph: the smoothness claim, its best-response oracle, and the best weights.

The best weights maximise h(w), the oracle's least cost, which is concave. Each response g gives a
vector c = (f − g)² / 2σ² with h(w) <= wᵀc for all w.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import box, float_tensor, positive_number, whole_number
from riskbo._display import Readable
from riskbo.bandits._families import Bounded, Family, Gaussian

_MOST_NODES = 5_000  # each test decomposes a dense K x K matrix

# The search for ln(γ x the largest eigenvalue), which ends within 3e-7 of the root.
_LOG_FLOOR, _LOG_WIDTH, _HALVINGS = -20.0, 70.0, 28

_SPREAD = 1e-6  # this much weight is shared equally, since the oracle divides by each weight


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


class Responses(NamedTuple):
    """The answers to one call of the oracle. A cost is Σ w (f − g)² / 2σ²."""

    costs: Tensor  # runs x K, never above the truth; infinite for the candidate or if impossible
    alternatives: Tensor  # runs x K x K: each rival's g, feasible where its cost is finite
    misfit: Tensor  # runs x 1: the cost of making the values smooth, and no more
    projection: Tensor  # runs x K: the g that does so


@dataclass(frozen=True, kw_only=True)
class Oracle:
    """Minimises Σ w (f − g)² / 2σ² subject to gᵀLg <= R and g_rival − g_candidate >= ε."""

    laplacian: Tensor
    component: Tensor  # each node's connected component
    components: int
    smoothness: float
    sigma: float
    epsilon: float

    @classmethod
    def on(cls, graph: Graph, sigma: float, epsilon: float, device: torch.device) -> "Oracle":
        from scipy.sparse.csgraph import connected_components

        adjacency = graph.adjacency.to(device, torch.float64)
        count, labels = connected_components((adjacency > 0).cpu().numpy(), directed=False)
        return cls(
            laplacian=adjacency.sum(-1).diag() - adjacency,
            component=torch.as_tensor(labels, dtype=torch.long, device=device),
            components=count,
            smoothness=graph.smoothness,
            sigma=sigma,
            epsilon=epsilon,
        )

    def __call__(self, values: Tensor, weights: Tensor, candidate: Tensor) -> Responses:
        """Solve for all rivals at once; values and weights are runs x K, candidate runs x 1.

        In the eigenbasis of W^(−1/2) L W^(−1/2), with eigenvalues ℓ, the values are p and the
        rival's lead is qᵀz. For a multiplier γ on smoothness the minimiser is
        z = (p + νq) / (1 + γℓ), with ν >= 0 the least that gives a lead of ε. Its roughness
        falls as γ rises, so γ is found by bisection. The candidate's own row has q = 0, and
        yields the projection on the smooth set.
        """
        arms = values.shape[-1]
        nodes = torch.arange(arms, device=values.device)
        root = weights.sqrt().unsqueeze(-1)
        spectrum, vectors = torch.linalg.eigh(self.laplacian / (root * root.mT))
        # Exactly one eigenvalue for each component is 0.
        spectrum = (spectrum.clamp(min=0) * (nodes >= self.components)).unsqueeze(-2)
        basis = vectors / root
        offset = values.mean(-1, keepdim=True)  # changes nothing but the rounding
        p = (values - offset).unsqueeze(-2) @ (vectors * root)
        own_row = candidate.unsqueeze(-1).expand(-1, 1, arms)
        q = basis - basis.gather(-2, own_row)
        qp, qq = q * p, q.square()
        is_candidate = nodes == candidate

        def minimiser(gamma: Tensor) -> tuple[Tensor, Tensor]:
            """z, and how far its roughness is above R."""
            shrink = (gamma * spectrum).add_(1).reciprocal_()
            lead, gain = ((term * shrink).sum(-1, keepdim=True) for term in (qp, qq))
            nu = ((self.epsilon - lead) / gain).clamp(min=0).where(gain > 0, 0.0)
            z = torch.addcmul(p, nu, q).mul_(shrink)
            return z, z.square() @ spectrum.mT - self.smoothness

        zero = torch.zeros_like(root)
        unit = spectrum.amax(-1, keepdim=True)
        high, width = zero + (_LOG_FLOOR + _LOG_WIDTH), _LOG_WIDTH
        for _ in range(_HALVINGS):
            width /= 2
            middle = high - width
            high = middle.where(minimiser(middle.exp() / unit)[1] <= 0, high)
        gamma = zero.where(minimiser(zero)[1] <= 0, high.exp() / unit)
        z, excess = minimiser(gamma)
        # The dual value is a lower bound at any γ, so an inexact root cannot stop a run early.
        dual = (z - p).square().sum(-1, keepdim=True) + gamma * excess
        costs = dual.squeeze(-1).clamp(min=0) / (2 * self.sigma**2)
        alternatives = z @ basis.mT + offset.unsqueeze(-1)

        # Within a component no smooth g has a gap above √(R x effective resistance).
        resistance = (qq / spectrum).where(spectrum > 0, 0.0).sum(-1)
        joined = self.component == self.component.take(candidate)
        impossible = joined & (self.epsilon**2 > self.smoothness * resistance)
        return Responses(
            costs=costs.masked_fill(impossible | is_candidate, torch.inf),
            alternatives=alternatives,
            misfit=costs.gather(-1, candidate),
            projection=alternatives.gather(-2, own_row).squeeze(-2),
        )


class Solution(NamedTuple):
    weights: Tensor  # K
    rate: float  # h(weights)
    ceiling: float  # no weights have a higher rate


def _probe(oracle: Oracle, values: Tensor, weights: Tensor) -> tuple[float, Tensor]:
    """h(weights), and the vector c of each possible rival, cheapest first."""
    row = values.unsqueeze(0)
    responses = oracle(row, weights.unsqueeze(0), row.argmax(-1, keepdim=True))
    costs, order = responses.costs.squeeze(0).sort()
    alternatives = responses.alternatives.squeeze(0)[order[costs.isfinite()]]
    best, second = values.topk(2).values.tolist()
    tied = best == second and oracle.epsilon == 0  # rounding would leave a cost just above 0
    return 0.0 if tied else float(costs[0]), (values - alternatives).square() / (
        2 * oracle.sigma**2
    )


def _positive(weights: Tensor) -> Tensor:
    return (1 - _SPREAD) * weights / weights.sum() + _SPREAD / len(weights)


def mirror_ascent(oracle: Oracle, values: Tensor, *, steps: int) -> Solution:
    """The mean of `steps` exponentiated-gradient steps (Kocák and Garivier, 2020)."""
    weights = _positive(torch.ones_like(values))
    rate, cuts = _probe(oracle, values, weights)
    if rate in (0, math.inf):  # then it is so for all weights
        return Solution(weights, rate, rate)
    steepest = float(values.max() - values.min() + oracle.epsilon) ** 2 / (2 * oracle.sigma**2)
    scale = math.sqrt(2 * math.log(len(values)) / steps)
    gains, total = torch.zeros_like(values), weights
    for _ in range(steps - 1):
        gains = gains + cuts[0]
        weights = _positive((gains * (scale / steepest)).softmax(-1))
        total = total + weights
        _, cuts = _probe(oracle, values, weights)
    ceiling = float((gains + cuts[0]).max()) / steps
    return Solution(total / steps, _probe(oracle, values, total / steps)[0], ceiling)


def cutting_planes(oracle: Oracle, values: Tensor, *, steps: int, tolerance: float) -> Solution:
    """Kelley's method, until the rate is within `tolerance` of the ceiling or `steps` are spent.

    Each step asks the oracle halfway between the best weights so far and those that are best
    for the vectors c seen so far, which takes fewer steps than asking at the latter.
    """
    best = proposal = _positive(torch.ones_like(values))
    rate, cuts = _probe(oracle, values, best)
    if rate in (0, math.inf):  # then it is so for all weights
        return Solution(best, rate, rate)
    ceiling = math.inf
    for _ in range(steps):
        proposal, bound = _best_for_cuts(cuts / rate)
        ceiling = min(ceiling, bound * rate)
        query = _positive(best + proposal)
        query_rate, fresh = _probe(oracle, values, query)
        if query_rate > rate:
            best, rate = query, query_rate
        if ceiling <= (1 + tolerance) * rate:
            break
        # The programme's time grows with its rows, and cuts that its solution meets add nothing.
        cuts = torch.cat([cuts, fresh[fresh @ proposal < ceiling]])
    return Solution(best, rate, ceiling)


def _best_for_cuts(cuts: Tensor) -> tuple[Tensor, float]:
    """The w in the simplex that maximises the least wᵀc, and that value. Solved on the host."""
    from scipy.optimize import linprog

    # With x = w / value: minimise Σx subject to cᵀx >= 1. The solver refuses huge entries, and
    # the weight that a capped one needs is below the spread.
    matrix = cuts.clamp(max=1e10).cpu().numpy()
    rows, arms = matrix.shape
    solved = linprog(np.ones(arms), A_ub=-matrix, b_ub=-np.ones(rows), options={"presolve": False})
    if not solved.success:
        raise RuntimeError(f"The linear programme for the graph's weights failed: {solved.message}")
    weights = torch.as_tensor(solved.x / solved.fun, device=cuts.device)
    return weights.clamp(min=0), 1 / solved.fun
