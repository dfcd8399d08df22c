"""Designing a batch of trials as tensors on the model's device."""

import copy
from collections.abc import Mapping, Sequence
from typing import cast

import torch
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import whole_number
from riskbo._runtime import draw_seed, resolve_seed, seeded_generator
from riskbo._search import Effort
from riskbo.acquisition._arguments import LinearRows, tensor_domain, tried_designs
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._designer import BatchDesigner
from riskbo.acquisition._pareto import ParetoRiskUCB


def optimize_batch(
    acq_function: RiskAcquisition,
    bounds: Tensor,
    q: int = 1,
    *,
    num_restarts: int = 8,
    raw_samples: int = 1024,
    seed: int | None = None,
    inequality_constraints: LinearRows | None = None,
    equality_constraints: LinearRows | None = None,
    fixed_features: Mapping[int, float] | None = None,
    integer_dims: Sequence[int] = (),
) -> tuple[Tensor, Tensor]:
    """Choose q designs and their scenarios, with no round trips to SciPy.

    `RiskTS` screens one pool on all its paths and refines them together. `RiskUCB` and
    `ScenarioUCB` score it again after each pick. With a `JointGP`, more than 8
    trials are placed several at a time, so their scenarios may differ from those that
    `select_scenarios` would give one by one. A riskbo model's `cat_dims` are searched as
    categories. The acquisition is left unchanged.

    Args:
        acq_function: A `RiskUCB`, `RiskTS`, `ScenarioUCB` or `ParetoRiskUCB`.
        bounds: `2 x d` bounds of the design.
        q: The size of the batch.
        num_restarts: How many designs are refined for each pick.
        raw_samples: How many are screened. Very large models get fewer of both.
        seed: Fixes the search. By default it is drawn from torch's global generator.
        inequality_constraints: BoTorch's `(indices, coefficients, rhs)`, as sum >= rhs.
        equality_constraints: The same, as sum = rhs.
        fixed_features: Values for the design's columns that must not change.
        integer_dims: The design's columns that take whole numbers only.

    Returns:
        `q x d` designs, and q indices into `environment.points`.
    """
    if not isinstance(acq_function, RiskAcquisition):
        raise TypeError(
            f"optimize_batch takes RiskUCB, RiskTS, ScenarioUCB or ParetoRiskUCB, not "
            f"{type(acq_function).__name__}; for others, use BoTorch's optimize_acqf."
        )
    q = whole_number("q", q, minimum=1)
    effort = Effort(
        pool=whole_number("raw_samples", raw_samples, minimum=1),
        restarts=whole_number("num_restarts", num_restarts, minimum=1),
        steps=60,
    )
    is_pareto = isinstance(acq_function, ParetoRiskUCB)
    # Any one of several objectives' models knows the designs tried.
    model = cast(Model, acq_function.model.get_submodule("models.0" if is_pareto else ""))
    domain = tensor_domain(
        model,
        acq_function._posterior,
        bounds,
        inequality_constraints,
        equality_constraints,
        fixed_features,
        integer_dims,
    )
    generator = seeded_generator(draw_seed(None) if seed is None else resolve_seed(seed))
    tried = tried_designs(model, acq_function._posterior)
    if not is_pareto:
        return BatchDesigner(acq_function, domain, q, tried, generator, effort=effort).finish()

    growing, designs = copy.copy(acq_function), []  # each design has weights of its own
    earlier = [] if acq_function.X_pending is None else [acq_function.X_pending]
    for _ in range(q):
        designs.append(
            BatchDesigner(growing, domain, 1, tried, generator, effort=effort).finish()[0]
        )
        growing.set_X_pending(torch.cat([*earlier, *designs]))
    return torch.cat(designs), acq_function.select_scenarios(torch.cat(designs))
