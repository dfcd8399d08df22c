"""One design's risk under the posterior: a value, and an interval."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from riskbo._posterior.scenario import RiskPosterior, width_of
from riskbo._posterior.units import Units
from riskbo._runtime import seeded_generator

_DRAWS = 2048
_MOST_AT_ONCE = 2**22  # draws times scenarios
_MOST_DOUBTED = 1024  # scenarios times sets of hyperparameters, unless that allows only a few
_FEWEST_DOUBTED = 4


class Estimate(NamedTuple):
    """In the outcome's units."""

    value: float
    low: float
    high: float


@torch.no_grad()
def estimate(
    posterior: RiskPosterior,
    design: Tensor,
    level: float,
    measured: Tensor | None = None,
    *,
    resampled: Callable[[Tensor], Tensor] | None = None,
    scatter: bool = False,
) -> Estimate:
    """For a `1 x d` design, whose outcomes are the m `measured` ones, where those are not NaN.

    The interval spans both the risks of the scenarios' bounds and the quantiles of the risk
    over joint draws. The first alone is too optimistic for the worst of many independent
    scenarios; the second alone trusts the model's correlations too far.

    Where the scenarios are a sample, `resampled` takes draws of their outcomes to draws of the
    population's risk. With `scatter`, the model's noise counts as part of the outcomes.
    """
    if posterior.in_population is not None:
        return posterior.in_population(posterior.risk, design, level)
    if measured is not None or resampled is not None or scatter:
        return _estimate(posterior, design, level, measured, resampled, scatter)
    if (key := (level, *design[0].tolist())) not in posterior.estimates:
        posterior.estimates[key] = _estimate(posterior, design, level, None, None, False)
    return posterior.estimates[key]


def _estimate(
    posterior: RiskPosterior,
    design: Tensor,
    level: float,
    measured: Tensor | None,
    resampled: Callable[[Tensor], Tensor] | None,
    scatter: bool,
) -> Estimate:
    tail, m, width = posterior.tail, len(posterior.weights), width_of(level)
    most = max(_MOST_DOUBTED // m, _FEWEST_DOUBTED) if m <= _MOST_DOUBTED else 1
    members = posterior.outcomes.doubted(design, most)
    generator = seeded_generator(0)  # fixed: an answer must not change from one look to the next
    each, ends, drawn, lucky = _DRAWS // len(members) // 2 * 2, [], [], []
    size = min(each, max(_MOST_AT_ONCE // m // 2, 1) * 2)

    def risk_of(values: Tensor, units: Units) -> Tensor:
        if measured is not None:
            values = values.where(measured.isnan(), units.from_outcome(measured).to(values))
        return tail.risk_of(values, units)

    for member in (one.with_scatter() if scatter else one for one in members):
        if measured is None:
            risks = [member.risk_ends(tail, design, width)]
        else:
            bounds = member.quantiles(design, design.new_tensor([-width, width]))[:, 0]
            risks = [risk_of(bounds, member.units)]
        for _ in range(each // size):
            risks.append(risk_of(draws := member.draws(design, size, generator), member.units))
            if resampled is not None:
                lucky.append(resampled(member.to_outcome(draws)))
        both = member.to_outcome(torch.cat(risks).double())
        ends.append(both[:2])
        drawn.append(both[2:])

    every = torch.cat(drawn)
    below, middle, above = every.quantile(every.new_tensor([1 - level, 1, 1 + level]) / 2).tolist()
    # Through a warp, a few far draws would decide the mean.
    value = float(every.mean()) if members[0].units.stretch is None else middle
    low, high = torch.stack(ends).median(0).values.tolist()
    if lucky:
        shares = every.new_tensor([1 - level, 1 + level]) / 2
        below, above = torch.cat(lucky).quantile(shares, interpolation="nearest").tolist()
    low, high = min(low, below), max(high, above)
    return Estimate(min(max(value, low), high), low, high)
