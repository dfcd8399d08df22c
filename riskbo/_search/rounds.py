"""Large batches, several trials at a time: a round needs one search and one update."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from riskbo._search.batch import BatchBuilder
from riskbo._search.search import Goal, Search, is_feasible

MOST_IN_TURN = 8  # trials; up to this many are picked one at a time
_MOST_IN_ROUND = 256
_MOST_OUTCOMES = 2**20  # trials times scenarios, in one round
_SPARE = 2  # candidates for each place in a round
# Each candidate counts as observed, whether or not it is then taken. This much more noise, as a
# share of its variance, keeps close candidates from seeming to reveal a slope.
_NUGGET = 0.1
_LEAST_LEFT = 0.3  # of a trial's variance, once the better ones in its round are observed
_RETRIES = 8


def round_size(batch: BatchBuilder, placed: int, count: int) -> int:
    """The next round's, once `placed` of `count` are in. Later trials matter less, so it grows."""
    most = min(_MOST_IN_ROUND, _MOST_OUTCOMES // len(batch.pending.posterior.weights))
    return max(1, min(max(count // 16, placed // 2), most, count - placed))


def add_best(
    batch: BatchBuilder,
    search: Search,
    goal: Goal,
    size: int,
    *,
    to_beat: float = -math.inf,
    clash: Callable[[Tensor], Tensor] | None = None,
) -> int:
    """Add up to `size` new trials of high upper bound, which `goal` ranks; say how many.

    Picking in turn would shrink a design's bound by the trials before it. Here one Cholesky
    factor, in order of rank, says how much would be left of each candidate's variance.

    Args:
        batch: The batch, whose posterior must have a `trial_covariance`.
        search: Finds the candidates.
        goal: One problem: an upper bound under the batch's posterior as it now is.
        size: The most to add.
        to_beat: The rank that a design must pass.
        clash: From k designs to which pairs may not both be taken. By default, the same ones.
    """
    posterior, wanted = batch.pending.posterior, _SPARE * size + search.restarts
    designs, ranks = search.many(goal, wanted, posterior.outcomes.cost())
    kept = _unopposed(clash(designs) if clash else batch.are_same(designs, designs))
    places = (~kept).long().argsort(stable=True)[:wanted]
    designs, ranks = designs[places], ranks[places]
    rows, usable = batch.scenarios(designs)
    usable &= kept[places] & (ranks > to_beat) & (is_feasible(ranks) == is_feasible(ranks[0]))

    covariance = posterior.outcomes.trial_covariance(posterior.outcomes.trials(designs, rows))
    left = _variance_left(covariance.double(), posterior.outcomes.noise, usable)
    doubts = (ranks - posterior.bound(designs, 0)).where(is_feasible(ranks), 0.0)
    scores = (ranks - doubts * (1 - left.sqrt())).where(usable & (left > _LEAST_LEFT), -torch.inf)
    top, places = scores.topk(min(size, len(scores)))
    places = places[top.isfinite()]
    return int(batch.add_distinct(designs[places], rows[places]).sum())


def _unopposed(clashes: Tensor) -> Tensor:
    """Which of k candidates, best first, clash with no better one that is kept.

    Each pass corrects the last, and an odd number never keeps too many.
    """
    clashes, kept = clashes.tril(-1), torch.ones_like(clashes[0])
    for _ in range(5):
        kept = ~(clashes & kept).any(-1)
    return kept


def _variance_left(covariance: Tensor, noise: float, counts: Tensor) -> Tensor:
    """The share of each trial's variance that would outlast those before it that `counts`."""
    covariance = covariance.where(counts & counts.unsqueeze(-1), 0.0)
    variance = (covariance.diagonal().clamp_min(0) + noise).where(counts, 1.0)
    covariance.diagonal().copy_(variance * (1 + _NUGGET))
    factor, failed = torch.linalg.cholesky_ex(covariance)
    left = factor.diagonal().square() / variance - _NUGGET
    return left.clamp(0, 1).where(failed == 0, 1.0)  # only rounding can make it fail


def add_each(batch: BatchBuilder, candidates: Tensor, reserve: Callable[[], Tensor]) -> None:
    """`add_first_fresh` for each of p lists of `k x d` designs, with their scenarios at once."""
    tried = candidates.new_zeros(candidates.shape[:2], dtype=torch.bool)
    for _ in range(_RETRIES):
        place = (~tried).long().argmax(-1)
        designs = candidates.take_along_dim(place.view(-1, 1, 1), 1)
        rows, fresh = batch.scenarios(designs.squeeze(1), side_by_side=True)
        # One that only clashed with another in this round may have a scenario left.
        tried |= batch.are_same(candidates, designs).squeeze(-1) & ~fresh.unsqueeze(-1)
        waiting = (~batch.add_distinct(designs.squeeze(1), rows, fresh)).nonzero().squeeze(-1)
        if not len(waiting):
            return
        candidates, tried = candidates[waiting], tried[waiting]
    for own in candidates:
        batch.add_first_fresh(own, reserve)
