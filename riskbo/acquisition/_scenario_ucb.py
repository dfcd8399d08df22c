"""Scenario-UCB (Bopardikar and Srivastava), its schedule for beta and its sample size."""

import math

from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._checks import one_of, positive_number, probability, whole_number
from riskbo._posterior import RiskPosterior
from riskbo.acquisition._acquisitions import RiskUCB
from riskbo.acquisition._scenarios import best_of
from riskbo.environment import Environment
from riskbo.risk import WorstCase


class ScenarioUCB(RiskUCB):
    """The lowest upper bound of any scenario, for a `PerScenarioGP`.

    Args:
        model: A `PerScenarioGP`.
        environment: The scenarios. Their weights matter only where they are 0.
        beta: The square of the bounds' width in sd; see `scenario_ucb_beta`.
        scenario_bound: Run the scenario of lowest `"lower"` or `"upper"` bound. `"upper"` is
            the published rule. It stalls, because an unvisited scenario has a high upper
            bound and so is seldom visited.
        posterior_transform: As for `RiskUCB`.
        X_pending: As for `RiskUCB`.
        pending_trials: As for `RiskUCB`.
    """

    def __init__(
        self,
        model: Model,
        environment: Environment,
        beta: float = 4.0,
        *,
        scenario_bound: str = "lower",
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        pending_trials: Tensor | None = None,
    ) -> None:
        one_of("scenario_bound", scenario_bound, ["lower", "upper"])
        super().__init__(
            model,
            environment,
            WorstCase(),
            beta,
            posterior_transform=posterior_transform,
            X_pending=X_pending,
            pending_trials=pending_trials,
        )
        self._scenario_width = self._width if scenario_bound == "upper" else -self._width

    def _choose(
        self, posterior: RiskPosterior, X: Tensor, fresh: Tensor, number: int | None
    ) -> Tensor:
        return best_of(posterior.weights > 0, -posterior.outcomes.bounds(X, self._scenario_width))


def scenario_ucb_beta(num_designs: int, t: int, epsilon: float = 0.1) -> float:
    """The paper's schedule, 2 ln(|X| π² t² / (3 ε)).

    Args:
        num_designs: |X|, the size of the finite set of designs.
        t: The round, from 1.
        epsilon: The probability with which the regret bound may fail.
    """
    num_designs = whole_number("num_designs", num_designs, minimum=1)
    t = whole_number("t", t, minimum=1)
    epsilon = probability("epsilon", epsilon, example=0.1)
    return 2 * (math.log(num_designs) + math.log(math.pi**2 * t**2 / (3 * epsilon)))


def scenarios_needed(
    violation: float, confidence: float, *, redraws: float = 1, num_designs: int | None = None
) -> int:
    """How many scenarios to draw, so that a fresh one is unlikely to be worse than all of them.

    For one design that was fixed beforehand, this is the paper's count,
    ⌈(redraws / violation) ln(1 / (1 - confidence))⌉. For a design that is chosen on those
    scenarios, pass `num_designs`: the count is then the least N with
    num_designs (1 - violation / redraws)^N <= 1 - confidence, a union bound.

    Args:
        violation: η, the probability allowed that a fresh scenario lowers the worst case.
        confidence: 1 - ζ, the confidence in that, over the draw of the scenarios.
        redraws: The paper's α(T), the number of fresh scenarios to be met.
        num_designs: How many designs there are to choose from.
    """
    violation = probability("violation", violation, example=0.1)
    confidence = probability("confidence", confidence, example=0.95)
    redraws = positive_number("redraws", redraws)
    if num_designs is None:
        return math.ceil(-redraws / violation * math.log1p(-confidence))
    num_designs = whole_number("num_designs", num_designs, minimum=1)
    if violation >= redraws:
        return 1
    count = (math.log1p(-confidence) - math.log(num_designs)) / math.log1p(-violation / redraws)
    return math.ceil(count * (1 - 1e-14))  # rounding must not add one where it holds exactly
