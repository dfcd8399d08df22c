"""Which route to the grid a model takes, and what no route can honour."""

from collections.abc import Callable

from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from riskbo.models._block_grid import BlockGrid
from riskbo.models._gp import JointGP, PerScenarioGP
from riskbo.models._grid import Grid
from riskbo.models._plain_grid import PlainGrid, training_inputs
from riskbo.models._product_grid import ProductGrid


def grid_posterior(
    model: Model, points: Tensor, transform: PosteriorTransform | None = None
) -> Grid:
    """The posterior of `transform`'s outcome in the scenarios `points`, by the fastest route."""
    _refuse_unsupported(model)
    weight, shift = _affine(transform)
    # A subclass or an added input transform may change what `posterior` means.
    tuned: dict[type, Callable[..., Grid]] = {JointGP: ProductGrid, PerScenarioGP: BlockGrid}
    route = PlainGrid if hasattr(model, "input_transform") else tuned.get(type(model), PlainGrid)
    _check_columns(model, points)
    grid = route(model, points.detach(), 1.0 if weight > 0 else -1.0)
    grid.offset, grid.scale = shift + weight * grid.offset, abs(weight) * grid.scale
    return grid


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
    own = getattr(model, "_design_size", None)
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
