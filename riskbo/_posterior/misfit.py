"""How well a model predicts its own results, each from all the others."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple, Self

from scipy.special import chdtrc, chdtri, stdtrit
from torch import Tensor

_PRIOR_RESULTS = 3.0  # the model's claim counts as this many results that bear it out


def width_of(level: float) -> float:
    """The half-width, in sd, of a normal interval that holds with probability `level`."""
    return NormalDist().inv_cdf((1 + level) / 2)


class HeldOut(NamedTuple):
    """n results and their predictions, in standard units. The sd includes the noise."""

    results: Tensor
    mean: Tensor
    sd: Tensor
    nearness: Tensor  # the correlation of each one's design with another


class Doubt(NamedTuple):
    """The results near a design are missed by `size` times too much; or the one at `row` is
    `size` sd from its prediction, or fell off a cliff."""

    kind: Literal["misfit", "stray", "fall"]
    size: float = 0.0
    row: int = 0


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
