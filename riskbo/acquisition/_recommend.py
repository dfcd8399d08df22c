"""The design to use, how good it is, and how much better any other could be."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from botorch.acquisition.objective import MCAcquisitionObjective, PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import probability
from riskbo._display import Readable
from riskbo._posterior import RiskConstraint, RiskPosterior, estimate, risk_posterior, width_of
from riskbo._runtime import seeded_generator
from riskbo._search import Domain, Effort, Goal, Search, is_feasible
from riskbo.acquisition._arguments import LinearRows, tensor_domain, tried_designs
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure

# Judging by mean - 1 sd keeps the answer near the data, where the mean alone would extrapolate.
_CAUTION = 1.0
_EFFORT = Effort(
    pool=512, restarts=4, steps=40, tolerance=1e-5, barriers=((1e-2, 20), (5e-4, 100), (2e-5, 1e3))
)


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
    domain = tensor_domain(
        model,
        posterior,
        bounds,
        inequality_constraints,
        equality_constraints,
        fixed_features,
        integer_dims,
    )
    search = RecommendationSearch(posterior, domain, tried_designs(model, posterior), (), level)
    design = search.design()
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

    def design(self) -> Tensor:
        """The best `1 x d` design that surely meets the constraints, or else the nearest."""
        asked, caution = list(self.constraints), width_of(self.level)
        for attempt in range(5):
            goal = Goal.of_bound(self.posterior, -_CAUTION, asked, -caution)
            designs, ranks = self.search.best(goal)
            design = designs[0, :1]
            if not is_feasible(ranks[0, 0]):
                if attempt != 1:
                    break
                # A risk that moves in steps, as a yield does, may have no more margin to give.
                asked, caution = list(self.constraints), 3 * caution
                continue
            # The search knows the risk of the bounds only, and the full interval can be wider.
            short = [self._shortfall(constraint, design) for constraint in self.constraints]
            if not any(short):
                break
            asked = [
                replace(r, threshold=r.threshold + float(r.margin(design, goal.width)) + 1.2 * s)
                if s
                else r
                for r, s in zip(asked, short, strict=True)
            ]
        return design

    def rival(self) -> tuple[Tensor | None, float]:
        """The design of best optimistic risk that could meet the constraints, and that risk."""
        width = width_of(self.level)
        goal = Goal.of_bound(self.posterior, width, self.constraints, width)
        designs, ranks = self.search.with_effort(Effort()).best(goal)
        if not is_feasible(ranks[0, 0]):
            return None, -math.inf
        return designs[0, 0], self.posterior.outcomes.to_outcome(float(ranks[0, 0]))

    @torch.no_grad()
    def _shortfall(self, constraint: RiskConstraint, design: Tensor) -> float:
        if not constraint.learnable:
            return 0.0
        low = estimate(constraint.posterior, design, self.level).low
        return max(0, constraint.threshold - constraint.posterior.outcomes.from_outcome(low))
