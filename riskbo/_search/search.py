"""Maximising scores over a domain: screen a pool, then refine its best points together."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self

import torch
from torch import Tensor

from riskbo._posterior import RiskPosterior
from riskbo._search.ascent import LENGTHS, USUAL_ROOM, ascend
from riskbo._search.domain import Domain

INFEASIBLE = -1e6  # ranks below any score
_SCREENING_WORK = {"cpu": 1e10}  # multiplications
_DEVICE_SCREENING_WORK = 1e12
_MOST_ENUMERATED = 4096, 2**16  # designs, or pairs of a design and a scenario
_FEELERS = 8  # random steps at a time, for each restart
_SHORTLIST = 6  # designs for each restart
_CLIMBING_SHARE = 1e-3  # of the screening work: a step of up to this much is paced by its calls
_FOR_STARTS = 16  # of the pool's best, for each restart
_MOST_WIDE = 8  # variables; with more, an ascent needs the gradient of every plain step


@dataclass(frozen=True, kw_only=True)
class Effort:
    pool: int = 256
    restarts: int = 4
    steps: int = 12
    tolerance: float = 1e-3
    room: float = USUAL_ROOM  # the margin that an ascent aims for, in standard deviations


class Condition(Protocol):
    @property
    def has_slopes(self) -> bool: ...

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """For `b x d` designs: 0 or more where the condition is met, and less elsewhere."""


@dataclass(frozen=True)
class Goal:
    """p problems at once: the best `score` among designs whose bounds meet the constraints.

    `score` maps `p x b x d` designs to `p x b`. `width` is that of the constraints' bounds:
    positive asks that they could be met, negative that they surely are.
    """

    score: Callable[[Tensor], Tensor]
    constraints: Sequence[Condition] = ()
    width: float = 0.0
    screen: Callable[[Tensor], Tensor] | None = None  # a quick score of the pool, for one problem
    thinned: bool = False  # whether restarts that fall behind are given up on the way
    has_slopes: bool = True  # whether `score` has a gradient to climb by

    @classmethod
    def of_bound(
        cls,
        posterior: RiskPosterior,
        width: float,
        constraints: Sequence[Condition],
        their_width: float,
    ) -> "Goal":
        return cls(
            lambda X: posterior.bound(X.squeeze(0), width).unsqueeze(0),
            constraints,
            their_width,
            lambda X: posterior.bound(X, width, rough=True),
            has_slopes=posterior.has_slopes,
        )

    def margins(self, X: Tensor) -> list[Tensor]:
        return [self._margin(condition, X) for condition in self.constraints]

    def rank(self, X: Tensor) -> Tensor:
        return ranked(self.score(X), self.margins(X))

    def rank_shared(self, X: Tensor, problems: int) -> Tensor:
        """Rank the same `b x d` designs for each problem."""
        return ranked(self.score(X.expand(problems, -1, -1)), self.margins(X))

    def terms(self) -> list[Callable[[Tensor], Tensor]]:
        """The score, and then each constraint's margin."""
        return [self.score, *(partial(self._margin, r) for r in self.constraints)]

    def _margin(self, condition: Condition, X: Tensor) -> Tensor:
        return condition.margin(X.flatten(end_dim=-2), self.width).view(X.shape[:-1])


def ranked(scores: Tensor, margins: Sequence[Tensor]) -> Tensor:
    """Designs that meet every constraint by score, and below them the rest by violation."""
    scores = scores.double().nan_to_num(nan=-torch.inf, neginf=-torch.inf)
    if not margins:
        return scores
    violation = torch.stack(list(margins)).double().clamp_max(0).sum(0)
    ranks = torch.where(violation == 0, scores, INFEASIBLE + violation)
    return ranks.where(scores.isfinite() & ~violation.isnan(), -torch.inf)


def is_feasible(rank: Tensor) -> Tensor:
    return rank > INFEASIBLE


