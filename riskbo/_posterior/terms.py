"""A BoTorch model's weighted outputs, as a sum of independent terms that are each normal.

A nonlinear outcome transform is taken off the model, and becomes the units of its posterior.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import KroneckerMultiTaskGP, ModelList, MultiTaskGP
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from botorch.posteriors.ensemble import EnsemblePosterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from botorch.utils.transforms import is_ensemble
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from riskbo._posterior.units import Units
from riskbo.models import WarpTransform, product_form

_REACH = 30.0  # sd; past it, and past the end of the transform's domain, outcomes stay level
_STEPS = 6001


@dataclass(frozen=True)
class Term:
    """A model that is no list, and a weight for each of its outputs."""

    model: Any
    weights: tuple[float, ...]

    @property
    def is_curved(self) -> bool:
        transform = getattr(self.model, "outcome_transform", None)
        return transform is not None and not transform._is_linear

    @property
    def units(self) -> Units:
        """Roughly the term's mean and sd, if its model standardises its outputs."""
        transform: Any = getattr(self.model, "outcome_transform", None)
        if not hasattr(transform, "stdvs") or transform.stdvs.numel() != len(self.weights):
            return Units(0.0, math.hypot(*self.weights))
        weights = transform.stdvs.new_tensor(self.weights)
        sizes = (weights * transform.stdvs).flatten().tolist()
        return Units(float((weights * transform.means).sum()), math.hypot(*sizes))

    @property
    def copies(self) -> int:
        """How many GPs the model evaluates for each row."""
        return len(self.weights) * (
            self.model.batch_shape.numel() if is_ensemble(self.model) else 1
        )

    def times(self, factor: float) -> Self:
        return replace(self, weights=tuple(factor * weight for weight in self.weights))

    def normal(self, rows: Tensor, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The mean and covariance of `(..., r)` rows. An ensemble's include its disagreement."""
        # That model's own posterior is joint only in its draws; the plain exact GP's is in full.
        if isinstance(self.model, KroneckerMultiTaskGP):
            posterior = GPyTorchModel.posterior(self.model, rows, observation_noise=noisy)
        else:
            posterior = self.model.posterior(rows, observation_noise=noisy)
        if isinstance(posterior, EnsemblePosterior):
            mean, covariance = _among(self.weighted(posterior.values), posterior.weights)
        else:
            mean, covariance = self._gaussian(posterior)
            if isinstance(posterior, GaussianMixturePosterior):
                mean, between = _among(mean, torch.full_like(mean[..., 0], 1 / mean.shape[-2]))
                covariance = covariance.mean(-3) + between
        if mean.shape != rows.shape[:-1]:
            raise UnsupportedError(
                f"The model turned {tuple(rows.shape[:-1])} rows into {tuple(mean.shape)} "
                "outcomes; use an unbatched model with one outcome for each row."
            )
        return mean, covariance

    def weighted(self, outputs: Tensor) -> Tensor:
        return outputs @ outputs.new_tensor(self.weights)

    def _gaussian(self, posterior: Any) -> tuple[Tensor, Tensor]:
        normal = getattr(posterior, "distribution", None)
        if not isinstance(posterior, GPyTorchPosterior) or not isinstance(
            normal, MultivariateNormal
        ):
            raise UnsupportedError(
                f"The model's posterior is a {type(posterior).__name__}; it must be Gaussian, a "
                "mixture of Gaussians or an ensemble, before any outcome_transform."
            )
        if type(posterior).rsample is not GPyTorchPosterior.rsample:
            raise UnsupportedError(
                f"A {type(posterior).__name__} is joint only in its draws, so its bounds would be "
                "wrong; use KroneckerMultiTaskGP, MultiTaskGP or a model for each output."
            )
        # `variance` would floor small outcomes at 1e-10; the matrix does not.
        if type(normal) is MultivariateNormal:
            return self.weights[0] * normal.mean, self.weights[0] ** 2 * normal.covariance_matrix
        summed = ScalarizedPosteriorTransform(normal.mean.new_tensor(self.weights))(posterior)
        return summed.distribution.mean, summed.distribution.covariance_matrix


def terms_of(model: Model, weights: Sequence[float]) -> list[Term]:
    """Split a model into the terms that have a weight. The models of a list are independent."""
    terms, rest = [], list(weights)
    for member in _members(model):
        own, rest = rest[: member.num_outputs], rest[member.num_outputs :]
        terms += [Term(member, tuple(own))] if any(own) else []
    return terms


def _members(model: Any) -> list[Model]:
    if not isinstance(model, ModelList):
        return [model]
    return [member for part in model.models for member in _members(part)]


def frozen_copy(module: Any) -> Any:
    """A copy in evaluation mode, so that the caller's module, its caches and its gradients stay."""
    # GPyTorch's caches hold autograd graphs, which cannot be copied.
    caches = (getattr(part, "_memoize_cache", None) for part in module.modules())
    blank: dict[int, Any] = {id(cache): {} for cache in caches if cache is not None}
    return copy.deepcopy(module, blank).eval().requires_grad_(False)


def training_inputs(model: Any) -> Tensor | None:
    """The `n x (d + d_w)` inputs as the user gave them, if the model keeps them."""
    if isinstance(model, ModelList):
        return next((X for X in map(training_inputs, _members(model)) if X is not None), None)
    kept = getattr(model, "train_inputs", None)
    if not kept or not isinstance(inputs := kept[0], Tensor):
        return None
    if getattr(model, "_has_transformed_inputs", False):
        inputs = model._original_train_inputs.to(inputs)  # `to` leaves these behind
    while inputs.ndim > 2:  # a copy for each output, or each member of an ensemble
        inputs = inputs[0]
    if isinstance(model, MultiTaskGP) and model.num_outputs > 1:  # its tasks are its outputs
        task = model._task_feature
        inputs = torch.cat([inputs[:, :task], inputs[:, task + 1 :]], -1)
    return inputs


def _among(members: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and covariance of `(..., s, r)` values, of which each row has a share."""
    mean = (shares.unsqueeze(-1) * members).sum(-2)
    apart = members - mean.unsqueeze(-2)
    return mean, (shares.unsqueeze(-1) * apart).mT @ apart


class _Curve:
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
class _CurvedUnits(Units):
    """The units of a Gaussian posterior whose outcomes pass through a transform."""

    curve: _Curve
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
        curve = _Curve(term.model, outputs[0], like)
        centre, step, units = curve.centre, curve.step, _CurvedUnits(stretch=1.0, curve=curve)
    del term.model.outcome_transform
    plain = term.times(1 / (abs(weight) * step))
    return plain, centre * plain.weights[outputs[0]], units.times(weight)
