"""One design's risk under the posterior: its mean, and an interval."""

from dataclasses import dataclass
from statistics import NormalDist

import torch
from torch import Tensor

from riskbo._posterior.chunks import chunk_rows
from riskbo._posterior.risk import RiskPosterior
from riskbo._posterior.scenario import deviation
from riskbo._runtime import seeded_generator

_DRAW_PAIRS = 1024
_MOST_ANCHORS = 512


@dataclass(frozen=True)
class Estimate:
    """In standard units."""

    value: float
    low: float
    high: float


def width_of(level: float) -> float:
    """The half-width, in sd, of a normal interval that holds with probability `level`."""
    return NormalDist().inv_cdf((1 + level) / 2)


@torch.no_grad()
def estimate(posterior: RiskPosterior, design: Tensor, level: float) -> Estimate:
    """For a `1 x d` design.

    The interval spans both the risks of the scenarios' bounds and the quantiles of the risk
    over joint draws. The first alone is too optimistic for the worst of many independent
    scenarios; the second alone trusts the model's correlations too far.
    """
    mean, variance = (moment.squeeze(0) for moment in posterior.outcomes.moments(design))
    spread = width_of(level) * deviation(variance)
    low, high = posterior.risk_of(torch.stack([mean - spread, mean + spread])).tolist()
    risks = _drawn_risks(posterior, design, mean, variance).double()
    below, above = risks.quantile(risks.new_tensor([1 - level, 1 + level]) / 2).tolist()
    value = float(risks.mean())
    return Estimate(value, min(low, below, value), max(high, above, value))


def _drawn_risks(
    posterior: RiskPosterior, design: Tensor, mean: Tensor, variance: Tensor
) -> Tensor:
    """Joint draws are exact at the anchor scenarios, which up to 512 are all of them.

    Other scenarios get what the anchors explain, and the rest of their variance independently.
    """
    outcomes, m = posterior.outcomes, len(mean)
    anchors = torch.arange(m, device=mean.device)
    if m > _MOST_ANCHORS:  # densest among the low means
        places = torch.linspace(0, 1, _MOST_ANCHORS, dtype=torch.float64, device=mean.device)
        anchors = mean.argsort()[(places.square() * (m - 1)).long().unique()]
    covariance = outcomes.covariance(design, outcomes.trials(design, anchors).unsqueeze(0))[
        0
    ].double()
    spectrum, basis = torch.linalg.eigh(covariance[:, anchors])
    kept = spectrum > spectrum.max().clamp_min(1e-30) * torch.finfo(mean.dtype).eps * len(anchors)
    # The symmetric root does not depend on the signs that a device gives the eigenvectors.
    root = (basis * spectrum.rsqrt().where(kept, 0.0)) @ basis.T @ covariance
    rest = (variance - root.square().sum(0)).clamp_min(0).sqrt()

    generator = seeded_generator(0)  # fixed: an answer must not change from one look to the next
    size = chunk_rows(m, torch.device("cpu"))
    risks = []
    for start in range(0, _DRAW_PAIRS, size):
        shape = min(size, _DRAW_PAIRS - start), len(anchors) + m
        normal = torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
        shared, own = normal.to(mean.device).split([len(anchors), m], dim=1)
        noise = (shared @ root + own * rest).to(mean.dtype)
        risks += [posterior.risk_of(mean + noise), posterior.risk_of(mean - noise)]
    return torch.cat(risks)