class Search:
    """A pool of points in the domain, and the refinement of those that rank best."""

    @torch.no_grad()
    def __init__(
        self,
        domain: Domain,
        posterior: RiskPosterior,
        tried: Tensor | None,
        effort: Effort,
        generator: torch.Generator,
    ) -> None:
        self.domain, self.effort, self.generator = domain, effort, generator
        work = _SCREENING_WORK.get(domain.device.type, _DEVICE_SCREENING_WORK)
        affordable = max(24, int(work / posterior.outcomes.cost()))
        self.restarts = min(effort.restarts, max(2, affordable // 16))
        self._free_rows = int(_CLIMBING_SHARE * work / posterior.outcomes.cost())
        few = max(_MOST_ENUMERATED[0], _MOST_ENUMERATED[1] // max(len(posterior.weights), 4))
        pool = domain.everything(min(affordable, max(effort.pool, few)))
        self.exhaustive = pool is not None
        if pool is None:
            pool = domain.sample(min(effort.pool, affordable // 2), generator)
            promising = self._promising(posterior, tried)
            pool = torch.cat([pool, promising[: affordable // 2]])
        self.pool, self.designs = pool, domain.designs(pool, exact=True)

    def _promising(self, posterior: RiskPosterior, tried: Tensor | None) -> Tensor:
        """The best designs tried, and points round them: a pool alone misses narrow peaks."""
        domain = self.domain
        points = None if tried is None else domain.nearest(tried.unique(dim=0))
        if points is None or len(points) == 0:
            return torch.zeros(0, domain.size, dtype=torch.float64, device=domain.device)
        risks = posterior.bound(domain.designs(points), 0, rough=True)
        best = points[ranked(risks, []).argsort(descending=True)]
        near = domain.near(best[:4], self.effort.pool // 8, self.generator)
        return torch.cat([best[:4], near, best[4 : self.effort.pool // 4]])

    @torch.no_grad()
    def best(
        self, goal: Goal, ranks: Tensor | None = None, *, refine: bool = True
    ) -> tuple[Tensor, Tensor]:
        """Each problem's candidate designs, `p x k x d`, and their ranks, best first.

        `ranks` are the pool's, `p x n`, if they are known already. Unless `refine`, the
        candidates are the pool's own.
        """
        if ranks is None:
            ranks = self._screened(goal, _SHORTLIST * self.restarts)
        top, places = ranks.topk(min(2 * self.restarts, len(self.pool)))
        points = self.pool[places]
        if refine and not self.exhaustive:
            refined, their_ranks = self._refine(goal, *self._starts(ranks, self.restarts))
            points, top = torch.cat([refined, points], 1), torch.cat([their_ranks, top], 1)
        return self._in_order(points, top)

    @torch.no_grad()
    def many(
        self, goal: Goal, count: int, clash: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        """For one problem: up to `count` good designs on many hills, and their ranks, best first.

        `clash` says which pairs of k designs may not both be taken. A design that clashes with a
        better one comes last, with a rank of minus infinity.
        """
        domain, points = self.domain, self.pool
        shortlist = max(_SHORTLIST * self.restarts, count)
        ranks, ranked_exactly = self._screened(goal, shortlist), min(shortlist, len(points))
        if not self.exhaustive:
            restarts = max(self.restarts, min(count, self._free_rows // LENGTHS))
            peaks, heights = self._refine(goal, *self._starts(ranks, restarts))
            points, ranks = torch.cat([peaks[0], points]), torch.cat([heights, ranks], 1)
            best = points[ranks[0].topk(min(4 + count // 8, len(points))).indices]
            if len(near := domain.near(best, count, self.generator)):
                points = torch.cat([points, near])
                ranks = torch.cat([ranks, goal.rank(domain.designs(near).unsqueeze(0))], 1)
            ranked_exactly += heights.numel() + len(near)
        top, places = ranks.topk(ranked_exactly)
        designs, top = self._in_order(points[places], top)
        kept = _unopposed(clash(designs[0]))
        places = (~kept).long().argsort(stable=True)[:count]
        return designs[0, places], top[0].where(kept, -torch.inf)[places]

    def with_effort(self, effort: Effort) -> Self:
        """The same pool, refined with another effort."""
        search = copy.copy(self)
        search.effort = effort
        return search

    def starting_from(self, designs: Tensor) -> Self:
        """The same search, whose restarts carry on from the best of the `designs` that it found."""
        search = copy.copy(self)
        if not self.exhaustive and len(points := self.domain.nearest(designs[: self.restarts])):
            search.pool, search.designs = points, self.domain.designs(points, exact=True)
        return search

    def among_best(self, goal: Goal, count: int) -> Self:
        """The same search, from only the `count` of its pool that a quick score puts first."""
        search, places = copy.copy(self), self._shortlist(goal, min(count, len(self.pool)))
        search.pool, search.designs = self.pool[places], self.designs[places]
        return search

    def _shortlist(self, goal: Goal, count: int) -> Tensor:
        X = self.designs
        scores = goal.screen(X) if goal.screen else goal.score(X.unsqueeze(0))[0]
        margins = [r.margin(X, goal.width, rough=True) for r in goal.constraints]
        return ranked(scores, margins).topk(count).indices

    def _in_order(self, points: Tensor, top: Tensor) -> tuple[Tensor, Tensor]:
        top, order = top.sort(descending=True, stable=True)
        if not top[:, 0].isfinite().all():
            raise FloatingPointError(
                "The search for the best design failed: the model scores every design NaN. "
                "Check the results for absurd values, and fit the model again."
            )
        order = order.where(top.isfinite(), order[:, :1])  # no later choice may take a NaN either
        return self.domain.designs(points.take_along_dim(order.unsqueeze(-1), 1), exact=True), top

    def pool_by_rank(self, goal: Goal) -> Tensor:
        """The whole pool's designs, best first."""
        ranks = goal.rank(self.designs.unsqueeze(0))[0]
        return self.designs[ranks.argsort(descending=True, stable=True)]

    def _screened(self, goal: Goal, shortlist: int) -> Tensor:
        """The pool's ranks: exact for those that a quick score puts first; the rest come last."""
        if goal.screen is None or self.exhaustive or len(self.pool) <= shortlist:
            return goal.rank(self.designs.unsqueeze(0))
        places = self._shortlist(goal, shortlist)
        exact = goal.rank(self.designs[places].unsqueeze(0))
        return exact.new_full((1, len(self.pool)), -torch.inf).index_copy(1, places, exact)

    def _starts(self, ranks: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """The best points that are not near better ones, so that restarts climb different hills."""
        radius = 0.08 * self.domain.size**0.5 if self.domain.size > 1 else 0.03
        places = ranks.topk(min(_FOR_STARTS * count, len(self.pool))).indices
        gaps = torch.cdist(best := self.pool[places], best)
        crowding = (~_unopposed(gaps < radius)).long() + (gaps < 1e-6).tril(-1).any(-1)
        crowding += 3 * ranks.gather(-1, places).isinf()
        chosen = places.gather(-1, crowding.argsort(stable=True)[:, :count])
        return self.pool[chosen], ranks.gather(-1, chosen)

    def _refine(self, goal: Goal, points: Tensor, ranks: Tensor) -> tuple[Tensor, Tensor]:
        domain = self.domain
        has_slopes = goal.has_slopes and all(c.has_slopes for c in goal.constraints)
        climb = self._climb if has_slopes else self._feel_around
        if domain.ordered.any():
            points, ranks = climb(goal, points, ranks, domain.ordered)
        if not domain.has_grid:
            return points, ranks
        for _ in range(3 if domain.has_continuous else 6):
            moves = self._best_move(goal, *domain.neighbours(points, self.generator))
            if not (moves[1] > ranks).any():
                break
            points, ranks = _better((points, ranks), moves)
        if domain.has_continuous:
            points, ranks = climb(goal, points, ranks, domain.continuous)
        return points, ranks

    def _best_move(self, goal: Goal, moved: Tensor, allowed: Tensor) -> tuple[Tensor, Tensor]:
        """Of each restart's `p x r x k x d` moves."""
        scored = goal.rank(self.domain.designs(moved.flatten(1, 2))).view_as(allowed)
        best, place = scored.masked_fill(~allowed, -torch.inf).max(-1)
        return moved.take_along_dim(place[..., None, None], -2).squeeze(-2), best

    def _feel_around(
        self, goal: Goal, points: Tensor, ranks: Tensor, movable: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Without a gradient: random steps, which shrink where none is a gain."""
        radii, shape = torch.full_like(ranks, 0.1), (*ranks.shape, _FEELERS, self.domain.size)
        for _ in range(self.effort.steps):
            steps = torch.randn(shape, generator=self.generator, dtype=points.dtype, device="cpu")
            moved = points.unsqueeze(-2) + steps.to(points) * movable * radii[..., None, None]
            moves = self._best_move(goal, *self.domain.snap(moved.clamp(0, 1)))
            radii = radii.where(moves[1] > ranks, radii / 2)
            points, ranks = _better((points, ranks), moves)
        return points, ranks

    def _climb(
        self, goal: Goal, points: Tensor, ranks: Tensor, movable: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Ascend as if grids were continuous, return to them, and score the point reached."""
        domain, effort = self.domain, self.effort
        climbed = ascend(
            [lambda at, f=f: f(domain.designs(at)) for f in (*goal.terms(), *domain.walls)],
            points,
            movable,
            domain.polytope,
            steps=effort.steps,
            tolerance=effort.tolerance,
            room=effort.room,
            thinned=goal.thinned,
            wide=domain.size <= _MOST_WIDE and ranks.numel() * LENGTHS <= self._free_rows,
        )
        snapped, allowed = domain.snap(climbed)
        scored = goal.rank(domain.designs(snapped)).masked_fill(~allowed, -torch.inf)
        return _better((points, ranks), (snapped, scored))


def _unopposed(clashes: Tensor) -> Tensor:
    """Say which of k candidates, best first, clash with no better one that is kept: `(..., k)`.

    Each pass corrects the last, and an odd number never keeps too many.
    """
    clashes = clashes.tril(-1)
    kept = ~clashes.any(-1)
    for _ in range(4):
        kept = ~(clashes & kept.unsqueeze(-2)).any(-1)
    return kept


def _better(old: tuple[Tensor, Tensor], new: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    gains = new[1] > old[1]
    return new[0].where(gains.unsqueeze(-1), old[0]), new[1].where(gains, old[1])
