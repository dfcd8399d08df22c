"""A posterior over designs x scenarios, the trials that it takes, and the risk that judges it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from riskbo._posterior.units import Units
from riskbo._runtime import in_chunks
from riskbo.risk import RiskMeasure, is_mean, is_quantile, most_in_tail, tail_of, tail_shares

V = TypeVar("V", float, Tensor)

# A "search" may get gradients that `torch.func` cannot follow, and a "quick" one only six digits.
PathUse = Literal["any", "search", "quick"]


class Paths(Protocol):
    def __call__(self, X: Tensor, /) -> Tensor:
        """`p x b x d` designs, each row on its own path, to `p x b x m` values."""


class Doubt(NamedTuple):
    """The results near a design are missed by `size` times too much; or the one at `row` is
    `size` sd from its prediction, or fell off a cliff."""

    kind: Literal["misfit", "stray", "fall"]
    size: float = 0.0
    row: int = 0


@dataclass(frozen=True)
class Encoder:
    """A trial is a row of [design, scenario], with `scenario_size` columns for the scenario."""

    scenario_size: int

    def join(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """Join designs to scenarios, whose leading dimensions broadcast."""
        shape = np.broadcast_shapes(designs.shape[:-1], scenarios.shape[:-1])  # torch's loads SymPy
        return torch.cat([designs.expand(*shape, -1), scenarios.expand(*shape, -1)], -1)

    def split(self, trials: Tensor) -> tuple[Tensor, Tensor]:
        designs, scenarios = trials.tensor_split([-self.scenario_size], dim=-1)
        return designs, scenarios

    def inputs(self, trials: Tensor) -> Tensor:
        """Return the trials as the model takes them."""
        return trials

    def repeats(
        self, X: Tensor, trials: Tensor, points: Tensor, tolerance: Tensor | float
    ) -> Tensor:
        """Which scenarios of `b x d` designs are among `(b or 1) x k` trials: `b x m`."""
        designs, scenarios = self.split(trials.detach())
        same_design = ((designs - X.detach().unsqueeze(-2)).abs() <= tolerance).all(-1)
        same_scenario = (torch.cdist(scenarios, points, p=torch.inf) == 0).squeeze(0)  # one copy
        return (same_design.unsqueeze(-2).to(X.dtype) @ same_scenario.to(X.dtype)).squeeze(-2) > 0


@dataclass(frozen=True, eq=False)
class OffsetEncoder(Encoder):
    """With tolerances, a trial's scenario ends in an offset for each of the design's d columns.

    The model has no input for those: it sees the design as built.
    """

    scales: Tensor  # d: 1 for a column that its offset moves, and 0 for one that it does not
    logged: tuple[int, ...]  # the columns that hold logarithms; offsets are of the values

    def offsets(self, rows: Tensor) -> Tensor:
        return rows[..., -len(self.scales) :] * self.scales

    def built(self, designs: Tensor, offsets: Tensor) -> Tensor:
        built = designs + offsets
        for dim in self.logged:
            values = designs[..., dim].exp() + offsets[..., dim]
            built[..., dim] = values.clamp_min(torch.finfo(values.dtype).tiny).log()
        return built

    def rates(self, designs: Tensor, built: Tensor) -> Tensor:
        """The derivative of each column of `built` by that of its design."""
        rates = torch.ones_like(built)
        for dim in self.logged:
            rates[..., dim] = (designs[..., dim] - built[..., dim]).clamp_max(30).exp()
        return rates

    def inputs(self, trials: Tensor) -> Tensor:
        designs, scenarios = self.split(trials)
        built = self.built(designs, self.offsets(scenarios))
        return torch.cat([built, scenarios[..., : -len(self.scales)]], -1)

    def repeats(
        self, X: Tensor, trials: Tensor, points: Tensor, tolerance: Tensor | float
    ) -> Tensor:
        """Two trials are the same if their parts are, whatever nominal designs they came from."""
        d = len(self.scales)
        parts, scenarios = self.inputs(trials.detach()).tensor_split([d], dim=-1)
        built = self.built(X.detach().unsqueeze(-2), self.offsets(points))
        same = torch.cdist(points[:, :-d], scenarios, p=torch.inf) == 0
        reach = (X.new_zeros(1, 1, d) + tolerance).unsqueeze(-2)
        for dim in range(d):
            gaps = built[..., dim, None] - parts[..., None, :, dim]
            same = same & (gaps.abs() <= reach[..., dim])
        return same.any(-1)


@dataclass(frozen=True)
class Tail:
    """A risk measure over given weights, on values in standard units."""

    risk: RiskMeasure
    weights: Tensor
    size: int  # the most scenarios that the tail can span
    counting: int  # and the most of those that have a share: 1 for a quantile
    # Equally likely scenarios share the tail in the same way, whichever are in it.
    even_shares: Tensor | None = None

    @classmethod
    @torch.inference_mode(False)  # a later call may want gradients
    def of(cls, risk: RiskMeasure, weights: Tensor) -> Self:
        size, is_even = most_in_tail(risk, weights), (weights == weights[0]).all()
        even_shares = tail_of(risk, weights, weights, size)[1] if is_even else None
        return cls(risk, weights, size, 1 if is_quantile(risk) else size, even_shares)

    def risk_of(self, values: Tensor, units: Units) -> Tensor:
        """Take the risk of unwarped values, and warp it again: `(..., m) -> (...)`."""
        if is_mean(self.risk):  # the order does not matter
            return units.warped(units.unwarped(values) @ self.weights.to(values.dtype))
        lowest, _, shares = self.lowest(values)
        return units.warped((units.unwarped(lowest) * shares).sum(-1))

    def shares(self, values: Tensor) -> Tensor:
        return tail_shares(self.risk, values, self.weights)

    def edge(self, values: Tensor) -> Tensor:
        """The highest value that counts in the risk: `(..., 1)`."""
        lowest, _, shares = self.lowest(values)
        return lowest.masked_fill(shares == 0, -torch.inf).amax(-1, keepdim=True)

    def lowest(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The lowest values in rising order, their scenarios, and their shares."""
        if self.even_shares is not None:
            lowest, rows = values.topk(self.size, largest=False)
            return lowest, rows, self.even_shares.to(values.dtype)
        rows, shares = tail_of(self.risk, values, self.weights, self.size)
        return values.gather(-1, rows), rows, shares


