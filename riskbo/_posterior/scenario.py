"""All that an acquisition, a search or an answer may ask of a model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Literal, Protocol, Self, TypeVar

import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from riskbo._posterior.encoder import Encoder, OffsetEncoder
from riskbo._posterior.misfit import Doubt
from riskbo._posterior.tail import Tail
from riskbo._posterior.units import Units

V = TypeVar("V", float, Tensor)

# A "search" may get gradients that `torch.func` cannot follow, and a "quick" one only six digits.
PathUse = Literal["any", "search", "quick"]


class Paths(Protocol):
    def __call__(self, X: Tensor, /) -> Tensor:
        """`p x b x d` designs, each row on its own path, to `p x b x m` values."""


class ScenarioPosterior(ABC):
    """A snapshot of the posterior, for b designs `X` in all m scenarios `points`.

    Values are in standard units, so that searches and tolerances are the same for outcomes of
    any size. `to_outcome` is the one way back to the user's.
    """

    points: Tensor
    units: Units
    encoder: Encoder
    noise: float  # the variance of a future observation's noise
    design_size: int | None  # None if the model does not say
    is_normal = False  # as the published choices of scenario assume
    is_known = False  # whether there is no doubt for a trial to shrink
    has_slopes = True  # whether a search can climb by gradients
    has_rounds = False  # whether it offers `trial_covariance` and `separation`

    # Bounds

    @abstractmethod
    def quantiles(self, X: Tensor, widths: Tensor) -> Tensor:
        """The values that are w `widths` of sd above the middle: `w x b x m`."""

    def bounds(self, X: Tensor, width: float) -> Tensor:
        """As much hope, or caution, as mean + `width` sd: `b x m`."""
        return self.quantiles(X, X.new_full((1,), width))[0]

    def tail_bounds(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """`bounds`, with a gradient in only `tail.size` scenarios. A `rough` one has none."""
        return self.bounds(X, width)

    def risk_bound(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """That much hope, or caution, of the risk. A `rough` one is quicker, for screening."""
        return tail.risk_of(self.tail_bounds(tail, X, width, rough=rough), self.units)

    @abstractmethod
    def cost(self) -> float:
        """Roughly the multiplications that `bounds` takes for one design."""

    def numbers(self) -> float:
        """Roughly the numbers that `risk_bound` holds at once for one design."""
        return len(self.points)

    # Joint draws

    @abstractmethod
    def draws(self, design: Tensor, count: int, generator: torch.Generator) -> Tensor:
        """`count x m` values of a `1 x d` design. `count` is even."""

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        """One path for each seed, the same whatever the other seeds and the device's generator."""
        raise UnsupportedError("Paths cannot be drawn from a PerScenarioGP; use JointGP.")

    # Trials to come

    @abstractmethod
    def given(self, trials: Tensor) -> "ScenarioPosterior":
        """With the doubt shrunk by noisy observations of `k x (d + d_w)` trials; same middle."""

    @abstractmethod
    def in_turn(self, X: Tensor, rows: Tensor | None = None) -> "ScenarioPosterior":
        """For the bounds of `X` alone, which are the next designs of b batches.

        Each is given its own batch's earlier trials; `rows` are the scenarios of the last.
        """

    @abstractmethod
    def information(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """What a trial in each scenario would tell of the values' sum by `shares`: `b x m`.

        At most `count` of each design's shares are not 0.
        """

    def coherence(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """That sum's sd, over what it would be if all the scenarios erred together: `b`."""
        return X.new_ones(len(X))

    def trial_covariance(self, trials: Tensor) -> Tensor:
        """Among `k x (d + d_w)` trials: `k x k`."""
        raise NotImplementedError

    def separation(self, X: Tensor) -> Tensor:
        """The distances among `b x d` designs, in lengthscales."""
        raise NotImplementedError

    @abstractmethod
    def distance(self, X: Tensor) -> Tensor:
        """From each design to the nearest that has a trial, in lengthscales."""

    def as_built(self, points: Tensor, encoder: OffsetEncoder) -> "ScenarioPosterior":
        """That of nominal designs, where `points` are its own with an offset for each variable."""
        raise UnsupportedError("This model cannot take tolerances.")

    # How far it can be trusted

    def doubted(self, design: Tensor, most: int) -> "list[ScenarioPosterior]":
        """Up to `most` that the results would also bear, widened by the errors near `design`."""
        return [self]

    def risk_ends(self, tail: Tail, design: Tensor, width: float) -> Tensor:
        """The risk at -`width` and at `width` sd, if the scenarios all err together."""
        return tail.risk_of(self.quantiles(design, design.new_tensor([-width, width])), self.units)[
            :, 0
        ]

    @abstractmethod
    def intervals(self, design: Tensor, level: float) -> Tensor:
        """Each scenario's outcome, and the ends of an interval that allows for the errors near
        `design`: `3 x m`, in the user's units."""

    def doubts(self, design: Tensor) -> Iterator[Doubt]:
        """How the results contradict the model, near a `1 x d` design."""
        yield from ()

    def leave_one_out(self, widths: Tensor) -> Tensor:
        """Those quantiles of each result, from all the others, as outcomes: `w x n`."""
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


def _exactly(number: float) -> Tensor:
    return torch.tensor(number, dtype=torch.float64, device="cpu")


def deviation(variance: Tensor) -> Tensor:
    """The square root, with a finite gradient where rounding has left no variance."""
    return variance.clamp_min(1e-20).sqrt()


def normal_draws(generator: torch.Generator, *shape: int) -> Tensor:
    """On the host, so that a seed gives the same on any device."""
    return torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
