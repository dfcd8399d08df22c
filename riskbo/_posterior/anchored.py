"""A kernel factor between any designs and fixed ones, with its gradient by hand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from riskbo.models import Factor


class KernelRows(NamedTuple):
    """The `b x n` values, and the steps on the way that their gradient reuses."""

    values: Tensor
    distance: Tensor
    scaled: Tensor
    amplitude: Tensor  # b x 1
    designs: Tensor


class Anchored:
    """`factor` against n `points`, whose side of the work is done once."""

    def __init__(self, factor: Factor, points: Tensor) -> None:
        self.factor, self.points = factor, points
        self._scaled, self._amplitudes = factor.metric.scaled(points), factor.amplitude(points).mT

    def distance(self, X: Tensor) -> Tensor:
        metric = self.factor.metric
        return metric.between(X, self.points, metric.scaled(X), self._scaled)

    def rows(self, X: Tensor) -> KernelRows:
        factor = self.factor
        scaled, amplitude = factor.metric.scaled(X), factor.amplitude(X)
        distance = factor.metric.between(X, self.points, scaled, self._scaled)
        values = factor.at_distance(distance)
        if factor.tilt is not None:
            values = values * (amplitude * self._amplitudes)
        return KernelRows(values, distance, scaled, amplitude, X)

    def slope(self, rows: KernelRows, weights: Tensor) -> Tensor:
        """The gradient of each row's values, summed by `weights`, if its amplitude stood still."""
        pulls = self.factor.pull(rows.distance).mul_(weights).mul_(self._amplitudes)
        towards = torch.addcmul(pulls @ self._scaled, pulls.sum(-1, True), rows.scaled, value=-1)
        return (towards.mul_(rows.amplitude) * self.factor.metric.inverse_lengths)[
            ..., : self.points.shape[-1]
        ]


class KnownSlope(torch.autograd.Function):
    """Hands autograd a gradient worked out by hand: `slope` maps the upstream one to X's."""

    @staticmethod
    def forward(
        context: Any, X: Tensor, value: Tensor, slope: Callable[[Tensor], Tensor]
    ) -> Tensor:
        context.X, context.slope = X, slope
        return value.clone()

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        if not torch.is_grad_enabled():
            return context.slope(upstream), None, None
        # Under `create_graph`, a slope with no path to what it depends on passes for a constant.
        with torch.no_grad():
            slope = context.slope(upstream)
        return KnownSlope.apply(context.X.sum() + upstream.sum(), slope, _refuse), None, None


def _refuse(_: Tensor) -> Tensor:
    raise NotImplementedError(
        "This gradient is worked out by hand, and cannot be differentiated again. For second "
        "derivatives, take finite differences of the gradient from torch.autograd.grad."
    )
