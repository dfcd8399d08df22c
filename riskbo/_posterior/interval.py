"""One design's risk under the posterior: a value, and an interval."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import torch
from scipy.special import chdtrc, chdtri, stdtrit
from torch import Tensor

from riskbo._posterior.chunks import chunk_rows
from riskbo._posterior.risk import RiskPosterior
from riskbo._posterior.scenario import ScenarioPosterior, deviation
from riskbo._runtime import seeded_generator

_DRAW_PAIRS = 1024
_MOST_ANCHORS = 512
_MOST_SCENARIO_DRAWS = 4096  # scenarios times alternatives
_PRIOR_RESULTS = 3.0  # the model's claim counts as this many results that bear it out


@dataclass(frozen=True)
class Estimate:
    """In standard units."""

    value: float
    low: float
    high: float


def width_of(level: float) -> float:
    """The half-width, in sd, of a normal interval that holds with probability `level`."""
    return NormalDist().inv_cdf((1 + level) / 2)


@dataclass(frozen=True)
class Misfit:
    """How badly a model predicts its own results near one design, each from the others.

    With few results near, little is known of that; so the errors' scale has a posterior of its
    own, and they are Student's t. The model is never taken to be better than it claims.
    """

    ratio: float  # of the errors to those that the model expects
    count: float  # the degrees of freedom

    @classmethod
    def near(cls, outcomes: ScenarioPosterior, design: Tensor) -> Self:
        held = outcomes.held_out(design)
        weights = held.nearness**6  # about 0.3 at half a lengthscale
        count = float(weights.sum()) + _PRIOR_RESULTS
        squares = float((weights * ((held.results - held.mean) / held.sd).square()).sum())
        return cls(math.sqrt((squares + _PRIOR_RESULTS) / count), count)

    @property
    def is_beyond_chance(self) -> bool:
        return self.ratio > 1.3 and chdtrc(self.count, self.count * self.ratio**2) < 0.01

    def width(self, level: float) -> float:
        return max(self.ratio, 1.0) * float(stdtrit(self.count, (1 + level) / 2))

    def scales(self, shares: Tensor) -> Tensor:
        """The quantiles of the factor on the model's sd."""
        squares = shares.new_tensor(chdtri(self.count, shares.numpy()))
        return (max(self.ratio, 1.0) * (self.count / squares).sqrt()).clamp_min(1)


@torch.no_grad()
def estimate(posterior: RiskPosterior, design: Tensor, level: float) -> Estimate:
    """For a `1 x d` design.

    The interval spans both the risks of the scenarios' bounds and the quantiles of the risk
    over joint draws. The first alone is too optimistic for the worst of many independent
    scenarios; the second alone trusts the model's correlations too far.
    """
    base = posterior.outcomes
    misfit, members = None, [base]
    if posterior.alternatives is not None:
        misfit = Misfit.near(base, design)
        if (affordable := _MOST_SCENARIO_DRAWS // len(base.points)) >= 4:
            members = list(posterior.alternatives()[:affordable])
    width = width_of(level) * (max(misfit.ratio, 1.0) if misfit else 1.0)
    generator = seeded_generator(0)  # fixed: an answer must not change from one look to the next
    ends, drawn = [], []
    for outcomes in members:
        member = replace(posterior, outcomes=outcomes)
        mean, variance = outcomes.moments(design)
        bounds = member.risk_of(outcomes.quantiles(design, [-width, width])[:, 0])
        pairs = _DRAW_PAIRS // len(members)
        risks = _drawn_risks(member, design, mean[0], variance[0], pairs, misfit, generator)
        both = base.units.from_outcome(outcomes.to_outcome(torch.cat([bounds, risks]).double()))
        ends.append(both[:2])
        drawn.append(both[2:])

    risks = torch.cat(drawn)
    below, middle, above = risks.quantile(risks.new_tensor([1 - level, 1, 1 + level]) / 2).tolist()
    # Through a warp, a few far draws would decide the mean.
    value = float(risks.mean()) if base.units.stretch is None else middle
    low, high = torch.stack(ends).median(0).values.tolist()
    return Estimate(value, min(low, below, value), max(high, above, value))


def _drawn_risks(
    posterior: RiskPosterior,
    design: Tensor,
    mean: Tensor,
    variance: Tensor,
    pairs: int,
    misfit: Misfit | None,
    generator: torch.Generator,
) -> Tensor:
    outcomes, m = posterior.outcomes, len(mean)
    root, rest = _roots(outcomes, design, mean, variance)
    size, risks = chunk_rows(m, torch.device("cpu")), []
    for start in range(0, pairs, size):
        shape = min(size, pairs - start), len(root) + m
        normal = torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
        if misfit is not None:
            shares = torch.rand(
                len(normal), 1, generator=generator, dtype=torch.float64, device="cpu"
            )
            normal = normal * misfit.scales(shares)
        shared, own = normal.to(mean.device).split([len(root), m], dim=1)
        noise = (shared @ root + own * rest).to(mean.dtype)
        values = torch.cat([mean + noise, mean - noise])
        if (cliff := outcomes.cliff) is not None:
            draws = torch.randn(
                len(values), 2, generator=generator, dtype=torch.float64, device="cpu"
            )
            moved, below = draws.to(values).split(1, dim=1)
            level, spread = cliff.below.moments(design)
            fallen = cliff.fallen(values, level + below * deviation(spread), outcomes.units)
            values = values.where(cliff.margins(design) + moved > 0, fallen)
        risks.append(posterior.risk_of(values))
    return torch.cat(risks)


def _roots(
    outcomes: ScenarioPosterior, design: Tensor, mean: Tensor, variance: Tensor
) -> tuple[Tensor, Tensor]:
    """Joint draws are exact at the anchor scenarios, which up to 512 are all of them.

    Other scenarios get what the anchors explain, and the rest of their variance independently.
    """
    m = len(mean)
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
    return root, (variance - root.square().sum(0)).clamp_min(0).sqrt()
