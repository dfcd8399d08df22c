"""Which route to its posterior a model takes, and what no route can honour."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from botorch.acquisition.objective import (
    MCAcquisitionObjective,
    PosteriorTransform,
    ScalarizedPosteriorTransform,
)
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from riskbo._checks import instance_of
from riskbo._posterior.block import BlockPosterior
from riskbo._posterior.built import BuiltPosterior
from riskbo._posterior.cliff import CliffPosterior
from riskbo._posterior.composed import ComposedPosterior, Soften
from riskbo._posterior.generic import GenericPosterior
from riskbo._posterior.paths import ProductPaths
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.scenario import (
    OffsetEncoder,
    Paths,
    PathUse,
    RiskPosterior,
    ScenarioPosterior,
)
from riskbo._posterior.terms import terms_of, training_inputs
from riskbo._posterior.units import Units
from riskbo.environment import Environment
from riskbo.models import (
    Fitted,
    JointGP,
    PerScenarioGP,
    ProductForm,
    design_layout,
    own_fit,
    product_form,
)
from riskbo.risk import RiskMeasure, checked_risk


class TunedPosterior(ProductPosterior):
    """A `ProductPosterior` with its paths and its tolerances, which are built on top of one."""

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        return ProductPaths(self, seeds, use)

    def as_built(self, points: Tensor, encoder: OffsetEncoder) -> BuiltPosterior:
        return BuiltPosterior(self, points, encoder)


def risk_posterior(
    model: Model | ScenarioPosterior,
    environment: Environment,
    risk: RiskMeasure,
    transform: PosteriorTransform | None = None,
    objective: MCAcquisitionObjective | None = None,
) -> RiskPosterior:
    """Build the posterior from an acquisition's arguments. A study passes its own as `model`."""
    instance_of("environment", environment, Environment)
    checked_risk(risk)
    if isinstance(model, ScenarioPosterior):
        return RiskPosterior.of(model, risk, environment.weights)
    transforms = [transform]
    if objective is not None and transform is None and isinstance(model, Model):
        each = torch.eye(model.num_outputs, dtype=torch.float64, device="cpu")
        transforms = list(map(ScalarizedPosteriorTransform, each))
    parts = [scenario_posterior(model, environment.points, one) for one in transforms]
    if objective is not None:
        parts = [_objective_posterior(parts, objective, training_inputs(model))]
    return RiskPosterior.of(parts[0], risk, environment.weights)


def scenario_posterior(
    model: Model, points: Tensor, transform: PosteriorTransform | None = None
) -> ScenarioPosterior:
    """The posterior of `transform`'s outcome in the scenarios `points`, by the fastest route."""
    if not isinstance(model, Model):
        raise UnsupportedError(f"model must be a BoTorch model, not a {type(model).__name__}.")
    weights, shift = _affine(transform, model.num_outputs)
    terms, points = terms_of(model, weights), points.detach()
    for term in terms:
        _refuse_unsupported(term.model)
        _check_columns(term.model, points)
    first, weight = terms[0].model, terms[0].weights[0]
    # A subclass or an added input transform may change what `posterior` means.
    kind = None if len(terms) > 1 or hasattr(first, "input_transform") else type(first)
    if kind is JointGP and (fit := own_fit(first)):
        return fitted_posterior(fit, points, Units.of_model(first), weight, shift)
    if kind is JointGP:
        return _tuned(product_form(first), points, Units.of_model(first), weight, shift)
    if kind is PerScenarioGP:
        return BlockPosterior(first, points, weight, shift)
    return GenericPosterior(terms, points, shift)


def fitted_posterior(
    fit: Fitted, points: Tensor, units: Units, weight: float, shift: float = 0.0
) -> ScenarioPosterior:
    """The posterior of `shift + weight * outcome`. A warp replaces all `units` but the range."""
    of = partial(_tuned, points=points, units=units, weight=weight, shift=shift)
    above = of(fit.form)
    above.alternatives = _Alternatives(fit, of)
    if fit.cliff is None:
        return above
    return CliffPosterior(above, of(fit.cliff.below), fit.cliff, above.sign * fit.cliff.fall)


