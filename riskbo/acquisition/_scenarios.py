"""Which scenario to run a design in. Bounds are `b x m`; nothing here branches on values."""

import torch
from torch import Tensor

from riskbo._posterior import RiskPosterior, deviation, in_chunks
from riskbo.risk import CVaR, Mean, mass_tolerance, tail_mass, tail_shares

_MOST_TAIL_SCENARIOS = 64
_USUAL_TRIALS = 512  # for the size of a chunk


def lacing_values(posterior: RiskPosterior, lower: Tensor, upper: Tensor) -> Tensor:
    """Which scenarios' bounds enclose the bounds of the VaR (Nguyen et al., 2021, Definition 1).

    For CVaR, the VaR is taken at the level in (0, tail] where its bounds are furthest apart.
    """
    weights, risk = posterior.weights, posterior.risk
    sorted_bounds = [bound.topk(posterior.tail_size, largest=False) for bound in (lower, upper)]
    masses = [weights.take(order).cumsum(-1) for _, order in sorted_bounds]
    if isinstance(risk, CVaR):
        levels = torch.cat(masses, -1).clamp_max(risk.tail).sort(-1).values
    else:
        levels = weights.new_full((len(lower), 1), tail_mass(risk))
    levels = (levels * (1 - mass_tolerance(weights))).clamp_min(torch.finfo(weights.dtype).tiny)
    low, high = (
        values.gather(-1, torch.searchsorted(mass, levels).clamp_max(posterior.tail_size - 1))
        for (values, _), mass in zip(sorted_bounds, masses, strict=True)
    )
    widest = (high - low).argmax(-1, keepdim=True)
    return (lower <= low.gather(-1, widest)) & (upper >= high.gather(-1, widest)) & (weights > 0)


def could_be_in_tail(posterior: RiskPosterior, lower: Tensor, upper: Tensor) -> Tensor:
    return (lower <= posterior.tail_edge(upper)) & (posterior.weights > 0)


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


def most_probable(mask: Tensor, weights: Tensor, sd: Tensor) -> Tensor:
    """The paper's choice among lacing values. It leaves ties open; the least known wins here."""
    masked = weights * mask
    return best_of(mask & (masked == masked.amax(-1, keepdim=True)), sd)


def published_choice(
    posterior: RiskPosterior, mean: Tensor, sd: Tensor, width: float, fresh: Tensor
) -> Tensor:
    """The most probable lacing value, `fresh` if any is. For the mean, the largest weight x sd."""
    if isinstance(posterior.risk, Mean):
        possible = (posterior.weights > 0).expand_as(fresh)
        return best_of(first_nonempty(possible & fresh, possible), posterior.weights * sd)
    laces = lacing_values(posterior, mean - width * sd, mean + width * sd)
    return most_probable(first_nonempty(laces & fresh, laces), posterior.weights, sd)


def tail_information(
    posterior: RiskPosterior, X: Tensor, width: float, moments: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """How much of the risk's variance one trial in each scenario would remove: `b x m`.

    The risk is linear in the outcomes once the tail is known. It is not, so the scenarios'
    shares are averaged over the tails of the lower bound, the mean and the upper bound.
    """
    outcomes = posterior.outcomes
    mean, variance = moments or outcomes.moments(X)
    sd = deviation(variance)
    bounds = torch.stack([mean - width * sd, mean, mean + width * sd])
    shares = tail_shares(posterior.risk, bounds, posterior.weights).mean(0)
    if (count := min(3 * posterior.tail_size, len(outcomes.points))) <= _MOST_TAIL_SCENARIOS:
        shares, rows = shares.topk(count)
    else:
        shares, rows = _stand_ins(shares, mean.argsort(-1))

    def covariance_with_risk(X: Tensor, shares: Tensor, rows: Tensor) -> Tensor:
        return (shares.unsqueeze(-2) @ posterior.covariance_within(X, rows)).squeeze(-2)

    size = rows.shape[1] * max(len(outcomes.points), _USUAL_TRIALS)
    with_risk = in_chunks(covariance_with_risk, X, shares, rows, numbers_per_row=size)
    return with_risk.square() / (variance.clamp_min(0) + outcomes.noise)


def _stand_ins(shares: Tensor, order: Tensor) -> tuple[Tensor, Tensor]:
    """Scenarios of equal share, evenly spaced through a tail that holds too many."""
    count = _MOST_TAIL_SCENARIOS
    marks = (torch.arange(count, dtype=shares.dtype, device=shares.device) + 0.5) / count
    marks = marks.repeat(len(shares), 1)
    places = torch.searchsorted(shares.gather(-1, order).cumsum(-1), marks)
    return torch.full_like(marks, 1 / count), order.gather(-1, places)