class ScenarioPosterior(ABC):
    """A snapshot of the posterior, for b designs `X` in all m scenarios `points`.

    Values are in standard units, so that searches and tolerances are the same for outcomes of
    any size. `to_outcome` is the one way back to the user's.
    """

    points: Tensor
    units: Units
    encoder: Encoder
    designs: Tensor  # of the results
    noise: float  # the variance of a future observation's noise
    design_size: int | None  # None if the model does not say
    has_slopes = True  # whether values have a gradient in the design

    # The six operations that choose trials

    @abstractmethod
    def quantiles(self, X: Tensor, widths: Tensor) -> Tensor:
        """The values that are w `widths` of sd above the middle: `w x b x m`."""

    @abstractmethod
    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        """One path for each seed, the same whatever the other seeds and the device's generator."""

    @abstractmethod
    def given(self, trials: Tensor) -> "ScenarioPosterior":
        """Shrink the variance as results of `k x (d + d_w)` trials would, and keep the mean."""

    @abstractmethod
    def in_turn(self, X: Tensor, rows: Tensor | None = None) -> "ScenarioPosterior":
        """Step on to `X`, the next designs of b batches, each given its own earlier trials.

        `rows` are the scenarios of the designs before. The result gives only the bounds of `X`.
        """

    @abstractmethod
    def information(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """What a trial in each scenario would tell of the values' sum by `shares`: `b x m`.

        At most `count` of each design's shares are not 0.
        """

    @abstractmethod
    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        """The covariance among k designs, each in its own scenario: `k x k`."""

    # What follows from those. A subclass may know a quicker or a better way.

    def bounds(self, X: Tensor, width: float) -> Tensor:
        """The bound that stands for mean + `width` sd, in each scenario: `b x m`."""
        return self.quantiles(X, X.new_full((1,), width))[0]

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """The same bound of the risk: `b`. A `rough` one is quicker, for screening."""
        return tail.risk_of(self._tail_bounds(tail, X, width, rough=rough), self.units)

    def _tail_bounds(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """`bounds`, with a gradient in only the tail's scenarios. A `rough` one has none."""
        return self.bounds(X, width)

    def rough_quantiles(self, tail: Tail, X: Tensor, widths: Tensor) -> Tensor:
        """`quantiles`, with an sd that is only as good as a screening needs."""
        above = self._tail_bounds(tail, X, 1, rough=True)
        return self.bounds(X, 0).lerp(above, widths.view(-1, 1, 1))

    def coherence(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """The sd of the values' sum by `shares`, over that if all scenarios erred together: `b`."""
        return X.new_ones(len(X))

    def separation(self, X: Tensor, others: Tensor | None = None) -> Tensor:
        """The distances from b designs to `others`, or to each other, in lengthscales.

        For want of lengthscales, they are half the span of the designs tried.
        """
        low, high = self.designs.aminmax(dim=0)
        lengths = (high - low).where(high > low, 1.0) / 2
        return torch.cdist(X / lengths, (X if others is None else others) / lengths)

    @abstractmethod
    def cost(self) -> float:
        """Roughly the multiplications that `bounds` takes for one design."""

    def _numbers(self) -> float:
        """Roughly the numbers that `risk_bound` holds at once for one design."""
        return len(self.points)

    def as_built(self, points: Tensor, encoder: OffsetEncoder) -> "ScenarioPosterior":
        """The posterior of nominal designs. `points` are its scenarios, joined to offsets."""
        raise UnsupportedError("This model cannot take tolerances.")

    # What an answer needs: joint draws, and how far the model can be trusted

    @abstractmethod
    def draws(self, design: Tensor, count: int, generator: torch.Generator) -> Tensor:
        """`count x m` values of a `1 x d` design. `count` is even."""

    def doubted(self, design: Tensor, most: int) -> "list[ScenarioPosterior]":
        """Up to `most` posteriors that also fit the results, widened by errors near `design`."""
        return [self]

    def with_scatter(self) -> Self:
        """With the noise in its `draws`, for when that is a real difference between scenarios."""
        return self

    def risk_ends(self, tail: Tail, design: Tensor, width: float) -> Tensor:
        """The risk at -`width` and at `width` sd, if the scenarios all err together."""
        ends = self.quantiles(design, design.new_tensor([-width, width]))
        return tail.risk_of(ends, self.units)[:, 0]

    @abstractmethod
    def intervals(self, design: Tensor, level: float) -> Tensor:
        """Each scenario's outcome, and the ends of an interval that allows for the errors near
        `design`: `3 x m`, in the user's units."""

    def doubts(self, design: Tensor) -> Iterator[Doubt]:
        """How the results contradict the model, near a `1 x d` design."""
        yield from ()

    def leave_one_out(self, widths: Tensor) -> Tensor:
        """Predict each result from all the others, as quantiles in the user's units: `w x n`."""
        raise UnsupportedError("This model does not say how it predicts its results.")

    # Units and trials

    def to_outcome(self, values: V) -> V:
        if isinstance(values, Tensor):
            return self.units.to_outcome(values)
        return self.units.to_outcome(_exactly(values)).item()

    def from_outcome(self, outcome: float) -> float:
        return self.units.from_outcome(_exactly(outcome)).item()

    def threshold(self, outcome: float) -> float:
        """What a bound must reach for a search to take a limit at `outcome` as met."""
        return self.from_outcome(outcome)

    def trials(self, designs: Tensor, rows: Tensor | slice) -> Tensor:
        """The model's inputs for designs in the scenarios `rows`."""
        return self.encoder.join(designs, self.points[rows])

    def repeats(self, X: Tensor, trials: Tensor, tolerance: Tensor | float) -> Tensor:
        return self.encoder.repeats(X, trials, self.points, tolerance)

    def _but(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def _like(self, other: "ScenarioPosterior") -> None:
        """Take the scenarios and the units of the posterior that this one is made of."""
        self.points, self.units, self.encoder = other.points, other.units, other.encoder
        self.noise, self.design_size = other.noise, other.design_size


@dataclass(frozen=True)
class RiskPosterior:
    """A posterior with the risk measure that judges it. Values are in standard units."""

    outcomes: ScenarioPosterior
    tail: Tail
    # Where the scenarios only stand for a population: a design's estimate in that, at a level.
    in_population: "Callable[[RiskMeasure, Tensor, float], Any] | None" = None

    @classmethod
    def of(cls, outcomes: ScenarioPosterior, risk: RiskMeasure, weights: Tensor) -> Self:
        return cls(outcomes, Tail.of(risk, weights.detach().to(outcomes.points.device)))

    @cached_property
    def estimates(self) -> dict[tuple[float, ...], Any]:
        """Those made so far, by level and design: a search and its answer need the same."""
        return {}

    @property
    def risk(self) -> RiskMeasure:
        return self.tail.risk

    @property
    def weights(self) -> Tensor:
        return self.tail.weights

    @property
    def objectives(self) -> "Sequence[RiskPosterior]":
        return (self,)

    @property
    def has_slopes(self) -> bool:
        return self.outcomes.has_slopes

    def given(self, trials: Tensor) -> Self:
        return replace(self, outcomes=self.outcomes.given(trials)) if len(trials) else self

    def in_turn(self, X: Tensor, rows: Tensor | None) -> Self:
        return replace(self, outcomes=self.outcomes.in_turn(X, rows))

    def judged_by(self, risk: RiskMeasure) -> Self:
        return replace(self, tail=Tail.of(risk, self.weights))

    def risk_of(self, values: Tensor) -> Tensor:
        return self.tail.risk_of(values, self.outcomes.units)

    def bound(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """The risk of mean + `width` sd, for `b x d` designs. A `rough` one is for screening."""
        return in_chunks(
            lambda part: self.outcomes.risk_bound(self.tail, part, width, rough=rough),
            X,
            numbers_per_row=self.outcomes._numbers(),
        )

    def doubts(self, X: Tensor, width: float) -> Tensor:
        """How far apart the bounds of each of the k `objectives` are: `b x k`."""
        return (self.bound(X, width) - self.bound(X, -width)).unsqueeze(-1)


@dataclass(frozen=True)
class RiskConstraint:
    """The risk of another output must reach `threshold`, in standard units."""

    posterior: RiskPosterior
    threshold: float
    learnable: bool = True  # False judges by the mean alone, and never spends a trial on it
    caution: float = 0.0  # the sd by which trials must keep it, if they must

    @property
    def has_slopes(self) -> bool:
        return self.posterior.has_slopes

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """By how much the risk of mean + `width` sd meets the constraint."""
        return self.posterior.bound(X, width * self.learnable, rough=rough) - self.threshold

    def doubt(self, X: Tensor, width: float) -> Tensor:
        """How far apart its bounds are, where it may be missed or holds trials back; else 0."""
        best, worst = self.margin(X, width), self.margin(X, -width)
        is_close = (self.margin(X, -width - self.caution) if self.caution else worst) < 0
        return (best - worst) * is_close

    def given(self, trials: Tensor) -> Self:
        return replace(self, posterior=self.posterior.given(trials)) if self.learnable else self


@dataclass(frozen=True)
class PendingTrials:
    """The trials under way, as `k x (d + d_w)` rows, and the posteriors that they have shrunk."""

    posterior: RiskPosterior
    constraints: Sequence[RiskConstraint] = ()
    trials: Tensor | None = None

    def __len__(self) -> int:
        return 0 if self.trials is None else len(self.trials)

    def trials_for(self, X: Tensor) -> Tensor:
        """The trials, or else no rows of the width that designs like `X` would give."""
        if self.trials is None:
            return self.posterior.outcomes.trials(X[:0], slice(0))
        return self.trials

    def plus(self, trials: Tensor) -> Self:
        constraints = [constraint.given(trials) for constraint in self.constraints]
        every = trials if self.trials is None else torch.cat([self.trials, trials])
        return type(self)(self.posterior.given(trials), constraints, every)

    def under(self, constraints: Sequence[RiskConstraint]) -> Self:
        """The same trials, which shrink the posteriors of `constraints` too."""
        if self.trials is not None:
            constraints = [constraint.given(self.trials) for constraint in constraints]
        return replace(self, constraints=constraints)

    @property
    def to_learn(self) -> list[RiskPosterior]:
        """The posteriors that a trial may be spent on: the objectives', then the limits'."""
        limits = [constraint.posterior for constraint in self.constraints if constraint.learnable]
        return [*self.posterior.objectives, *limits]

    def most_in_doubt(self, X: Tensor, width: float) -> Tensor:
        """For each of b designs, the place in `to_learn` of the risk that is least known."""
        limits = [c.doubt(X, width).unsqueeze(-1) for c in self.constraints if c.learnable]
        return torch.cat([self.posterior.doubts(X, width), *limits], -1).argmax(-1)


def _exactly(number: float) -> Tensor:
    return torch.tensor(number, dtype=torch.float64, device="cpu")


def width_of(level: float) -> float:
    """The half-width, in sd, of a normal interval that holds with probability `level`."""
    return NormalDist().inv_cdf((1 + level) / 2)


def deviation(variance: Tensor) -> Tensor:
    """The square root, with a finite gradient where rounding has left no variance."""
    return variance.clamp_min(1e-20).sqrt()


def normal_draws(generator: torch.Generator, *shape: int) -> Tensor:
    """Draw standard normals on the host, so that a seed gives the same on any device."""
    return torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
