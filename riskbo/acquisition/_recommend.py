"""The searches behind an answer: the design to use, its best rival, and a whole frontier."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from riskbo._posterior import (
    RiskConstraint,
    RiskPosterior,
    Span,
    estimate,
    risks_of,
    undominated,
    weightings,
    width_of,
)
from riskbo._runtime import seeded_generator
from riskbo._search import Domain, Effort, Goal, Search, is_feasible, ranked

# Judging by mean - 1 sd keeps the answer near the data, where the mean alone would extrapolate.
_CAUTION = 1.0
_EFFORT = Effort(pool=512, steps=30, tolerance=1e-4, barriers=((3e-3, 30.0), (5e-5, 500.0)))
_FRONTIER_EFFORT = Effort(restarts=2, steps=20, barriers=((3e-3, 30.0), (2e-4, 300.0)))
_AT_AN_END = 0.005  # the weight of the other objectives
_REFERENCE = 0.1  # how far behind the frontier's worst its volume is counted from
_BETWEEN = 7  # candidates on the line from each design found to each of its neighbours
_RAYS_FOR_VOLUME = 2048


class RecommendationSearch:
    """The two searches behind a recommendation. They are seeded, so each look agrees."""

    def __init__(
        self,
        posterior: RiskPosterior,
        domain: Domain,
        tried: Tensor | None,
        constraints: Sequence[RiskConstraint],
        level: float,
    ) -> None:
        self.posterior, self.constraints, self.level = posterior, constraints, level
        self.search = Search(domain, posterior, tried, _EFFORT, seeded_generator(0))

    def design(self) -> Tensor:
        """The best `1 x d` design that surely meets the constraints, or else the nearest."""
        search, asked, caution = self.search, list(self.constraints), width_of(self.level)
        for attempt in range(5):
            goal = Goal.of_bound(self.posterior, -_CAUTION, asked, -caution)
            designs, ranks = search.best(goal)
            design = designs[0, :1]
            if not is_feasible(ranks[0, 0]):
                if attempt != 1:
                    break
                # A risk that moves in steps, as a yield does, may have no more margin to give.
                search, asked, caution = self.search, list(self.constraints), 3 * caution
                continue
            # The search knows the risk of the bounds only, and the full interval can be wider.
            short = [self._shortfall(constraint, design) for constraint in self.constraints]
            if not any(short):
                break
            search = search.starting_from(designs[0])
            asked = [
                replace(r, threshold=r.threshold + float(r.margin(design, goal.width)) + 1.2 * s)
                if s
                else r
                for r, s in zip(asked, short, strict=True)
            ]
        return design

    def rival(self) -> tuple[Tensor | None, float]:
        """The design of best optimistic risk that could meet the constraints, and that risk."""
        width = width_of(self.level)
        goal = Goal.of_bound(self.posterior, width, self.constraints, width)
        designs, ranks = self.search.with_effort(Effort()).best(goal)
        if not is_feasible(ranks[0, 0]):
            return None, -math.inf
        return designs[0, 0], self.posterior.outcomes.to_outcome(float(ranks[0, 0]))

    @torch.no_grad()
    def _shortfall(self, constraint: RiskConstraint, design: Tensor) -> float:
        if not constraint.learnable:
            return 0.0
        low = estimate(constraint.posterior, design, self.level).low
        return max(0, constraint.threshold - constraint.posterior.outcomes.from_outcome(low))


@dataclass(frozen=True)
class _Tightened:
    """A constraint that each of p problems must meet with an `extra` margin of its own."""

    constraint: RiskConstraint
    extra: Tensor

    @property
    def has_slopes(self) -> bool:
        return self.constraint.has_slopes

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        margins = self.constraint.margin(X, width).view(len(self.extra), -1)
        return (margins - self.extra.unsqueeze(-1)).flatten()


def _weighted_sum(span: Span, weights: Tensor, values: Tensor) -> Tensor:
    return (span.scaled(values).asinh() * weights).sum(-1)


class FrontierSearch(Search):
    """Each climb adds what it finds to the pool, which starts the next. `width` is a `Goal`'s."""

    @torch.no_grad()
    def __init__(
        self,
        domain: Domain,
        parts: Sequence[RiskPosterior],
        tried: Tensor,
        constraints: Sequence[RiskConstraint],
        width: float,
    ) -> None:
        dearest = max(parts, key=lambda part: part.outcomes.cost())
        super().__init__(domain, dearest, tried, _FRONTIER_EFFORT, seeded_generator(0))
        self._parts, self._constraints, self._width = parts, constraints, width
        self._has_slopes = all(part.has_slopes for part in parts)
        self._values, self._margins = self._judged(self.designs)

    @torch.no_grad()
    def spread(self, size: int) -> Tensor:
        """Up to `size` designs that meet the constraints: the ends, then what adds most volume."""
        k = len(self._parts)
        if not self.exhaustive:
            ends = torch.eye(k, dtype=torch.float64, device=self.pool.device) + _AT_AN_END
            for _ in range(2):  # the first may have had little idea of the span
                score = partial(_weighted_sum, self._span(), ends.unsqueeze(1))
                self._climb_all(score, ends.new_zeros(k, len(self._constraints)))
            rays = weightings(8 * (k - 1) + size // 4, k, seed=0).to(ends)
            self._follow(rays, ends.new_zeros(len(rays), len(self._constraints)))
            self._fill_in()
        places = self._frontier()
        return self.designs[places[self._most_volume(self._values[places], size)]]

    @torch.no_grad()
    def tightened(self, designs: Tensor, shortfalls: Tensor) -> Tensor:
        """Designs with the same trade-offs and more margin, where there are any."""
        values, margins = self._judged(designs)
        extra = (margins + 1.2 * shortfalls).where(shortfalls > 0, margins.clamp_max(0.02))
        return self._follow(self._span().through(values), extra)

    def _follow(self, rays: Tensor, extra: Tensor) -> Tensor:
        return self._climb_all(partial(self._span().score, weights=rays.unsqueeze(1)), extra)

    def _climb_all(self, score: Callable[[Tensor], Tensor], extra: Tensor) -> Tensor:
        """`score` takes p problems' `(p or 1) x b x k` risks to `p x b`."""

        def of_designs(X: Tensor) -> Tensor:
            values = risks_of(self._parts, X.flatten(0, 1), -_CAUTION)
            return score(values.unflatten(0, X.shape[:2]))

        conditions = list(map(_Tightened, self._constraints, extra.T))
        margins = (self._margins - extra.unsqueeze(1)).unbind(-1)
        ranks = ranked(score(self._values.unsqueeze(0)), margins)
        designs, ranks = self.best(
            Goal(of_designs, conditions, self._width, has_slopes=self._has_slopes), ranks
        )
        if not self.exhaustive:
            self._add(self.domain.nearest(designs[:, 0]))
        return designs[is_feasible(ranks[:, 0]), 0]

    def _fill_in(self) -> None:
        """A frontier is mostly continuous, so designs between two of its own are near it too."""
        if len(places := self._frontier()) < 2:
            return
        places = places[self._most_volume(self._values[places], 16 * (len(self._parts) - 1))]
        scaled, points = self._span().scaled(self._values[places]), self.pool[places]
        nearest = torch.cdist(scaled, scaled).argsort(-1)[:, 1 : len(self._parts) + 1]
        shares = torch.arange(1, _BETWEEN + 1, device=points.device).to(points) / (_BETWEEN + 1)
        between = torch.lerp(points[:, None], points[nearest], shares.view(-1, 1, 1, 1))
        between, allowed = self.domain.snap(between.flatten(end_dim=-2).unique(dim=0))
        self._add(between[allowed])

    def _add(self, points: Tensor) -> None:
        if len(points):
            designs = self.domain.designs(points, exact=True)
            old = self.pool, self.designs, self._values, self._margins
            new = points, designs, *self._judged(designs)
            self.pool, self.designs, self._values, self._margins = map(
                torch.cat, zip(old, new, strict=True)
            )

    def _judged(self, designs: Tensor) -> tuple[Tensor, Tensor]:
        values = risks_of(self._parts, designs, -_CAUTION)
        margins = [c.margin(designs, self._width).unsqueeze(-1) for c in self._constraints]
        return values, torch.cat([values[:, :0], *margins], -1)

    def _span(self) -> Span:
        return Span.of(self._values, self._margins.unbind(-1))

    def _frontier(self) -> Tensor:
        places = (self._margins >= 0).all(-1).nonzero().squeeze(-1)
        return places[undominated(self._values[places])]

    def _most_volume(self, values: Tensor, size: int) -> list[int]:
        """The volume that points dominate is, over all rays, the mean of their reach to the k."""
        if not len(values):
            return []
        k = values.shape[1]
        scaled = (self._span().scaled(values) + _REFERENCE).clamp_min(0)
        rays = weightings(_RAYS_FOR_VOLUME, k, seed=0).to(values)
        volumes = (scaled.unsqueeze(1) / rays).amin(-1) ** k
        chosen = list(dict.fromkeys(values.argmax(0).tolist()))[:size]
        ends = len(chosen)

        def gains(others: list[int]) -> Tensor:
            return (volumes - volumes[others].amax(0)).clamp_min(0).sum(-1)

        while len(chosen) < size and (found := gains(chosen)).max() > 0:
            chosen.append(int(found.argmax()))
        for place in [*range(ends, len(chosen))] * 2:  # a greedy choice halves gaps unevenly
            chosen[place] = int(gains(chosen[:place] + chosen[place + 1 :]).argmax())
        return chosen
