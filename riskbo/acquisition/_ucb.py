"""CV-UCB, V-UCB and StableOpt."""

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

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
    ) -> None:
        super().__init__(
            model, environment, risk, beta, posterior_transform, X_pending, pending_trials
        )

    def _scores(self, X: Tensor) -> Tensor:
        pending = self._pending()
        if X.shape[1] == 1:
            return pending.posterior.bound(X.squeeze(1), self._width).unsqueeze(0)
        uppers = [mean + self._width * sd for mean, sd, _ in self._replay(pending, X)]
        return pending.posterior.risk_of(torch.stack(uppers))

    def _choose(self, mean: Tensor, sd: Tensor, fresh: Tensor, number: int, alone: bool) -> Tensor:
        return published_choice(self._posterior, mean, sd, self._width, fresh)
