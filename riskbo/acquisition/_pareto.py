"""Several objectives, each with its own risk: the acquisition, and the search for a frontier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import ModelList
from torch import Tensor

from riskbo._posterior import (
    ObjectiveScale,
    ParetoPosterior,
    RiskConstraint,
    RiskPosterior,
    risk_posterior,
    risks_of,
    tried_designs,
    undominated,
    weightings,
)
from riskbo._runtime import draw_seed, resolve_seed, seeded_generator
from riskbo._search import Domain, Effort, Goal, Search, is_feasible, ranked
from riskbo.acquisition._acquisitions import RiskAcquisition, RiskUCB
from riskbo.acquisition._batch import BatchDesigner
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure

_CAUTION = 1.0  # sd, as in a recommendation
_EFFORT = Effort(restarts=2, steps=20, room=3e-4)
_AT_AN_END = 0.005  # the weight of the other objectives
_REFERENCE = 0.1  # how far behind the frontier's worst its volume is counted from
_BETWEEN = 7  # candidates on the line from each design found to each of its neighbours
_RAYS_FOR_VOLUME = 2048


class ParetoRiskUCB(RiskUCB):
    """A Chebyshev weighting of each output's own risk of mean + sqrt(beta) sd.

    The risks are scaled so that the frontier of the designs tried spans 0 to 1 in each. With
    weights w that sum to 1, the score is a smoothed minimum over the outputs of
    asinh((risk + 0.2) / (w + 0.05)). Each trial has its own weights, fixed by the seed and by the
    count of results and pending trials before it. `select_scenarios` gives each design `RiskUCB`'s
    scenario for the output whose scaled bounds are furthest apart.

    For a batch, use `optimize_batch`, or `optimize_acqf` with `sequential=True`: only pending
    trials shrink the bounds.

    Args:
        model: A `ModelListGP` of models that `RiskUCB` takes, all over [design, scenario]. List one
            twice to trade off two risks of its output.
        environment: The scenarios and their weights.
        risks: A risk measure for each output.
        beta: As for `RiskUCB`.
        maximize: For each output, whether higher is better. By default it is for all.
        seed: Fixes the weights. By default it is drawn once from torch's global generator.
        X_pending: As for `RiskUCB`.
        pending_trials: As for `RiskUCB`.
    """

    _posterior: ParetoPosterior

    def __init__(
        self,
        model: ModelList,
        environment: Environment,
        risks: Sequence[RiskMeasure],
        beta: float = 4.0,
        *,
        maximize: Sequence[bool] | None = None,
        seed: int | None = None,
        X_pending: Tensor | None = None,
        pending_trials: Tensor | None = None,
    ) -> None:
        seed = draw_seed(None) if seed is None else resolve_seed(seed)
        snapshot: Any = partial(_pareto_posterior, model, environment, risks, maximize, seed)
        if isinstance(given := cast(object, model), ParetoPosterior):  # a study's
            snapshot = partial(replace, given)
        RiskAcquisition.__init__(self, model, snapshot, beta, X_pending, pending_trials)

    @property
    def X_baseline(self) -> Tensor:  # type: ignore[override]
        raise AttributeError("Several objectives have no best designs to sample around.")

    def _scores(self, X: Tensor) -> Tensor:
        posterior = cast(ParetoPosterior, self._pending().posterior)
        places = enumerate(X.unbind(1))
        return torch.stack([posterior.later(n).bound(x, self._width) for n, x in places])

    def _fill(self, batch: BatchDesigner) -> None:
        while batch.missing:
            self._add_trade_off(batch, self._width)

    def _add_trade_off(self, batch: BatchDesigner, width: float) -> None:
        """Each trial has weights of its own, and so needs its own search."""
        goal_given = partial(self._upper_bound, width=width)
        batch.add_first_fresh(batch.search().best(goal_given(batch.pending))[0][0], goal_given)


@torch.no_grad()
def _pareto_posterior(
    model: ModelList,
    environment: Environment,
    risks: Sequence[RiskMeasure],
    maximize: Sequence[bool] | None,
    seed: int,
) -> ParetoPosterior:
    if not isinstance(model, ModelList):
        raise UnsupportedError(
            f"model must be a ModelListGP, with a model for each output, not a "
            f"{type(model).__name__}; for one objective, use RiskUCB."
        )
    members: list[Any] = list(model.models)
    count = len(members)
    maximize = [True] * count if maximize is None else maximize
    for name, given in {"risks": risks, "maximize": maximize}.items():
        if not isinstance(given, Sequence) or len(given) != count:
            raise ValueError(f"{name} is {given!r}; list one for each of the {count} models.")
    if not all(isinstance(flag, bool) for flag in maximize):
        raise TypeError(f"maximize is {maximize!r}; list True or False for each model.")
    signs = environment.points.new_tensor([[1.0 if flag else -1.0] for flag in maximize])
    parts = [
        risk_posterior(one, environment, risk, ScalarizedPosteriorTransform(sign))
        for one, risk, sign in zip(members, risks, signs, strict=True)
    ]
    tried = [t for t in map(tried_designs, members, parts) if t is not None and len(t)]
    if not tried:
        raise UnsupportedError("ParetoRiskUCB scales the risks by the designs tried; give it some.")
    scale = ObjectiveScale.of(risks_of(parts, torch.cat(tried).unique(dim=0), 0.0))
    return ParetoPosterior.joining(parts, scale, seed, max(map(len, tried)))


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


def _weighted_sum(scale: ObjectiveScale, weights: Tensor, values: Tensor) -> Tensor:
    return (scale.scaled(values).asinh() * weights).sum(-1)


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
        super().__init__(domain, dearest, tried, _EFFORT, seeded_generator(0))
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
                score = partial(_weighted_sum, self._scale(), ends.unsqueeze(1))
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
        return self._follow(self._scale().through(values), extra)

    def _follow(self, rays: Tensor, extra: Tensor) -> Tensor:
        return self._climb_all(partial(self._scale().score, weights=rays.unsqueeze(1)), extra)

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
        scaled, points = self._scale().scaled(self._values[places]), self.pool[places]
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

    def _scale(self) -> ObjectiveScale:
        return ObjectiveScale.of(self._values, self._margins.unbind(-1))

    def _frontier(self) -> Tensor:
        places = (self._margins >= 0).all(-1).nonzero().squeeze(-1)
        return places[undominated(self._values[places])]

    def _most_volume(self, values: Tensor, size: int) -> list[int]:
        """The volume that points dominate is, over all rays, the mean of their reach to the k."""
        if not len(values):
            return []
        k = values.shape[1]
        scaled = (self._scale().scaled(values) + _REFERENCE).clamp_min(0)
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
