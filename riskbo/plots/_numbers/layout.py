"""Places in the plane for a graph's nodes."""

import numpy as np

from riskbo.bandits import Graph
from riskbo.plots._numbers.output import array

_PIVOTS = 50
_MOST_STEPS = 300
_MOST_WORK = 2e8  # pairs of nodes, over all steps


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
