"""Several objectives, each with its own risk."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import ModelList
from torch import Tensor

from riskbo._posterior import (
    ParetoPosterior,
    PendingTrials,
    Span,
    risk_posterior,
    risks_of,
)
from riskbo._runtime import draw_seed, resolve_seed
from riskbo._search import BatchBuilder
from riskbo.acquisition._arguments import tried_designs
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._choice import ScenarioChoice
from riskbo.acquisition._ucb import RiskUCB
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure


class ParetoRiskUCB(RiskUCB):
    """A Chebyshev weighting of each output's own risk of mean + sqrt(beta) sd.

    The risks are scaled so that the frontier of the designs tried spans 0 to 1 in each. With
    weights w that sum to 1, the score is a smoothed minimum over the outputs of
    asinh((risk + 0.2) / (w + 0.05)). Each trial has its own weights, fixed by the seed and by the
    count of results and pending trials before it. `select_scenarios` gives each design `RiskUCB`'s
    scenario for the output whose scaled bounds are furthest apart.

    For a batch, use `optimize_batch`, or `optimize_acqf` with `sequential=True`: only pending
    trials shrink the bounds.

    Args:
        model: A `ModelListGP` of models that `RiskUCB` takes, all over [design, scenario]. List one
            twice to trade off two risks of its output.
        environment: The scenarios and their weights.
        risks: A risk measure for each output.
        beta: As for `RiskUCB`.
        maximize: For each output, whether higher is better. By default it is for all.
        seed: Fixes the weights. By default it is drawn once from torch's global generator.
        X_pending: As for `RiskUCB`.
        pending_trials: As for `RiskUCB`.
    """

    _posterior: ParetoPosterior

    def __init__(
        self,
        model: ModelList,
        environment: Environment,
        risks: Sequence[RiskMeasure],
        beta: float = 4.0,
        *,
        maximize: Sequence[bool] | None = None,
        seed: int | None = None,
        X_pending: Tensor | None = None,
        pending_trials: Tensor | None = None,
    ) -> None:
        seed = draw_seed(None) if seed is None else resolve_seed(seed)
        snapshot: Any = partial(_joined, model, environment, risks, maximize, seed)
        if isinstance(given := cast(object, model), ParetoPosterior):  # a study's
            snapshot = partial(replace, given)
        RiskAcquisition.__init__(self, model, snapshot, beta, X_pending, pending_trials)

    def forward(self, X: Tensor) -> Tensor:
        """The sum of the q designs' scores, each under its own weights: `b x q x d -> b`."""
        self._check_width("X", X)
        if X.ndim < 2:
            raise ValueError(f"X has shape {tuple(X.shape)}; it must be b x q x d, or q x d.")
        scores = self._scores(X.reshape(-1, *X.shape[-2:]).to(self._posterior.outcomes.points))
        return scores.sum(0).view(X.shape[:-2] or (1,)).to(X.device)

    @property
    def X_baseline(self) -> Tensor:  # type: ignore[override]
        raise AttributeError("Several objectives have no best designs to sample around.")

    def _scores(self, X: Tensor) -> Tensor:
        posterior = _pareto(self._pending())
        places = enumerate(X.unbind(1))
        return torch.stack([posterior.later(n).bound(x, self._width) for n, x in places])

    def _select(self, pending: PendingTrials, X: Tensor, in_batch: bool = False) -> Tensor:
        rows, outcomes = [X.new_zeros(0, dtype=torch.long)], self._posterior.outcomes
        for place in range(len(X)):
            design, posterior = X[place : place + 1], _pareto(pending)
            part = posterior.parts[int(posterior.doubts(design, self._width).argmax())]
            alone = replace(pending, posterior=part)
            rows.append(super()._select(alone, design))
            if place + 1 < len(X):
                pending = pending.plus(outcomes.trials(design, rows[-1]))
        return torch.cat(rows)


@dataclass(frozen=True)
class ParetoChoice:
    """`choice`, made for the objective that is most in doubt at each design."""

    choice: ScenarioChoice

    def __call__(self, batch: BatchBuilder, X: Tensor, fresh: Tensor, anywhere: bool) -> Tensor:
        posterior, acquisition = _pareto(batch.pending), self.choice.acquisition
        doubted = posterior.doubts(X, acquisition._width).argmax(-1)
        rows = torch.zeros_like(doubted)
        for place in doubted.unique().tolist():
            part, view = posterior.parts[place], copy.copy(batch)
            view.pending = replace(batch.pending, posterior=part)
            rows = self.choice(view, X, fresh, anywhere).where(doubted == place, rows)
        return rows


def _members(model: ModelList) -> list[Any]:
    return list(model.models)


def _pareto(pending: PendingTrials) -> ParetoPosterior:
    return cast(ParetoPosterior, pending.posterior)


@torch.no_grad()
def _joined(
    model: ModelList,
    environment: Environment,
    risks: Sequence[RiskMeasure],
    maximize: Sequence[bool] | None,
    seed: int,
) -> ParetoPosterior:
    if not isinstance(model, ModelList):
        raise UnsupportedError(
            f"model must be a ModelListGP, with a model for each output, not a "
            f"{type(model).__name__}; for one objective, use RiskUCB."
        )
    count = len(model.models)
    maximize = [True] * count if maximize is None else maximize
    for name, given in {"risks": risks, "maximize": maximize}.items():
        if not isinstance(given, Sequence) or len(given) != count:
            raise ValueError(f"{name} is {given!r}; list one for each of the {count} models.")
    if not all(isinstance(flag, bool) for flag in maximize):
        raise TypeError(f"maximize is {maximize!r}; list True or False for each model.")
    signs = environment.points.new_tensor([[1.0 if flag else -1.0] for flag in maximize])
    parts = [
        risk_posterior(one, environment, risk, ScalarizedPosteriorTransform(sign))
        for one, risk, sign in zip(_members(model), risks, signs, strict=True)
    ]
    tried = [t for t in map(tried_designs, _members(model), parts) if t is not None and len(t)]
    if not tried:
        raise UnsupportedError("ParetoRiskUCB scales the risks by the designs tried; give it some.")
    span = Span.of(risks_of(parts, torch.cat(tried).unique(dim=0), 0.0))
    return ParetoPosterior.joining(parts, span, seed, max(map(len, tried)))