@dataclass
class _Alternatives:
    fit: Fitted
    of: Callable[[ProductForm], TunedPosterior]
    made: list[TunedPosterior] | None = None

    def __call__(self) -> list[TunedPosterior]:
        if self.made is None:
            self.made = list(map(self.of, self.fit.alternatives))
        return self.made


def _tuned(
    form: ProductForm, points: Tensor, units: Units, weight: float, shift: float
) -> TunedPosterior:
    if form.warp:
        units = Units.of_warp(form.warp, form.gain).within(units.low, units.high)
    return TunedPosterior(form, points, math.copysign(1.0, weight), units.times(weight, shift))


def tried_designs(model: Model, posterior: RiskPosterior) -> Tensor | None:
    inputs = training_inputs(model)
    return None if inputs is None else posterior.outcomes.encoder.split(inputs.detach())[0]


@dataclass(frozen=True)
class _Objective:
    """BoTorch's `objective`, as a formula of a model's outputs."""

    objective: MCAcquisitionObjective
    first: ScenarioPosterior

    def __call__(self, X: Tensor, outputs: Sequence[Tensor], soften: Soften | None) -> Tensor:
        samples = torch.stack(list(outputs), -1)
        values = self.objective(samples, self.first.trials(X.unsqueeze(-2), slice(None)))
        if values.shape != samples.shape[:-1]:
            raise ValueError(
                f"objective turned samples of shape {tuple(samples.shape)} into "
                f"{tuple(values.shape)}; it must drop only the last dimension, the outputs."
            )
        return values + 0 * samples[..., 0].nan_to_num()  # a comparison alone has no gradient


def _objective_posterior(
    parts: Sequence[ScenarioPosterior], objective: object, inputs: Tensor | None
) -> ComposedPosterior:
    if not isinstance(objective, MCAcquisitionObjective):
        raise TypeError(
            "objective must be a BoTorch MCAcquisitionObjective, such as GenericMCObjective("
            f"lambda Y, X: ...), not {type(objective).__name__}."
        )
    if inputs is None or not len(inputs):
        raise UnsupportedError("An objective is scaled by the designs tried; the model has none.")
    first = parts[0]
    tried = first.encoder.split(inputs.detach())[0]
    return ComposedPosterior(
        parts, _Objective(objective, first), tried, first.points, first.encoder
    )


def _refuse_unsupported(model: Model) -> None:
    if training_inputs(model) is not None and model.batch_shape and not is_ensemble(model):
        raise UnsupportedError(
            f"The model has batch shape {tuple(model.batch_shape)}; pass an unbatched model."
        )
    for part in model.modules():
        if getattr(part, "is_one_to_many", False) and not list(part.children()):
            raise UnsupportedError(
                f"The input transform {type(part).__name__} multiplies rows; drop it, and put "
                "its scenarios in the Environment."
            )


def _check_columns(model: Model, points: Tensor) -> None:
    inputs, given = training_inputs(model), points.shape[1]
    if inputs is None:
        return
    own = design_layout(model)[0]
    if given >= inputs.shape[-1] or own not in (None, inputs.shape[-1] - given):
        raise ValueError(
            f"environment.points has {given} columns, which does not fit the model's "
            f"{inputs.shape[-1]} inputs; they must be the design's columns, then these."
        )


def _affine(transform: PosteriorTransform | None, outputs: int) -> tuple[list[float], float]:
    if transform is None:
        if outputs != 1:
            raise UnsupportedError(
                f"The model has {outputs} outputs; pass a ScalarizedPosteriorTransform with a "
                "weight for each as posterior_transform, or an objective."
            )
        return [1.0], 0.0
    if not isinstance(transform, ScalarizedPosteriorTransform):
        raise UnsupportedError(
            f"posterior_transform is a {type(transform).__name__}; only a "
            "ScalarizedPosteriorTransform can be honoured. A weight of -1 minimises."
        )
    weights = transform.get_buffer("weights").tolist()
    if len(weights) != outputs or not any(weights):
        raise UnsupportedError(
            f"posterior_transform has weights {weights}; give it one for each of the model's "
            f"outputs ({outputs}), not all 0."
        )
    return weights, float(transform.offset)
