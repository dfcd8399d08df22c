"""From the arguments that BoTorch users know to a domain."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import box, finite_number, whole_number
from riskbo._posterior import RiskPosterior, training_inputs
from riskbo._search import Box, Domain
from riskbo.models import design_layout

LinearRows = Sequence[tuple[Tensor, Tensor, float]]


def tried_designs(model: Model, posterior: RiskPosterior) -> Tensor | None:
    inputs = training_inputs(model)
    return None if inputs is None else posterior.outcomes.encoder.split(inputs.detach())[0]


class Baseline(Tensor):
    """A model's training inputs, for BoTorch's searches round the best points.

    Those assume that a model and its acquisition take the same columns. They give the whole tensor
    to the model, and start from rows that they pick or loop over; so such rows are designs alone.
    """

    __torch_function__: Any = torch.nn.Parameter.__torch_function__  # results are plain tensors
    designs: Tensor

    def __getitem__(self, index: Any) -> Tensor:
        return self.designs[index] if isinstance(index, Tensor) else super().__getitem__(index)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.designs)


def tensor_domain(
    model: Model,
    posterior: RiskPosterior,
    bounds: Tensor,
    inequalities: LinearRows | None,
    equalities: LinearRows | None,
    fixed: Mapping[int, float] | None,
    integer_dims: Sequence[int],
) -> Domain:
    """The domain that BoTorch-style arguments describe."""
    bounds = box(bounds).detach().to(posterior.outcomes.points, copy=True)
    d = bounds.shape[1]
    if posterior.outcomes.design_size not in (None, d):
        raise ValueError(
            f"bounds has {d} columns; it must have {posterior.outcomes.design_size}: the design "
            "alone."
        )

    def column(where: str, index: int) -> int:
        if not 0 <= whole_number(f"An index in {where}", index) < d:
            raise ValueError(f"{where} names column {index}; the design's are 0 to {d - 1}.")
        return int(index)

    cat_dims = tuple(sorted({dim for part in model.modules() for dim in design_layout(part)[1]}))
    whole = {*cat_dims, *(column("integer_dims", dim) for dim in integer_dims)}
    for dim in whole:
        low, high = bounds[:, dim].tolist()
        if math.ceil(low) > math.floor(high):
            raise ValueError(f"Column {dim}'s bounds ({low:g}, {high:g}) hold no whole number.")
        bounds[0, dim], bounds[1, dim] = math.ceil(low), math.floor(high)
    for dim, value in (fixed or {}).items():
        bounds[:, column("fixed_features", dim)] = finite_number(f"fixed_features[{dim}]", value)

    rows = []
    for constraints, is_equality in ((inequalities, False), (equalities, True)):
        for indices, coefficients, rhs in constraints or ():
            if indices.ndim != 1:
                raise ValueError(
                    "A constraint links several designs of the batch; use optimize_acqf for that."
                )
            row = [0.0] * d
            for index, coefficient in zip(indices.tolist(), coefficients.tolist(), strict=True):
                row[column("A constraint", index)] += coefficient
            rows.append([*row, float(rhs), float(rhs) if is_equality else math.inf])
    steps = [float(dim in whole) for dim in range(d)]
    return Box(bounds, dtype=bounds.dtype, steps=steps, cat_dims=cat_dims, constraints=rows)
