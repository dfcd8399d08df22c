"""`optimize_batch` and `recommend`, on the arguments that BoTorch users know, and the searches
behind a recommendation, which a study runs too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import torch
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.acquisition.objective import MCAcquisitionObjective, PosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import box, finite_number, probability, whole_number
from riskbo._display import Readable
from riskbo._posterior import (
    RiskConstraint,
    RiskPosterior,
    estimate,
    risk_posterior,
    tried_designs,
    width_of,
)
from riskbo._runtime import draw_seed, resolve_seed, seeded_generator
from riskbo._search import Box, Domain, Effort, Goal, Search, is_feasible
from riskbo.acquisition._acquisitions import RiskAcquisition, RiskTS, RiskUCB
from riskbo.acquisition._batch import BatchDesigner
from riskbo.acquisition._pareto import ParetoRiskUCB
from riskbo.acquisition._scenario_ucb import ScenarioUCB
from riskbo.environment import Environment
from riskbo.models import design_layout
from riskbo.risk import RiskMeasure

# Judging by mean - 1 sd keeps the answer near the data, where the mean alone would extrapolate.
_CAUTION = 1.0
_EFFORT = Effort(pool=512, steps=40, tolerance=1e-4, room=1e-4)
_GAP_PRECISION = 0.01  # of the distance between the bounds of the design recommended

LinearRows = Sequence[tuple[Tensor, Tensor, float]]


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
    `ScenarioUCB` score it again after each pick. More than 8 trials are placed
    several at a time, so their scenarios may differ from those that `select_scenarios` would
    give one by one. A riskbo model's `cat_dims` are searched as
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
    domain = _domain(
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
    return BatchDesigner(acq_function, domain, q, tried, generator, effort=effort).finish()


@dataclass(frozen=True, kw_only=True, repr=False)
class TensorRecommendation(Readable):
    """What `recommend` returns. The interval and the gap assume that the model is right, unless
    it is a `JointGP` that fitted itself: its interval allows for its own errors, as a study's does.

    Attributes:
        design: The d values of the design.
        value: The posterior mean of its risk; through a warp or an objective, the median.
        interval: The lowest and highest that its risk could be, at `level`.
        gap: The best optimistic risk of any design, less this one's pessimistic risk.
        level: The interval's probability.
    """

    design: Tensor
    value: float
    interval: tuple[float, float]
    gap: float
    level: float


def recommend(
    model: Model,
    environment: Environment,
    risk: RiskMeasure,
    bounds: Tensor,
    *,
    level: float = 0.95,
    posterior_transform: PosteriorTransform | None = None,
    inequality_constraints: LinearRows | None = None,
    equality_constraints: LinearRows | None = None,
    fixed_features: Mapping[int, float] | None = None,
    integer_dims: Sequence[int] = (),
    objective: MCAcquisitionObjective | None = None,
) -> TensorRecommendation:
    """The design with the best risk of mean - 1 sd: `Study.recommend` on tensors.

    Args:
        model: Any model that `RiskUCB` takes.
        environment: The scenarios and their weights.
        risk: The risk measure.
        bounds: `2 x d` bounds of the design.
        level: The probability of the interval.
        posterior_transform: As for `RiskUCB`. The results are in its units, so a weight of
            -1 gives minus the cost.
        inequality_constraints: As for `optimize_batch`.
        equality_constraints: As for `optimize_batch`.
        fixed_features: As for `optimize_batch`.
        integer_dims: As for `optimize_batch`.
        objective: As for `RiskUCB`. The results are in its units.
    """
    level = probability("level", level, example=0.95)
    posterior = risk_posterior(model, environment, risk, posterior_transform, objective)
    domain = _domain(
        model,
        posterior,
        bounds,
        inequality_constraints,
        equality_constraints,
        fixed_features,
        integer_dims,
    )
    search = RecommendationSearch(posterior, domain, tried_designs(model, posterior), (), level)
    design = search.design
    value, low, high = estimate(posterior, design, level)
    return TensorRecommendation(
        design=design.squeeze(0),
        value=value,
        interval=(low, high),
        gap=max(search.rival()[1], high) - low,
        level=level,
    )


class RecommendationSearch:
    """The two searches behind a recommendation. They are seeded, so each look agrees."""

    def __init__(
        self,
        posterior: RiskPosterior,
        domain: Domain,
        tried: Tensor | None,
        constraints: Sequence[RiskConstraint],
        level: float,
    ) -> None:
        self.posterior, self.constraints, self.level = posterior, constraints, level
        self.search = Search(domain, posterior, tried, _EFFORT, seeded_generator(0))

    @cached_property
    def design(self) -> Tensor:
        """The best `1 x d` design that surely meets the constraints, or else the nearest."""
        search, asked, caution = self.search, list(self.constraints), width_of(self.level)
        for attempt in range(5):
            goal = Goal.of_bound(self.posterior, -_CAUTION, asked, -caution)
            designs, ranks = search.best(goal)
            design = designs[0, :1]
            if not is_feasible(ranks[0, 0]):
                if search is self.search:
                    break
                # A risk that moves in steps, as a yield does, may have no more margin to give.
                search, asked, caution = self.search, list(self.constraints), 3 * caution
                continue
            # The search knows the risk of the bounds only, and the full interval can be wider.
            short = [max(-least, 0) for least, _ in self._margins(design)]
            if not any(short):
                break
            search = search.starting_from(designs[0])
            spare = 1.2 * 2**attempt  # the interval moves with the design, so ask for ever more
            asked = [
                replace(r, threshold=r.threshold + float(r.margin(design, goal.width)) + spare * s)
                if s
                else r
                for r, s in zip(asked, short, strict=True)
            ]
        return design

    def rival(self) -> tuple[Tensor | None, float]:
        """The design of best optimistic risk that could meet the constraints, and that risk."""
        width = width_of(self.level)
        # As much hope as the full intervals give the recommendation, beyond that of its bounds.
        eased = [
            replace(r, threshold=r.threshold - max(most - float(r.margin(self.design, width)), 0))
            for r, (_, most) in zip(self.constraints, self._margins(self.design), strict=True)
        ]
        goal = Goal.of_bound(self.posterior, width, eased, width)
        doubt = float(self.posterior.doubts(self.design, width))
        effort = replace(_EFFORT, tolerance=max(_EFFORT.tolerance, _GAP_PRECISION * doubt))
        designs, ranks = self.search.with_effort(effort).best(goal)
        if not is_feasible(ranks[0, 0]):
            return None, -math.inf
        return designs[0, 0], self.posterior.outcomes.to_outcome(float(ranks[0, 0]))

    @torch.no_grad()
    def _margins(self, design: Tensor) -> list[tuple[float, float]]:
        """By how much each end of a design's full interval meets each constraint."""

        def ends(r: RiskConstraint) -> tuple[float, float]:
            if not r.learnable:
                return (margin := float(r.margin(design, 0))), margin
            _, low, high = estimate(r.posterior, design, self.level)
            standard = r.posterior.outcomes.from_outcome
            return standard(low) - r.threshold, standard(high) - r.threshold

        return list(map(ends, self.constraints))


