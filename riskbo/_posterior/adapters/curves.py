"""A model's nonlinear outcome transform, as the units of its Gaussian posterior."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from botorch.exceptions import UnsupportedError
from torch import Tensor

from riskbo._posterior.adapters.terms import Term
from riskbo._posterior.units import Units
from riskbo.models import WarpTransform, product_form

_REACH = 30.0  # sd; past it, and past the end of the transform's domain, outcomes stay level
_STEPS = 6001


class Curve:
    """One output's outcome, rising with a value v in standard units.

    The GP models `centre + step * v`, where `step` is negative if the transform falls.
    """

    @torch.no_grad()
    def __init__(self, model: Any, output: int, like: Tensor) -> None:
        self.transform, count = model.outcome_transform, model.num_outputs
        targets = getattr(model, "train_targets", like.new_tensor([[0.5, 1.0]] * count))
        targets = targets.view(count, -1)
        self.is_own = torch.arange(count, device=like.device) == output
        self.usual = targets.mean(-1)  # stands in for the other outputs
        self.centre = float(self.usual[output])
        self.step = float(targets[output].std(correction=0)) or 1.0
        self.low, self.high = -math.inf, math.inf
        if self(like.new_tensor(0.01)) < self(like.new_tensor(0.0)):
            self.step = -self.step
        self.low, self.high = self._rising_range((targets[output] - self.centre) / self.step)
        self.ends = self(like.new_tensor([self.low, self.high])).tolist()

    def __call__(self, values: Tensor) -> Tensor:
        latent = self.centre + self.step * values.clamp(self.low, self.high)
        return self._own(self.transform.untransform, latent, self.usual)

    def inverse(self, outcomes: Tensor) -> Tensor:
        usual = self.transform.untransform(self.usual.unsqueeze(0))[0]
        latent = self._own(self.transform, outcomes.clamp(*self.ends), usual)
        return (latent - self.centre) / self.step

    def _own(self, function: Any, numbers: Tensor, others: Tensor) -> Tensor:
        rows = numbers.to(others.device).reshape(-1, 1).where(self.is_own, others)
        return function(rows)[0].where(self.is_own, 0.0).sum(-1).view(numbers.shape).to(numbers)

    def _rising_range(self, seen: Tensor) -> tuple[float, float]:
        """A bound may stray where no outcome is: below 0, say, under `Power`."""
        grid = torch.linspace(-_REACH, _REACH, _STEPS, dtype=seen.dtype, device=seen.device)
        rises = self(grid).diff()
        breaks = torch.cat([grid[:1], grid[1:][~((rises > 0) & rises.isfinite())], grid[-1:]])
        margin = 2 * _REACH / (_STEPS - 1)
        low, high = float(breaks[breaks <= 0].max()), float(breaks[breaks > 0].min())
        if ((seen < low - 2 * margin) | (seen > high + 2 * margin))[seen.abs() < _REACH].any():
            raise UnsupportedError(
                f"The outcome transform {type(self.transform).__name__} is not monotone over "
                "the results; use one that is, such as Log, Power or Bilog."
            )
        return low + margin, high - 2 * margin


@dataclass(frozen=True, kw_only=True)
class CurvedUnits(Units):
    curve: Curve
    side: float = 1.0  # -1 if both the values and the outcomes are turned over

    def times(self, weight: float, plus: float = 0.0) -> Self:
        return replace(super().times(weight, plus), side=self.side if weight > 0 else -self.side)

    def unwarped(self, values: Tensor) -> Tensor:
        return self.side * self.curve(self.side * values)

    def warped(self, linear: Tensor) -> Tensor:
        return self.side * self.curve.inverse(self.side * linear)


def uncurved(terms: list[Term], like: Tensor) -> tuple[Term, float, Units]:
    """Take the outcome transform off a copy of a model.

    Returns a term and a level, whose difference is a value in the units that are returned too.
    """
    term = next(term for term in terms if term.is_curved)
    name = type(term.model.outcome_transform).__name__
    outputs = [output for output, weight in enumerate(term.weights) if weight]
    if len(terms) > 1 or len(outputs) > 1:
        raise UnsupportedError(
            f"posterior_transform adds up several outputs, and one has the nonlinear outcome "
            f"transform {name}; fit a model to the sum, or give only one output a weight."
        )
    weight = term.weights[outputs[0]]
    if isinstance(term.model.outcome_transform, WarpTransform):
        form = product_form(term.model)
        centre, step, units = 0.0, 1.0, Units.of_warp(term.model.outcome_transform.warp, form.gain)
    else:
        curve = Curve(term.model, outputs[0], like)
        centre, step, units = curve.centre, curve.step, CurvedUnits(stretch=1.0, curve=curve)
    del term.model.outcome_transform
    plain = term.times(1 / (abs(weight) * step))
    return plain, centre * plain.weights[outputs[0]], units.times(weight)
