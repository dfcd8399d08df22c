"""The problems on which best-arm identification is measured and tested."""

import torch

from riskbo.bandits import Graph

# Table 1 of Garivier's "The complexity of optimizing noisy functions on graphs" (2021):
# Bernoulli means, and epsilon.
TABLE_ONE = {
    "f1": ((0.2, 0.4, 0.5, 0.55, 0.7), 0.1),
    "f2": ((0.4, 0.5, 0.6, 0.7, 0.75, 0.8), 0.15),
    "f3": ((0.2, 0.3, 0.45, 0.55, 0.6, 0.6), 0.1),
}


def cliques() -> tuple[torch.Tensor, Graph]:
    """Three separate groups of ten near-tied arms."""
    means = [level + 0.005 * rank for level in (0, 0.5, 1) for rank in range(10)]
    adjacency = torch.block_diag(*torch.ones(3, 10, 10, dtype=torch.float64))
    return torch.tensor(means, dtype=torch.float64), Graph(adjacency, smoothness=0.1)


def bump(nodes: int, *, smoothness: float) -> tuple[torch.Tensor, Graph]:
    """exp(−(x − 0.3)² / 0.02) on a grid over [0, 1]. Its ∫f′² is 8.86."""
    grid = Graph.from_grid([[0], [1]], nodes, smoothness=smoothness)
    return (-(grid.points[:, 0] - 0.3).square() / 0.02).exp(), grid


def path() -> tuple[torch.Tensor, Graph]:
    """The bump on 50 nodes joined by edges of weight 1."""
    means, grid = bump(50, smoothness=1)
    return means, Graph(grid.adjacency > 0, smoothness=0.2)
