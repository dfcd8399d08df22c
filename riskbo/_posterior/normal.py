"""A posterior that is normal in standard units: all follows from its means and covariances."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, Self

import torch
from botorch.exceptions import UnsupportedError
from scipy.special import chdtrc, chdtri, stdtrit
from torch import Tensor
from torch.nn.functional import pad

from riskbo._posterior.scenario import (
    Doubt,
    Paths,
    PathUse,
    ScenarioPosterior,
    deviation,
    normal_draws,
)
from riskbo._runtime import in_chunks

_MOST_ANCHORS = 512
_MOST_TAIL_SCENARIOS = 64
_USUAL_TRIALS = 512  # for the size of a chunk
_STRAY = 4.5  # sd
_NEAR = 0.8  # the correlation of two designs
_PRIOR_RESULTS = 3.0  # the model's claim counts as this many results that bear it out


class HeldOut(NamedTuple):
    """n results and their predictions, in standard units. The sd includes the noise."""

    results: Tensor
    mean: Tensor
    sd: Tensor
    nearness: Tensor  # the correlation of each one's design with another


@dataclass(frozen=True)
class Misfit:
    """The errors near one design.

    With few results near, little is known of them; so their scale has a posterior of its own,
    and they are Student's t. The model is never taken to be better than it claims.
    """

    ratio: float  # of the errors to those that the model expects
    count: float  # the degrees of freedom

    @classmethod
    def of(cls, held: HeldOut) -> Self:
        weights = held.nearness**6  # about 0.3 at half a lengthscale
        count = float(weights.sum()) + _PRIOR_RESULTS
        squares = float((weights * ((held.results - held.mean) / held.sd).square()).sum())
        return cls(max(math.sqrt((squares + _PRIOR_RESULTS) / count), 1.0), count)

    @property
    def is_beyond_chance(self) -> bool:
        return self.ratio > 1.3 and chdtrc(self.count, self.count * self.ratio**2) < 0.01

    def width(self, level: float) -> float:
        return self.ratio * float(stdtrit(self.count, (1 + level) / 2))

    def scales(self, shares: Tensor) -> Tensor:
        """The quantiles of the factor on the model's sd."""
        squares = shares.new_tensor(chdtri(self.count, shares.numpy()))
        return (self.ratio * (self.count / squares).sqrt()).clamp_min(1)


