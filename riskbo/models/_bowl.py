"""The prior mean of a warped model: a bowl, which expects the design's bounds to be worse."""

from dataclasses import dataclass
from typing import Self

from gpytorch.means import ConstantMean
from torch import Tensor

from riskbo.models._metric import Metric

_RIM = 1.2  # half-ranges from the centre; a past result may lie far outside the bounds


@dataclass(frozen=True)
class Bowl:
    """`rise` times the squared distance from `centre`, where each bound is 1 away."""

    centre: Tensor
    rates: Tensor  # half-ranges to each unit; 0 for a category
    rise: float

    @classmethod
    def of(cls, ranges: Metric, rise: float) -> Self:
        """Divided by the root of the number of variables, so it spreads alike for any number."""
        count = max(len(ranges.centre) - len(ranges.cat_dims), 1)
        return cls(ranges.centre, 2 * ranges.rates, rise / count**0.5)

    def __call__(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`."""
        return self._shares(X).clamp(-_RIM, _RIM).square().sum(-1, keepdim=True) * self.rise

    def slope(self, X: Tensor) -> Tensor:
        shares = self._shares(X)
        return shares * (shares.abs() <= _RIM) * (2 * self.rise * self.rates)

    def _shares(self, X: Tensor) -> Tensor:
        return (X - self.centre) * self.rates


class BowlMean(ConstantMean):
    """A constant and a `Bowl` over the design's columns, for GPyTorch. The fit sets both."""

    centre: Tensor
    rates: Tensor
    rise: Tensor

    def __init__(self, flat: Bowl) -> None:
        super().__init__()
        self.register_buffer("centre", flat.centre)
        self.register_buffer("rates", flat.rates)
        self.register_buffer("rise", flat.centre.new_tensor(flat.rise))

    @property
    def bowl(self) -> Bowl:
        return Bowl(self.centre, self.rates, float(self.rise))

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x) + self.bowl(x[..., : len(self.centre)]).squeeze(-1)
