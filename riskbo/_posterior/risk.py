"""The risk of a posterior's confidence bounds, computing only what the tail needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import instance_of
from riskbo._posterior.anchored import KernelRows, KnownSlope
from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.paths import ProductPaths
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.routes import scenario_posterior
from riskbo._posterior.scenario import Paths, ScenarioPosterior, deviation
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
        units, (tail, _, shares) = self.outcomes.units, self._tail(values)
        return units.bent((units.straightened(tail) * shares).sum(-1))

    def tail_edge(self, values: Tensor) -> Tensor:
        """The highest value that counts in the risk: `(..., 1)`."""
        tail, _, shares = self._tail(values)
        return tail.masked_fill(shares == 0, -torch.inf).amax(-1, keepdim=True)

    def _tail(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The lowest values in rising order, their scenarios, and their shares."""
        if self._even_shares is not None:
            tail, rows = values.topk(self.tail_size, largest=False)
            return tail, rows, self._even_shares.to(values.dtype)
        rows, shares = tail_of(self.risk, values, self.weights, self.tail_size)
        return values.gather(-1, rows), rows, shares

    @cached_property
    @torch.inference_mode(False)  # a later call may want gradients
    def _even_shares(self) -> Tensor | None:
        """Equally likely scenarios share the tail in the same way, whichever are in it."""
        weights = self.weights
        if not weights.is_cpu or (weights != weights[0]).any():
            return None
        return tail_of(self.risk, weights, weights, self.tail_size)[1]

    @property
    def is_tuned(self) -> bool:
        """Whether `trial_covariance` and `separation` are on offer, as rounds of trials need."""
        return isinstance(self.outcomes, ProductPosterior)

    def trial_covariance(self, trials: Tensor) -> Tensor:
        return cast(ProductPosterior, self.outcomes).trial_covariance(trials)

    def separation(self, X: Tensor) -> Tensor:
        """The distances among `b x d` designs, in lengthscales."""
        return cast(ProductPosterior, self.outcomes).design.metric.distance(X, X)

    def narrowed(self, paths: Paths) -> Paths:
        """The same paths to about six digits, which is enough for a search."""
        return paths.narrowed() if isinstance(paths, ProductPaths) else paths

    def covariance_within(self, X: Tensor, rows: Tensor) -> Tensor:
        """Between each design's own `b x k` scenarios and all of its m: `b x k x m`."""
        outcomes = self.outcomes
        if isinstance(outcomes, ProductPosterior):
            return outcomes.covariance_within(outcomes.to_designs.rows(X), rows)
        return outcomes.covariance(X, outcomes.trials(X.unsqueeze(-2), rows))

    def bound(self, X: Tensor, width: float) -> Tensor:
        """The risk of mean + `width` sd, for `b x d` designs."""
        numbers = self.weights.shape[0] / 4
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
            found = outcomes.to_designs.rows(X)
            mean = outcomes.mean_from(found)
            bounds = mean + width * deviation(outcomes.variance_floor(found, mean))
            return self.risk_of(outcomes.with_cliff(X, bounds, width))

        return in_chunks(part, X, numbers_per_row=outcomes.floor_cost() / len(outcomes.group))

    def _bound(self, X: Tensor, width: float) -> Tensor:
        """Only the tail carries gradient: find it first, then differentiate it alone, by hand."""
        outcomes = self.outcomes
        # A wide tail is cheaper under autograd, which keeps the savings of grouping.
        if (
            not isinstance(outcomes, ProductPosterior)
            or self.tail_size * outcomes.sizes[0] ** 2 > outcomes.cost()
        ):
            return self.risk_of(outcomes.bounds(X, width))
        with_slope = X.requires_grad and torch.is_grad_enabled()
        with torch.no_grad():
            found = outcomes.to_designs.rows(X)
            bounds = self._bounds(outcomes, found, width)
            if outcomes.cliff is None:
                value, slope = self._risk_and_slope(outcomes, found, bounds, width, with_slope)
        if outcomes.cliff is None:
            if slope is None:
                return value
            return KnownSlope.apply(X, value, lambda upstream: upstream.unsqueeze(-1) * slope)

        def slope_of_tail(upstream: Tensor) -> Tensor:
            rows = upstream.abs().topk(self.tail_size).indices
            shares, tail = upstream.gather(-1, rows), bounds.gather(-1, rows)
            return outcomes.bound_slope(found, rows, shares, tail, width)

        above = KnownSlope.apply(X, bounds, slope_of_tail) if with_slope else bounds
        return self.risk_of(outcomes.with_cliff(X, above, width))

    def _risk_and_slope(
        self,
        outcomes: ProductPosterior,
        found: KernelRows,
        bounds: Tensor,
        width: float,
        with_slope: bool,
    ) -> tuple[Tensor, Tensor | None]:
        units, (tail, rows, shares) = outcomes.units, self._tail(bounds)
        straight = units.straightened(tail)
        risk = (straight * shares).sum(-1, keepdim=True)
        value = units.bent(risk.squeeze(-1))
        if not with_slope:
            return value, None
        shares = units.steepness(straight).mul_(shares).div_(units.steepness(risk))
        return value, outcomes.bound_slope(found, rows, shares, tail, width)

    def _bounds(self, outcomes: ProductPosterior, found: KernelRows, width: float) -> Tensor:
        """Mean + `width` sd, exact wherever it could be in the tail."""
        mean = outcomes.mean_from(found)
        if not width:
            return mean
        # Pruning branches on values, which would stall a GPU; a cliff changes which are the tail.
        if width > 0 and mean.is_cpu and outcomes.cliff is None:
            saving = outcomes.cost() - 2 * (outcomes.floor_cost() + outcomes.cost(self.tail_size))
            if mean.shape[0] * saving > _SMALL_JOB:
                return self._pruned_upper_bounds(outcomes, found, mean, width)
        return mean.add_(deviation(outcomes.variance_from(found)), alpha=width)

    def _pruned_upper_bounds(
        self, outcomes: ProductPosterior, found: KernelRows, mean: Tensor, width: float
    ) -> Tensor:
        """Upper bounds, with infinity for scenarios whose floor puts them past the tail."""
        floors = mean + width * deviation(outcomes.variance_floor(found, mean))
        bounds, order = torch.full_like(mean, torch.inf), floors.argsort(-1)

        def visit(rows: Tensor) -> None:
            sd = deviation(outcomes.variance_from(found, rows))
            bounds.scatter_(-1, rows, mean.gather(-1, rows) + width * sd)

        visit(order[:, : self.tail_size])
        # Visiting more scenarios can only lower the tail's edge, so a second pass is the last.
        doubtful = int((floors < self.tail_edge(bounds)).sum(-1).max())
        if doubtful > self.tail_size:
            visit(order[:, self.tail_size : doubtful])
        return bounds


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
