"""The likelihood-ratio statistic between the leader and each rival."""

from typing import NamedTuple

import torch
from torch import Tensor

from riskbo.bandits._arms.families import Family


class Evidence(NamedTuple):
    """Z = N_a d(m_a, λ) + N_b d(m_b, λ + ε) at its least, term by term. Each is runs x K."""

    from_leader: Tensor
    from_rival: Tensor
    total: Tensor  # infinite in the leader's own column, which no minimum should pick


def evidence(
    family: Family, means: Tensor, counts: Tensor, leader: Tensor, epsilon: float
) -> Evidence:
    """The log likelihood ratio against "this rival beats the leader by more than epsilon".

    Args:
        family: The noise model.
        means: runs x K.
        counts: runs x K, positive; draws, or weights.
        leader: runs x 1, an arm of highest mean.
        epsilon: The shortfall that does not matter.
    """
    top, top_count = means.gather(-1, leader), counts.gather(-1, leader)
    upset = family._upset(top, means, counts / (counts + top_count), epsilon)
    from_leader = top_count * family._divergence(top, upset)
    from_rival = counts * family._divergence(means, upset + epsilon)
    total = (from_leader + from_rival).scatter(-1, leader, torch.inf)
    return Evidence(from_leader, from_rival, total)
