"""Which route to its posterior a model takes, and what no route can honour."""

import math
from typing import cast

from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from riskbo._posterior.block import BlockPosterior
from riskbo._posterior.cliff import CliffPosterior
from riskbo._posterior.generic import GenericPosterior, training_inputs
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.scenario import ScenarioPosterior
from riskbo._posterior.units import Units
from riskbo.models import JointGP, PerScenarioGP, ProductForm, cliff_of, design_layout, product_form


def scenario_posterior(
    model: Model, points: Tensor, transform: PosteriorTransform | None = None
) -> ScenarioPosterior:
    """The posterior of `transform`'s outcome in the scenarios `points`, by the fastest route."""
    _refuse_unsupported(model)
    weight, shift = _affine(transform)
    _check_columns(model, points)
    # A subclass or an added input transform may change what `posterior` means.
    kind = None if hasattr(model, "input_transform") else type(model)
    points, sign = points.detach(), math.copysign(1.0, weight)
    if kind is JointGP:
        return product_posterior(product_form(model), model, points, weight, shift)
    outcomes: ScenarioPosterior = (
        BlockPosterior(cast(PerScenarioGP, model), points, sign)
        if kind is PerScenarioGP
        else GenericPosterior(model, points, sign)
    )
    outcomes.units = outcomes.units.times(weight, shift)
    return outcomes


def product_posterior(
    form: ProductForm, model: Model, points: Tensor, weight: float, shift: float = 0.0
) -> ProductPosterior:
    """Of `shift + weight * outcome`, for one set of the model's hyperparameters."""
    sign = math.copysign(1.0, weight)

    def of(form: ProductForm) -> ProductPosterior:
        units = Units.of_warp(form.warp, form.gain) if form.warp else Units.of_model(model)
        return ProductPosterior(form, points, sign, units.times(weight, shift))

    outcomes = of(form)
    if cliff := cliff_of(model):
        outcomes.cliff = CliffPosterior(cliff.edge, of(cliff.below), sign * cliff.fall)
    return outcomes


def _refuse_unsupported(model: Model) -> None:
    if not isinstance(model, Model):
        raise UnsupportedError(f"model must be a BoTorch model, not a {type(model).__name__}.")
    if model.num_outputs != 1:
        raise UnsupportedError(
            f"The model has {model.num_outputs} outputs; pass a model of the one to optimise."
        )
    inputs = training_inputs(model)
    if inputs is not None and inputs.ndim > 2:
        raise UnsupportedError(
            f"The model has batch shape {tuple(inputs.shape[:-2])}; pass an unbatched model."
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


def _affine(transform: PosteriorTransform | None) -> tuple[float, float]:
    if transform is None:
        return 1.0, 0.0
    if not isinstance(transform, ScalarizedPosteriorTransform):
        raise UnsupportedError(
            f"posterior_transform is a {type(transform).__name__}; only a "
            "ScalarizedPosteriorTransform can be honoured. A weight of -1 minimises."
        )
    weights = transform.get_buffer("weights").tolist()
    if len(weights) != 1 or weights[0] == 0:
        raise UnsupportedError(
            f"posterior_transform has weights {weights}; give it one weight "
            "that is not 0, for the model's one output."
        )
    return weights[0], float(transform.offset)
