import math

import numpy as np
import pytest
import torch
from scipy import sparse

from benchmarks.best_arm import bump
from riskbo.bandits import Graph

EDGES = [[0.0, 2, 0], [2, 0, 1], [0, 1, 0]]


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        sparse.csr_matrix,
        sparse.coo_array,
        lambda edges: torch.tensor(edges).long().to_sparse(),
        lambda edges: torch.tensor(edges).to_sparse_csr(),
        lambda edges: np.array(edges) + np.eye(3),
    ],
)
def test_every_form_of_adjacency_gives_the_same_graph(form):
    graph = Graph(form(EDGES), smoothness=1)
    assert graph.adjacency.tolist() == EDGES
    assert graph.roughness([[0, 1, 4], [1, 1, 1]]).tolist() == [2 * 1 + 9, 0]
    assert repr(graph) == "Graph(nodes=3, edges=2, smoothness=1)"


def test_the_graph_keeps_its_own_copy():
    adjacency = torch.ones(2, 2)
    graph = Graph(adjacency, smoothness=1)
    assert adjacency.tolist() == [[1, 1], [1, 1]]
    assert graph.adjacency.dtype == torch.float32


def test_grid_roughness_approaches_the_integral_of_the_squared_gradient():
    means, grid = bump(200, smoothness=10)
    assert grid.roughness(means) == pytest.approx(5 * math.sqrt(math.pi), rel=2e-3)
    plane = Graph.from_grid([[0, 0], [2, 0.5]], [40, 25], smoothness=1)
    slope = plane.points @ torch.tensor([3.0, 4.0], dtype=torch.float64)
    assert plane.roughness(slope) == pytest.approx(25, rel=0.04)


def test_grid_points_run_last_axis_fastest_and_a_flat_axis_has_one():
    grid = Graph.from_grid([[0, 5, 0], [1, 5, 2]], 2, smoothness=1)
    assert grid.points.tolist() == [[0, 5, 0], [0, 5, 2], [1, 5, 0], [1, 5, 2]]
    assert grid.adjacency[0].tolist() == [0, 0.5, 2, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Graph([[0, 1], [0, 0]], smoothness=1), r"symmetric, but \[0, 1\] is 1"),
        (lambda: Graph([[0, -1], [-1, 0]], smoothness=1), r"adjacency\[0, 1\] is -1"),
        (lambda: Graph([[0, math.nan], [1, 0]], smoothness=1), r"adjacency\[0, 1\] is nan"),
        (lambda: Graph([[0, 1, 1]], smoothness=1), r"shape \(1, 3\)"),
        (lambda: Graph(sparse.eye_array(10**6), smoothness=1), "1,000,000 nodes"),
        (lambda: Graph(EDGES, smoothness=0), "smoothness must be above 0"),
        (lambda: Graph(EDGES, smoothness=1, points=[[0], [1]]), r"points has shape \(2, 1\)"),
        (lambda: Graph(EDGES, smoothness=1).roughness([0, 1]), r"values has shape \(2,\)"),
        (lambda: Graph.from_grid([[0], [1]], 1, smoothness=1), "size must be at least 2"),
        (lambda: Graph.from_grid([[0], [1]], [3, 3], smoothness=1), "bounds has 1 axes"),
        (lambda: Graph.from_grid([[0] * 6, [1] * 6], 10, smoothness=1), "1,000,000 nodes"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
