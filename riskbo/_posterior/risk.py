"""The risk of a posterior's confidence bounds, computing only what the tail needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import instance_of
from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.routes import scenario_posterior
from riskbo._posterior.scenario import ScenarioPosterior, deviation
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure, checked_risk, most_in_tail, tail_of

_SMALL_JOB = 2e7  # multiplications; a smaller saving is lost in the overhead of pruning


@dataclass(frozen=True)
class RiskPosterior:
    """One output's posterior with the risk measure that judges it. Values are in standard units."""

    outcomes: ScenarioPosterior
    risk: RiskMeasure
    weights: Tensor
    tail_size: int
    # The same outcomes under other hyperparameters that the results would bear. With them, an
    # interval also allows for how badly the model predicts the results near the design.
    alternatives: Callable[[], Sequence[ScenarioPosterior]] | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        environment: Environment,
        risk: RiskMeasure,
        transform: PosteriorTransform | None = None,
    ) -> Self:
        instance_of("environment", environment, Environment)
        checked_risk(risk)
        outcomes = scenario_posterior(model, environment.points, transform)
        weights = environment.weights.detach().to(outcomes.points.device)
        return cls(outcomes, risk, weights, most_in_tail(risk, weights))

    def given(self, trials: Tensor) -> Self:
        return replace(self, outcomes=self.outcomes.given(trials)) if len(trials) else self

    def judged_by(self, risk: RiskMeasure) -> Self:
        return replace(self, risk=risk, tail_size=most_in_tail(risk, self.weights))

    def risk_of(self, values: Tensor) -> Tensor:
        units = self.outcomes.units
        order, shares = tail_of(self.risk, values, self.weights, self.tail_size)
        return units.bent((units.straightened(values.gather(-1, order)) * shares).sum(-1))

    def tail_edge(self, values: Tensor) -> Tensor:
        """The highest value that counts in the risk: `(..., 1)`."""
        order, shares = tail_of(self.risk, values, self.weights, self.tail_size)
        return values.gather(-1, order).masked_fill(shares == 0, -torch.inf).amax(-1, keepdim=True)

    def bound(self, X: Tensor, width: float) -> Tensor:
        """The risk of mean + `width` sd, for `b x d` designs."""
        numbers = len(self.weights) / 4
        return in_chunks(lambda part: self._bound(part, width), X, numbers_per_row=numbers)

    def rough_bound(self, X: Tensor, width: float) -> Tensor:
        """A quick stand-in for `bound`, for screening, with a variance a little too low."""
        outcomes = self.outcomes
        if (
            not isinstance(outcomes, ProductPosterior)
            or 2 * outcomes.floor_cost() > outcomes.cost()
        ):
            return self.bound(X, width)

        def part(X: Tensor) -> Tensor:
            mean = outcomes.mean(X)
            bounds = mean + width * deviation(outcomes.variance_floor(X, mean))
            return self.risk_of(outcomes.with_cliff(X, bounds, width))

        return in_chunks(part, X, numbers_per_row=outcomes.floor_cost() / len(outcomes.group))

    def _bound(self, X: Tensor, width: float) -> Tensor:
        outcomes = self.outcomes
        # A wide tail is cheaper under autograd, which keeps the savings of grouping.
        if (
            isinstance(outcomes, ProductPosterior)
            and outcomes.cliff is None
            and self.tail_size * len(outcomes.group) ** 2 <= outcomes.cost()
        ):
            with torch.no_grad():
                value, slope = self._tuned_bound(outcomes, X, width, X.requires_grad)
            return value if slope is None else _KnownSlope.apply(X, value, slope)
        return self.risk_of(outcomes.bounds(X, width))

    def _tuned_bound(
        self, outcomes: ProductPosterior, X: Tensor, width: float, with_slope: bool
    ) -> tuple[Tensor, Tensor | None]:
        """Only the tail carries gradient: find it first, then differentiate it alone, by hand."""
        distance = outcomes.design.metric.distance(X, outcomes.designs)
        kernel = outcomes.design_kernel(X, distance)
        bounds = outcomes.mean_from(kernel)
        saving = outcomes.cost() - 2 * (outcomes.floor_cost() + outcomes.cost(self.tail_size))
        # Pruning branches on values, which would stall a GPU.
        if width > 0 and X.device.type == "cpu" and len(X) * saving > _SMALL_JOB:
            floors = bounds + width * deviation(outcomes.variance_floor(X, bounds))
            bounds = self._pruned_upper_bounds(outcomes, X, kernel, bounds, floors, width)
        elif width:
            bounds = torch.add(bounds, deviation(outcomes.variance_from(X, kernel)), alpha=width)
        rows, shares = tail_of(self.risk, bounds, self.weights, self.tail_size)
        units, tail = outcomes.units, bounds.gather(-1, rows).where(shares > 0, 0.0)
        straight = units.straightened(tail)
        risk = (straight * shares).sum(-1, keepdim=True)
        value = units.bent(risk.squeeze(-1))
        if not with_slope:
            return value, None
        shares = shares * units.steepness(straight) / units.steepness(risk)
        return value, outcomes.bound_slope(X, distance, kernel, rows, shares, tail, width)

    def _pruned_upper_bounds(
        self,
        outcomes: ProductPosterior,
        X: Tensor,
        kernel: Tensor,
        mean: Tensor,
        floors: Tensor,
        width: float,
    ) -> Tensor:
        """Upper bounds, with infinity for scenarios whose floor puts them past the tail."""
        bounds, order = torch.full_like(mean, torch.inf), floors.argsort(-1)

        def visit(rows: Tensor) -> None:
            sd = deviation(outcomes.variance_from(X, kernel, rows))
            bounds.scatter_(-1, rows, mean.gather(-1, rows) + width * sd)

        visit(order[:, : self.tail_size])
        # Visiting more scenarios can only lower the tail's edge, so a second pass is the last.
        doubtful = int((floors < self.tail_edge(bounds)).sum(-1).max())
        if doubtful > self.tail_size:
            visit(order[:, self.tail_size : doubtful])
        return bounds


class _KnownSlope(torch.autograd.Function):
    """Hands autograd a gradient that was worked out by hand."""

    @staticmethod
    def forward(context: Any, X: Tensor, value: Tensor, slope: Tensor) -> Tensor:
        context.save_for_backward(slope)
        return value.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        return upstream.unsqueeze(-1) * context.saved_tensors[0], None, None


@dataclass(frozen=True)
class RiskConstraint:
    """The risk of another output must reach `threshold`, in standard units."""

    posterior: RiskPosterior
    threshold: float
    learnable: bool = True  # False judges by the mean alone, and never spends a trial on it

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """By how much the risk of mean + `width` sd meets the constraint."""
        bound = self.posterior.rough_bound if rough and self.learnable else self.posterior.bound
        return bound(X, width * self.learnable) - self.threshold

    def given(self, trials: Tensor) -> Self:
        return replace(self, posterior=self.posterior.given(trials)) if self.learnable else self


@dataclass(frozen=True)
class PendingTrials:
    """The trials under way, as `k x (d + d_w)` rows, and the posterior that they have shrunk."""

    posterior: RiskPosterior
    trials: Tensor | None = None

    def __len__(self) -> int:
        return 0 if self.trials is None else len(self.trials)

    def plus(self, trials: Tensor) -> Self:
        earlier = [] if self.trials is None else [self.trials]
        return type(self)(self.posterior.given(trials), torch.cat([*earlier, trials]))
