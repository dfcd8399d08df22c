"""CV-UCB, V-UCB and StableOpt."""

from functools import partial

import torch
from botorch.acquisition.objective import MCAcquisitionObjective, PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from riskbo._posterior import RiskPosterior, risk_posterior
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._scenarios import published_choice
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure


class RiskUCB(RiskAcquisition):
    """The risk, over scenarios, of the upper bound mean + sqrt(beta) sd.

    With `CVaR` this is CV-UCB (Nguyen, Dai, Low and Jaillet, 2021), with `VaR` V-UCB and
    with `WorstCase` StableOpt. `select_scenarios` gives each design its most probable lacing
    value; with `Mean`, the scenario of largest weight x sd.

    In a batch, each trial shrinks the variance as a noisy observation would and leaves the
    mean. The acquisition keeps a snapshot of the model: make a new one after each fit.

    Args:
        model: A BoTorch model over [design, scenario]: Gaussian, fully Bayesian or an ensemble,
            with any monotone outcome transform. `JointGP` takes the tuned path.
        environment: The scenarios and their weights.
        risk: The risk measure.
        beta: The square of the bounds' width in standard deviations. 4 to 9 works well;
            1 gets trapped.
        posterior_transform: A `ScalarizedPosteriorTransform`, with a weight for each of the
            model's outputs; a weight of -1 minimises.
        X_pending: `k x d` designs under way, each taken to run in its lacing value.
        pending_trials: `k x (d + d_w)` rows of [design, scenario] under way.
        objective: A known formula of the model's outputs, such as a `GenericMCObjective`. Its `X`
            is [design, scenario]. The bound is then the best risk of a few fixed draws of the
            outputs, which are taken to be independent.
    """

    def __init__(
        self,
        model: Model,
        environment: Environment,
        risk: RiskMeasure,
        beta: float = 4.0,
        *,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        pending_trials: Tensor | None = None,
        objective: MCAcquisitionObjective | None = None,
    ) -> None:
        snapshot = partial(risk_posterior, model, environment, risk, posterior_transform, objective)
        super().__init__(model, snapshot, beta, X_pending, pending_trials)

    def _scores(self, X: Tensor) -> Tensor:
        pending = self._pending()
        if X.shape[1] == 1:
            return pending.posterior.bound(X.squeeze(1), self._width).unsqueeze(0)
        places, tail = zip(self._replay(pending, X), X.unbind(1), strict=True), self._posterior.tail
        return torch.stack([shrunk.risk_bound(tail, x, self._width) for (shrunk, _), x in places])

    def _choose(
        self,
        posterior: RiskPosterior,
        mean: Tensor,
        sd: Tensor,
        fresh: Tensor,
        number: int,
        alone: bool,
    ) -> Tensor:
        return published_choice(posterior, mean, sd, self._width, fresh)