def _domain(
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


# Frameworks such as Ax build an acquisition through this.
# BoTorch silently drops the arguments that a constructor does not name, so all are named. One
# that an acquisition does not take, such as RiskUCB's `seed`, is passed on for it to refuse.
@acqf_input_constructor(RiskUCB, RiskTS, ScenarioUCB)
def construct_inputs(
    model: Model,
    environment: Environment,
    risk: RiskMeasure | None = None,
    beta: float | None = None,
    seed: int | None = None,
    scenario_bound: str | None = None,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    pending_trials: Tensor | None = None,
    objective: Any = None,
    constraints: Any = None,
    constraints_tuple: Any = None,
    objective_thresholds: Any = None,
    ref_point: Any = None,
) -> dict[str, Any]:
    refused = {
        "constraints": constraints or None,
        "constraints_tuple": constraints_tuple,
        "objective_thresholds": objective_thresholds,
        "ref_point": ref_point,
    }
    for name, value in refused.items():
        if value is not None:
            raise UnsupportedError(
                f"riskbo's acquisitions cannot honour `{name}`. To minimise, pass a "
                "posterior_transform; to limit another output, use a Study with riskbo.Limit."
            )
    inputs = {
        "model": model,
        "environment": environment,
        "risk": risk,
        "beta": beta,
        "seed": seed,
        "scenario_bound": scenario_bound,
        "posterior_transform": posterior_transform,
        "X_pending": X_pending,
        "pending_trials": pending_trials,
        "objective": objective,
    }
    return {name: value for name, value in inputs.items() if value is not None}
