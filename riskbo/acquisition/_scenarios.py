"""Which scenario to run a design in. Bounds are `b x m`; nothing here branches on values."""

import torch
from torch import Tensor

from riskbo._posterior import RiskPosterior
from riskbo.risk import is_mean, is_quantile, mass_tolerance, parts_of, tail_mass

_LEAST_WIDTH = 0.01  # sd; even with beta = 0, the bounds say which scenario is least known


def three_bounds(posterior: RiskPosterior, X: Tensor, width: float) -> Tensor:
    """The lower bound, the middle and the upper bound of `b x d` designs: `3 x b x m`."""
    widths = torch.arange(-1, 2, dtype=X.dtype, device=X.device) * max(width, _LEAST_WIDTH)
    return posterior.outcomes.quantiles(X, widths)


def lacing_values(posterior: RiskPosterior, lower: Tensor, upper: Tensor) -> Tensor:
    """Which scenarios' bounds enclose the bounds of the VaR (Nguyen et al., 2021, Definition 1).

    For CVaR, the VaR is taken at the level in (0, tail] where its bounds are furthest apart.
    """
    weights, risk = posterior.weights, posterior.risk
    sorted_bounds = [bound.topk(posterior.tail.size, largest=False) for bound in (lower, upper)]
    masses = [weights.take(order).cumsum(-1) for _, order in sorted_bounds]
    parts = [
        weights.new_full((len(lower), 1), tail_mass(part))
        if is_quantile(part)
        else torch.cat(masses, -1).clamp_max(tail_mass(part))
        for _, part in parts_of(risk)
    ]
    levels = torch.cat(parts, -1).sort(-1).values
    levels = (levels * (1 - mass_tolerance(weights))).clamp_min(torch.finfo(weights.dtype).tiny)
    low, high = (
        values.gather(-1, torch.searchsorted(mass, levels).clamp_max(posterior.tail.size - 1))
        for (values, _), mass in zip(sorted_bounds, masses, strict=True)
    )
    widest = (high - low).argmax(-1, keepdim=True)
    return (lower <= low.gather(-1, widest)) & (upper >= high.gather(-1, widest)) & (weights > 0)


def lacing_value(posterior: RiskPosterior, X: Tensor, width: float, fresh: Tensor) -> Tensor:
    """The most probable lacing value, `fresh` if any is. For the mean, the largest weight x sd."""
    (lower, _, upper), weights = three_bounds(posterior, X, width), posterior.weights
    if is_mean(posterior.risk):
        possible = (weights > 0).expand_as(fresh)
        return best_of(first_nonempty(possible & fresh, possible), weights * (upper - lower))
    laces = lacing_values(posterior, lower, upper)
    masses = weights * first_nonempty(laces & fresh, laces)
    # The paper leaves ties open; the least known wins here.
    return best_of(masses == masses.amax(-1, keepdim=True), upper - lower)


def drawn_lacing_value(
    posterior: RiskPosterior, X: Tensor, width: float, fresh: Tensor, generator: torch.Generator
) -> Tensor:
    """A lacing value drawn by weight; if none is `fresh`, another that could be in the tail."""
    if is_mean(posterior.risk):
        return lacing_value(posterior, X, width, fresh)
    lower, _, upper = three_bounds(posterior, X, width)
    laces, useful = lacing_values(posterior, lower, upper), _could_count(posterior, lower, upper)
    masses = (first_nonempty(laces & fresh, useful & fresh, laces) * posterior.weights).cumsum(-1)
    shares = 1 - torch.rand(len(X), 1, generator=generator, dtype=torch.float64, device="cpu")
    return (masses < shares.to(masses) * masses.amax(-1, keepdim=True)).sum(-1)


def informative_scenario(
    posterior: RiskPosterior,
    X: Tensor,
    width: float,
    fresh: Tensor,
    runnable: Tensor | None = None,
    *,
    anywhere: bool = False,
) -> Tensor:
    """The `runnable` scenario that tells most: unless `anywhere`, one that could be in the tail."""
    runnable = torch.ones_like(fresh) if runnable is None else runnable
    bounds, options = three_bounds(posterior, X, width), [runnable & fresh, runnable]
    if not anywhere:
        useful = runnable & _could_count(posterior, bounds[0], bounds[2])
        options = [useful & fresh, useful, *options]
    return best_of(first_nonempty(*options), tail_information(posterior, X, bounds))


def tail_information(posterior: RiskPosterior, X: Tensor, bounds: Tensor) -> Tensor:
    """How much one trial in each scenario would tell of the risk: `b x m`.

    The risk is linear in the outcomes once the tail is known. It is not, so the scenarios'
    shares are averaged over the tails of several `k x b x m` bounds.
    """
    tail = posterior.tail
    count = min(len(bounds) * tail.size, len(tail.weights))
    return posterior.outcomes.information(X, tail.shares(bounds).mean(0), count)


def _could_count(posterior: RiskPosterior, lower: Tensor, upper: Tensor) -> Tensor:
    """Which scenarios could be in the tail."""
    return (lower <= posterior.tail.edge(upper)) & (posterior.weights > 0)


def first_nonempty(*masks: Tensor) -> Tensor:
    """Row by row, the first of `masks` that holds any scenario."""
    chosen = masks[-1]
    for mask in reversed(masks[:-1]):
        chosen = mask.where(mask.any(-1, keepdim=True), chosen)
    return chosen


def best_of(mask: Tensor, scores: Tensor) -> Tensor:
    return torch.where(
        mask, scores.nan_to_num(nan=torch.finfo(scores.dtype).min), -torch.inf
    ).argmax(-1)
