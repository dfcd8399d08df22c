"""Several objectives, each with its own risk."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import ModelList
from torch import Tensor

from riskbo._posterior import ParetoPosterior, Span, risk_posterior, risks_of, tried_designs
from riskbo._runtime import draw_seed, resolve_seed
from riskbo.acquisition._acquisitions import RiskAcquisition, RiskUCB
from riskbo.acquisition._batch import BatchDesigner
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
        snapshot: Any = partial(_pareto_posterior, model, environment, risks, maximize, seed)
        if isinstance(given := cast(object, model), ParetoPosterior):  # a study's
            snapshot = partial(replace, given)
        RiskAcquisition.__init__(self, model, snapshot, beta, X_pending, pending_trials)

    @property
    def X_baseline(self) -> Tensor:  # type: ignore[override]
        raise AttributeError("Several objectives have no best designs to sample around.")

    def _scores(self, X: Tensor) -> Tensor:
        posterior = cast(ParetoPosterior, self._pending().posterior)
        places = enumerate(X.unbind(1))
        return torch.stack([posterior.later(n).bound(x, self._width) for n, x in places])

    def _fill(self, batch: BatchDesigner) -> None:
        while batch.missing:
            self._add_trade_off(batch, self._width)

    def _add_trade_off(self, batch: BatchDesigner, width: float) -> None:
        """Each trial has weights of its own, and so needs its own search."""
        goal_given = partial(self._upper_bound, width=width)
        batch.add_first_fresh(batch.search().best(goal_given(batch.pending))[0][0], goal_given)


@torch.no_grad()
def _pareto_posterior(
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
    members: list[Any] = list(model.models)
    count = len(members)
    maximize = [True] * count if maximize is None else maximize
    for name, given in {"risks": risks, "maximize": maximize}.items():
        if not isinstance(given, Sequence) or len(given) != count:
            raise ValueError(f"{name} is {given!r}; list one for each of the {count} models.")
    if not all(isinstance(flag, bool) for flag in maximize):
        raise TypeError(f"maximize is {maximize!r}; list True or False for each model.")
    signs = environment.points.new_tensor([[1.0 if flag else -1.0] for flag in maximize])
    parts = [
        risk_posterior(one, environment, risk, ScalarizedPosteriorTransform(sign))
        for one, risk, sign in zip(members, risks, signs, strict=True)
    ]
    tried = [t for t in map(tried_designs, members, parts) if t is not None and len(t)]
    if not tried:
        raise UnsupportedError("ParetoRiskUCB scales the risks by the designs tried; give it some.")
    span = Span.of(risks_of(parts, torch.cat(tried).unique(dim=0), 0.0))
    return ParetoPosterior.joining(parts, span, seed, max(map(len, tried)))