class NormalPosterior(ScenarioPosterior):
    """A model needs to give only `moments`, `covariance`, `given`, `cost` and `designs`."""

    # The same outcomes under other hyperparameters. Without, intervals take the model's word.
    alternatives: "Callable[[], Sequence[NormalPosterior]] | None" = None
    _misfit: Misfit | None = None
    _scatter = 0.0  # the variance that draws add in each scenario

    @abstractmethod
    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, each `b x m`."""

    @abstractmethod
    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        """Between `(b or 1) x k x (d + d_w)` trials and each design's scenarios: `b x k x m`."""

    def covariance_within(self, X: Tensor, rows: Tensor) -> Tensor:
        """Between each design's own `b x k` scenarios and all of its m: `b x k x m`."""
        return self.covariance(X, self.trials(X.unsqueeze(-2), rows))

    def mean(self, X: Tensor) -> Tensor:
        return self.moments(X)[0]

    def held_out(self, design: Tensor) -> HeldOut:
        """Each result as the others predict it, and how near it is to a `1 x d` design."""
        return HeldOut(*design.new_zeros(4, 0))

    def bounds(self, X: Tensor, width: float) -> Tensor:
        if width == 0:
            return self.mean(X)
        mean, variance = self.moments(X)
        return torch.add(mean, deviation(variance), alpha=width)

    def quantiles(self, X: Tensor, widths: Tensor) -> Tensor:
        mean, variance = self.moments(X)
        ratio = self._misfit.ratio if self._misfit else 1.0
        return mean.addcmul(widths.view(-1, 1, 1), deviation(variance), value=ratio)

    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        trials = self.trials(X, rows).unsqueeze(0)

        def columns(designs: Tensor, own: Tensor) -> Tensor:
            return self.covariance(designs, trials).take_along_dim(own.view(-1, 1, 1), -1)[..., 0]

        size = len(X) * max(len(self.points), _USUAL_TRIALS)
        return in_chunks(columns, X, rows, numbers_per_row=size)

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        raise UnsupportedError("Paths cannot be drawn from a PerScenarioGP; use JointGP.")

    def draws(self, design: Tensor, count: int, generator: torch.Generator) -> Tensor:
        mean, variance = (moment[0] for moment in self.moments(design))
        root, rest = self._roots(design, mean, variance)
        normal = normal_draws(generator, count // 2, len(root) + len(mean))
        if self._misfit is not None:
            shares = torch.special.ndtr(normal_draws(generator, len(normal), 1))
            normal *= self._misfit.scales(shares)
        shared, own = normal.to(mean.device).split([len(root), len(mean)], dim=1)
        errors = (shared @ root).addcmul_(own, rest).to(mean.dtype)
        if self._scatter:
            errors += self._scatter**0.5 * normal_draws(generator, *errors.shape).to(errors)
        return torch.cat([mean + errors, mean - errors])

    def with_scatter(self) -> Self:
        return self._but(_scatter=self.noise, units=self.units.of_results())

    def _roots(self, design: Tensor, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Joint draws are exact at the anchor scenarios, which up to 512 are all of them.

        Other scenarios get what the anchors explain, and the rest of their variance independently.
        """
        m = len(mean)
        anchors = torch.arange(m, device=mean.device)
        if m > _MOST_ANCHORS:  # densest among the low means
            places = torch.linspace(0, 1, _MOST_ANCHORS, dtype=torch.float64, device=mean.device)
            anchors = mean.argsort()[(places.square() * (m - 1)).long().unique()]
        covariance = self.covariance_within(design, anchors.unsqueeze(0))[0].double()
        spectrum, basis = torch.linalg.eigh(covariance[:, anchors])
        least = spectrum.max().clamp_min(1e-30) * torch.finfo(mean.dtype).eps * len(anchors)
        # The symmetric root does not depend on the signs that a device gives the eigenvectors.
        root = (basis * spectrum.rsqrt().where(spectrum > least, 0.0)) @ basis.T @ covariance
        return root, (variance - root.square().sum(0)).clamp_min(0).sqrt()

    def in_turn(self, X: Tensor, rows: Tensor | None = None) -> ScenarioPosterior:
        trials = X.new_zeros(len(X), 0, X.shape[1] + self.points.shape[1])
        return _InTurn(self, X, trials, X.new_zeros(len(X), 0, 0))

    def information(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """The variance of the sum that the trial would remove."""
        variance, _, _, covariance = self._with_sum(X, shares, count)
        return covariance.square() / (variance.clamp_min(0) + self.noise)

    def coherence(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        variance, shares, rows, covariance = self._with_sum(X, shares, count)
        together = (shares * deviation(variance.gather(-1, rows))).sum(-1)
        return deviation((shares * covariance.gather(-1, rows)).sum(-1)) / together

    def _with_sum(self, X: Tensor, shares: Tensor, count: int) -> tuple[Tensor, ...]:
        """The variances, the sum's shares and scenarios, and each scenario's covariance with it."""
        mean, variance = self.moments(X)
        if count <= _MOST_TAIL_SCENARIOS:
            rows = shares.abs().topk(count).indices
            shares = shares.gather(-1, rows)
        else:
            shares, rows = _stand_ins(shares, mean.argsort(-1))

        def with_sum(X: Tensor, shares: Tensor, rows: Tensor) -> Tensor:
            return (shares.unsqueeze(-2) @ self.covariance_within(X, rows)).squeeze(-2)

        size = rows.shape[1] * max(len(self.points), _USUAL_TRIALS)
        return variance, shares, rows, in_chunks(with_sum, X, shares, rows, numbers_per_row=size)

    def doubted(self, design: Tensor, most: int) -> list[ScenarioPosterior]:
        if self.alternatives is None:
            return [self]
        misfit, members = Misfit.of(self.held_out(design)), self.alternatives() if most > 1 else []
        return [member._but(_misfit=misfit) for member in members[:most] or [self]]

    def intervals(self, design: Tensor, level: float) -> Tensor:
        width = Misfit.of(self.held_out(design)).width(level)
        return self.to_outcome(self.quantiles(design, design.new_tensor([0, -width, width]))[:, 0])

    def doubts(self, design: Tensor) -> Iterator[Doubt]:
        held = self.held_out(design)
        if (misfit := Misfit.of(held)).is_beyond_chance:
            yield Doubt("misfit", misfit.ratio)
        misses = ((held.results - held.mean) / held.sd).abs() * (held.nearness > _NEAR)
        if (misses > _STRAY).any():
            yield Doubt("stray", float(misses.max()), int(misses.argmax()))

    def leave_one_out(self, widths: Tensor) -> Tensor:
        _, mean, sd, _ = self.held_out(self.designs[:1])
        return self.units.to_result(mean + widths.unsqueeze(-1) * sd)


def _stand_ins(shares: Tensor, order: Tensor) -> tuple[Tensor, Tensor]:
    """Scenarios of equal share, evenly spaced through a tail that holds too many."""
    count, running = _MOST_TAIL_SCENARIOS, shares.abs().gather(-1, order).cumsum(-1)
    marks = (torch.arange(count, dtype=shares.dtype, device=shares.device) + 0.5) / count
    places = torch.searchsorted(running, marks * running[:, -1:]).clamp_max(order.shape[1] - 1)
    rows = order.gather(-1, places)
    return shares.gather(-1, rows).sign() * running[:, -1:] / count, rows


class _InTurn(NormalPosterior):
    """`factor` is the Cholesky factor of each batch's `trials` so far, noise included."""

    def __init__(self, start: NormalPosterior, X: Tensor, trials: Tensor, factor: Tensor) -> None:
        self._start, self._X, self._trials, self._factor = start, X, trials, factor
        self._mean, variance = start.moments(X)
        self._like(start)  # afterwards: a model may know its noise only once it has an input
        self._whitened = X.new_zeros(len(X), 0, len(self.points))
        if trials.shape[1]:
            covariance = start.covariance(X, trials)
            self._whitened = torch.linalg.solve_triangular(factor, covariance, upper=False)
        self._variance = variance - self._whitened.square().sum(-2)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self._mean, self._variance

    def in_turn(self, X: Tensor, rows: Tensor | None = None) -> ScenarioPosterior:
        if rows is None:
            return self._start.in_turn(X)
        trials = torch.cat([self._trials, self.trials(self._X, rows).unsqueeze(1)], 1)
        noisy_sd = (self._variance.clamp_min(1e-20) + self.noise).sqrt().unsqueeze(1)
        column = torch.cat([self._whitened, noisy_sd], 1).take_along_dim(rows.view(-1, 1, 1), -1)
        factor = torch.cat([pad(self._factor, (0, 1)), column.mT], 1)
        return _InTurn(self._start, X, trials, factor)

    def _only_bounds(self, *_: object) -> NoReturn:
        raise NotImplementedError("Within a batch, a posterior gives only bounds.")

    covariance = given = cost = _only_bounds  # type: ignore[assignment]
