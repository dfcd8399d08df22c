"""Trials that keep to a limit: the designs where that is safe, as a domain for any strategy.

As in SafeOpt (Sui, Gotovos, Burdick and Krause, 2015), a design is safe if a cautious bound keeps
the limit. A model of a few mild results expects mild ones everywhere, so a safe design must also
lie near a result that kept the limit. Only results count: a pending trial makes nothing safe.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from riskbo._posterior import RiskConstraint
from riskbo._search import Domain, NoFeasibleDesign, Restricted, Wrapping
from riskbo._words import call, listed
from riskbo.environment import Environment
from riskbo.risk import VaR, WorstCase, tail_mass
from riskbo.study._inference import Surrogates
from riskbo.study._settings import Settings
from riskbo.study.measure import Measure

_CAUTION = 4.0  # sd
_STEP = 0.25  # from the nearest result that kept the limits: in lengthscales, and in ranges
_RARE = 1e-3  # the share of a population's conditions that may be worse than the bound
_ROUNDING = 1e-6  # of each range
_GOLDEN = (5**0.5 - 1) / 2


def _safe_sides(settings: Settings) -> list[Measure]:
    """The bounds that trials must keep, each over all the conditions that may come."""
    sides = settings.sides(*(limit for limit in settings.limits if limit.safe))
    sides = [side for side in sides if side.output not in settings.known]  # those bound the domain
    if settings.population.is_list:
        return [replace(side, risk=WorstCase()) for side in sides]
    return [replace(s, risk=VaR(tail=min(tail_mass(s.risk) or _RARE, _RARE))) for s in sides]


def safe_constraints(surrogates: Surrogates, conditions: Any = None) -> list[RiskConstraint]:
    sides = [surrogates.of(side, conditions) for side in _safe_sides(surrogates.settings)]
    return [replace(side.constraint, caution=_CAUTION) for side in sides]


def safe_domain(surrogates: Surrogates, domain: Domain, within: Environment | None) -> Domain:
    """The safe part of `domain`, for the study's scenarios or those `within` a context."""
    if not (sides := _safe_sides(surrogates.settings)):
        return domain
    starts = _designs_that_kept(surrogates, sides)
    limits = safe_constraints(surrogates, surrogates.conditions_for(sides, within))
    ranges = surrogates.encoding.bounds.diff(dim=0)[0]
    rates = (1 / ranges).where(domain.ordered, 0.0)
    walls = partial(_margin, limits), partial(_room, limits, starts, rates)
    margin, safest = _margin(limits, starts).max(0)
    if is_unsure := bool(margin < 0):
        warnings.warn(
            f"The model is not yet sure that any design run keeps the limit on {_names(sides)} "
            "in all conditions, so trials may repeat the safest.",
            stacklevel=2,
        )

    def allows(designs: Tensor) -> Tensor:
        is_repeat = ((designs - starts[safest]).abs() <= _ROUNDING * ranges).all(-1)
        return ((walls[0](designs) >= 0) & (walls[1](designs) >= 0)) | (is_repeat & is_unsure)

    try:
        return Restricted(
            _Around(domain, starts[safest][None] if is_unsure else starts), allows, walls
        )
    except NoFeasibleDesign:
        raise ValueError(
            f"No design that may be asked is known to keep the limit on {_names(sides)}; add "
            "results that kept it within the bounds, the constraints and any fixed values."
        ) from None


def _designs_that_kept(surrogates: Surrogates, sides: Sequence[Measure]) -> Tensor:
    """Those that have a result within all the bounds, and none outside any."""
    kept, broken = [], set()
    for record in surrogates.results.ended:
        margins = [side.margin(record.outcomes.get(side.output, math.nan)) for side in sides]
        if any(margin < 0 for margin in margins):
            broken.add(tuple(record.design.items()))
        elif record.status == "done" and all(margin >= 0 for margin in margins):
            kept.append(record.design)
    if not (kept := [design for design in kept if tuple(design.items()) not in broken]):
        raise ValueError(
            f"Trials must keep the limit on {_names(sides)}, and no design run so far has, so they "
            f"have no place to start from; {call('add')} the results of some safe runs."
        )
    return surrogates.encoding.designs(kept).unique(dim=0)


def _names(sides: Sequence[Measure]) -> str:
    return listed(map(repr, dict.fromkeys(side.name for side in sides)))


def _margin(limits: Sequence[RiskConstraint], X: Tensor) -> Tensor:
    """By how much the tightest of the cautious bounds holds: `(..., d) -> (...)`."""
    margins = [limit.margin(X.flatten(end_dim=-2), -limit.caution) for limit in limits]
    return torch.stack(margins).amin(0).view(X.shape[:-1])


def _room(limits: Sequence[RiskConstraint], starts: Tensor, rates: Tensor, X: Tensor) -> Tensor:
    """The share of a step that is left, from the nearest of the `starts`."""
    rows = X.flatten(end_dim=-2).to(starts)
    gaps = [limit.posterior.outcomes.separation(rows, starts).to(rows) for limit in limits]
    gaps.append(torch.cdist(rows * rates, starts * rates))
    return 1 - torch.stack(gaps).amax(0).amin(-1).view(X.shape[:-1]) / _STEP


class _Around(Wrapping):
    """`whole`, sampled mostly near the `starts`: the safe designs may be a tiny part of it."""

    def __init__(self, whole: Domain, starts: Tensor) -> None:
        super().__init__(whole)
        self._starts = whole.nearest(starts)
        if not len(self._starts):
            raise NoFeasibleDesign("No allowed design lies near the starts.")

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        """Each point lies on the way from a start to one of `whole`'s; some at the start itself."""
        numbers = torch.arange(skip, skip + count, dtype=torch.float64, device=self.device)
        starts = self._starts[(numbers.long() % len(self._starts))]
        shares = ((numbers * _GOLDEN % 1 * 1.1 - 0.1).clamp_min(0) ** 2).unsqueeze(-1)
        shares = shares.where(self.ordered, shares.round())
        points, allowed = self.snap(
            starts.lerp(super().sample(count, generator, skip=skip), shares)
        )
        return points.where(allowed.unsqueeze(-1), starts)
