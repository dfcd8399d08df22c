"""Which route to its posterior a model takes, and what no route can honour."""

import math

from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from riskbo._posterior.block import BlockPosterior
from riskbo._posterior.cliff import CliffPosterior
from riskbo._posterior.generic import GenericPosterior
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.scenario import ScenarioPosterior
from riskbo._posterior.terms import terms_of, training_inputs
from riskbo._posterior.units import Units
from riskbo.models import JointGP, PerScenarioGP, ProductForm, cliff_of, design_layout, product_form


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
    if kind is JointGP:
        return product_posterior(product_form(first), first, points, weight, shift)
    outcomes: ScenarioPosterior
    if kind is PerScenarioGP:
        outcomes = BlockPosterior(first, points, math.copysign(1.0, weight))
    else:
        outcomes, weight = GenericPosterior(terms, points), 1.0  # its terms have the weights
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
                "weight for each as posterior_transform."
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
