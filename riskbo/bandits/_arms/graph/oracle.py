"""The best-response oracle: the nearest smooth means under which a candidate is wrong."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from riskbo.bandits._arms.graph.graph import Graph

# The search for ln(γ x the largest eigenvalue), which ends within 3e-7 of the root.
_LOG_FLOOR, _LOG_WIDTH, _HALVINGS = -20.0, 70.0, 28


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
