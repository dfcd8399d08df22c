"""A batch of trials as it grows: each shrinks the posterior, and none comes twice if avoidable.

Up to eight trials are picked one at a time. More are placed in rounds, each of which needs one
search and one update of the posterior.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import torch
from torch import Tensor

from riskbo._posterior import PendingTrials, RiskConstraint
from riskbo._runtime import in_chunks
from riskbo._search import Domain, Effort, Goal, Search, is_feasible

MOST_IN_TURN = 8
_MOST_IN_ROUND = 256
_MOST_OUTCOMES = 2**20  # trials times scenarios, in one round
_STEPS_IN_ROUNDS = 8
_GROWTH = 3  # a round holds up to so many times the trials before it
_SPARE = 2  # candidates for each place in a round
# Each candidate counts as observed, whether or not it is then taken. This much more noise, as a
# share of its variance, keeps close candidates from seeming to reveal a slope.
_NUGGET = 0.1
_LEAST_LEFT = 0.3  # of a trial's variance, once the better ones in its round are observed
_RETRIES = 8
_AT_ONCE = 64  # designs of the reserve
# Several picks screen only the part of the pool where one of them could be.
_HOPEFUL_SHARE, _FEWEST_HOPEFUL, _REACH = 1 / 3, 256, 3.0  # the reach is in sd
_POOLS, _POOL_WORK = (256, 1024), 1.5e8  # designs, and multiplications

GoalGiven = Callable[[PendingTrials], Goal]


class Acquisition(Protocol):
    """What a batch needs of a `RiskAcquisition`."""

    def _pending(self) -> PendingTrials: ...

    def _fill(self, batch: "BatchDesigner") -> None: ...

    def _scenarios(
        self,
        pending: PendingTrials,
        X: Tensor,
        fresh: Tensor,
        *,
        is_batch: bool,
        runnable: Tensor | None,
        anywhere: bool,
    ) -> Tensor: ...


class BatchDesigner:
    """`size` trials in `domain`, which the acquisition scores and gives their scenarios.

    Args:
        acquisition: Fills the batch, when `finish` is called.
        domain: The designs that may be asked.
        size: How many trials.
        tried: The designs that have results, near which searches also start.
        generator: Draws the searches' pools.
        effort: How thorough each search is. By default, cheap models screen more designs.
        constraints: Limits that a design must have some hope of meeting.
        spent: Past trials that a repeat would add nothing to.
        runnable: From `b x d` designs to the `b x m` scenarios that they may be run in.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        domain: Domain,
        size: int,
        tried: Tensor | None,
        generator: torch.Generator,
        *,
        effort: Effort | None = None,
        constraints: Sequence[RiskConstraint] = (),
        spent: Tensor | None = None,
        runnable: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        self.domain, self.size, self.tried, self.missing = domain, size, tried, size
        self.pending = acquisition._pending().under(constraints)
        self._acquisition, self._generator = acquisition, generator
        self._effort = effort or _usual_effort(self.pending)
        self._spent, self._runnable, self._tolerance = spent, runnable, domain.tolerance()
        self._first, self._is_batch = self.pending, size > 1 or len(self.pending) > 0
        self._designs: list[Tensor] = []
        self._rows: list[Tensor] = []
        self._searches: dict[Domain, Search] = {}

    @torch.no_grad()
    def finish(self) -> tuple[Tensor, Tensor]:
        """Return the `q x d` designs, and their q scenarios."""
        self._acquisition._fill(self)
        return torch.cat(self._designs), torch.cat(self._rows)

    def search(self, domain: Domain | None = None) -> Search:
        """Another `domain` than the batch's is for exploring, and starts from no design tried."""
        domain = domain or self.domain
        if domain not in self._searches:
            tried = self.tried if domain is self.domain else None
            self._searches[domain] = Search(
                domain, self._first.posterior, tried, self._effort, self._generator
            )
        return self._searches[domain]

    def hopeful_search(self, width: float) -> Search:
        """The search, from only that part of its pool where one of several picks could be."""
        search = self.search()
        if search.exhaustive or len(search.pool) <= _FEWEST_HOPEFUL:
            return search
        goal = Goal.of_bound(self._first.posterior, _REACH, self.pending.constraints, width)
        return search.among_best(goal, max(_FEWEST_HOPEFUL, int(_HOPEFUL_SHARE * len(search.pool))))

    def in_rounds(self, count: int) -> bool:
        """Whether so many trials are placed several at a time."""
        return count > MOST_IN_TURN

    def round_size(self, placed: int, count: int) -> int:
        """Size the next round, once `placed` of `count` are in. Later trials matter less."""
        most = min(_MOST_IN_ROUND, _MOST_OUTCOMES // len(self.pending.posterior.weights))
        return max(1, min(max(count // 4, _GROWTH * placed), most, count - placed))

    def fill(self, goal_given: GoalGiven) -> None:
        """Add all missing trials, each the best by an upper bound given those before it."""
        if not (count := self.missing):
            return
        if not self.in_rounds(count):
            width = goal_given(self.pending).width
            search = self.search() if count == 1 else self.hopeful_search(width)
            for _ in range(count):
                self.add_first_fresh(search.best(goal_given(self.pending))[0][0], goal_given)
            return
        # A round takes designs from many hills and round them, so no one need be at a very peak.
        effort = replace(self._effort, steps=min(self._effort.steps, _STEPS_IN_ROUNDS))
        search = self.search().with_effort(effort)
        while self.missing:
            goal, size = goal_given(self.pending), self.round_size(count - self.missing, count)
            if not self.add_round(search, goal, size):
                # The best designs have had every useful scenario; the rest need no new search.
                candidates = search.best(goal)[0][0]
                for _ in range(size):
                    self.add_first_fresh(candidates, goal_given)

    def add_if_fresh(self, design: Tensor) -> bool:
        """Add a `1 x d` design, unless its trial would be a repeat."""
        return self._add_any(design, anywhere=False)

    def add_first_fresh(self, candidates: Tensor, reserve: GoalGiven) -> None:
        """Add the first of `k x d` designs, best first, whose trial would be a new one.

        Past them comes the search's whole pool, as `reserve` ranks it. If that is used up too, a
        result is repeated before a trial under way is.
        """
        if self.add_if_fresh(candidates[:1]) or self._add_any(candidates, anywhere=False):
            return
        if self._add_any(candidates):
            return
        pool = self.search().pool_by_rank(reserve(self.pending))
        if any(map(self._add_any, pool.split(_AT_ONCE))) or self._add_any(candidates, again=True):
            return
        self._add(candidates[:1], self._scenarios(candidates[:1], anywhere=True)[0])

    def add_each(self, candidates: Tensor, reserve: GoalGiven) -> None:
        """`add_first_fresh` for each of p lists of `k x d` designs; in rounds, if they are many."""
        while len(candidates):
            size = 1
            if self.in_rounds(self.size):
                size = self.round_size(self.size - self.missing, self.size)
            some, candidates = candidates[:size], candidates[size:]
            for own in some if size == 1 else self._add_side_by_side(some):
                self.add_first_fresh(own, reserve)

    def add_round(
        self,
        search: Search,
        goal: Goal,
        size: int,
        *,
        to_beat: float = -math.inf,
        clash: Callable[[Tensor], Tensor] | None = None,
    ) -> int:
        """Add up to `size` new trials of high upper bound, and return how many.

        Picking in turn would shrink a design's bound by the trials before it. Here one Cholesky
        factor, in order of rank, says how much would be left of each candidate's variance.

        Args:
            search: Finds the candidates.
            goal: One problem: an upper bound under the batch's posterior as it now is.
            size: The most to add.
            to_beat: The rank that a design must pass.
            clash: From k designs to which pairs may not both be taken. By default, the same ones.
        """
        posterior, wanted = self.pending.posterior, _SPARE * size + search.restarts
        designs, ranks = search.many(goal, wanted, clash or (lambda X: self._are_same(X, X)))
        rows, usable = self._scenarios(designs)
        usable &= (ranks > to_beat) & (is_feasible(ranks) == is_feasible(ranks[0]))

        covariance = posterior.outcomes.trial_covariance(designs, rows)
        left = _variance_left(covariance.double(), posterior.outcomes.noise, usable)
        doubts = (ranks - posterior.bound(designs, 0)).where(is_feasible(ranks), 0.0)
        scores = ranks - doubts * (1 - left.sqrt())
        scores = scores.where(usable & (left > _LEAST_LEFT), -torch.inf)
        top, places = scores.topk(min(size, len(scores)))
        places = places[top.isfinite()]
        return int(self._add_distinct(designs[places], rows[places]).sum())

    def _add_side_by_side(self, candidates: Tensor) -> Tensor:
        """Add one design of each list, with their scenarios at once. Return the lists left over."""
        tried = candidates.new_zeros(candidates.shape[:2], dtype=torch.bool)
        for _ in range(_RETRIES):
            designs = candidates.take_along_dim((~tried).long().argmax(-1).view(-1, 1, 1), 1)
            rows, fresh = self._scenarios(designs.squeeze(1))
            # One that only clashed with another in this round may have a scenario left.
            tried |= self._are_same(candidates, designs).squeeze(-1) & ~fresh.unsqueeze(-1)
            waiting = (~self._add_distinct(designs.squeeze(1), rows, fresh)).nonzero().squeeze(-1)
            candidates, tried = candidates[waiting], tried[waiting]
            if not len(waiting):
                break
        return candidates

    def _add_any(self, designs: Tensor, *, anywhere: bool = True, again: bool = False) -> bool:
        rows, fresh = self._scenarios(designs, anywhere=anywhere, again=again)
        if found := bool(fresh.any()):
            place = fresh.long().argmax(0, keepdim=True)
            self._add(designs[place], rows[place])
        return found

    def _add_distinct(self, designs: Tensor, rows: Tensor, fresh: Tensor | None = None) -> Tensor:
        """Add the `fresh` of b trials, but for those that repeat an earlier one; say which."""
        fresh = torch.ones_like(rows, dtype=torch.bool) if fresh is None else fresh
        points = self.pending.posterior.outcomes.points[rows]
        twins = self._are_same(designs, designs) & fresh
        twins &= torch.cdist(points, points, p=torch.inf) == 0
        added = fresh & ~twins.tril(-1).any(-1)
        if len(places := added.nonzero().squeeze(-1)):
            self._add(designs[places], rows[places])
        return added

    def _add(self, designs: Tensor, rows: Tensor) -> None:
        self._designs.append(designs)
        self._rows.append(rows)
        self.missing -= len(rows)
        if self.missing:
            self.pending = self.pending.plus(self.pending.posterior.outcomes.trials(designs, rows))

    def _are_same(self, designs: Tensor, others: Tensor) -> Tensor:
        """`(..., a, d)` and `(..., b, d)` to `(..., a, b)`."""
        unit = self._tolerance.where(self._tolerance > 0, 1.0)
        return torch.cdist(designs / unit, others / unit, p=torch.inf) <= 1

    def _scenarios(
        self, X: Tensor, *, anywhere: bool = False, again: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Each design's scenario if it came next, and whether that trial is new.

        With `again`, a trial that has a result counts as new.
        """
        outcomes, trials = self.pending.posterior.outcomes, self.pending.trials_for(X)
        if self._spent is not None and not again:
            trials = torch.cat([trials, self._spent])
        fresh = ~in_chunks(
            lambda part: outcomes.repeats(part, trials.unsqueeze(0), self._tolerance),
            X,
            numbers_per_row=trials.numel() / 16,  # each chunk matches the scenarios again
        )
        runnable = None if self._runnable is None else self._runnable(X)
        rows = self._acquisition._scenarios(
            self.pending, X, fresh, is_batch=self._is_batch, runnable=runnable, anywhere=anywhere
        )
        return rows, fresh.gather(-1, rows.unsqueeze(-1)).squeeze(-1)


def _usual_effort(pending: PendingTrials) -> Effort:
    cost = sum(posterior.outcomes.cost() for posterior in pending.to_learn)
    return Effort(pool=min(max(int(_POOL_WORK / cost), _POOLS[0]), _POOLS[1]))


def _variance_left(covariance: Tensor, noise: float, counts: Tensor) -> Tensor:
    """The share of each trial's variance that would outlast those before it that `counts`."""
    covariance = covariance.where(counts & counts.unsqueeze(-1), 0.0)
    variance = (covariance.diagonal().clamp_min(0) + noise).where(counts, 1.0)
    covariance.diagonal().copy_(variance * (1 + _NUGGET))
    factor, failed = torch.linalg.cholesky_ex(covariance)
    left = factor.diagonal().square() / variance - _NUGGET
    return left.clamp(0, 1).where(failed == 0, 1.0)  # only rounding can make it fail
