"""The scenario for each design of a batch, when there are limits, failures or few to run."""

from dataclasses import dataclass

import torch
from torch import Tensor

from riskbo._posterior import RiskPosterior
from riskbo._search import BatchBuilder
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._scenarios import (
    first_nonempty,
    informative_choice,
    mean_and_sd,
    published_choice,
)
from riskbo.acquisition._thompson import RiskTS

_LEAST_SUCCESS = 0.5


@dataclass(frozen=True)
class ScenarioChoice:
    """With no options, it is the acquisition's own `select_scenarios`."""

    acquisition: RiskAcquisition
    allowed: Tensor | None = None  # which of the m scenarios can be run now
    success: RiskPosterior | None = None  # predicts whether a trial ends in a result
    by_information: bool = False  # choose by `tail_information`, not by lacing

    def __call__(self, batch: BatchBuilder, X: Tensor, fresh: Tensor, anywhere: bool) -> Tensor:
        posteriors = [batch.pending.posterior]
        posteriors += [c.posterior for c in batch.constraints if c.learnable]
        runnable = self._runnable(X)
        choices = [
            self._scenario_for(batch, posterior, X, fresh, runnable, anywhere)
            for posterior in posteriors
        ]
        if len(choices) == 1:
            return choices[0]
        return torch.stack(choices, -1).gather(-1, self._most_in_doubt(batch, X)).squeeze(-1)

    def _scenario_for(
        self,
        batch: BatchBuilder,
        posterior: RiskPosterior,
        X: Tensor,
        fresh: Tensor,
        runnable: Tensor | None,
        anywhere: bool,
    ) -> Tensor:
        by_information = anywhere or self.by_information or self.allowed is not None
        rows = None
        if posterior.outcomes.is_normal and not by_information:
            rows = self._by_rule(batch, posterior, X, fresh)
            if runnable is None:
                return rows
        width, anywhere = self.acquisition._width, anywhere or self.allowed is not None
        informative = informative_choice(posterior, X, width, fresh, runnable, anywhere=anywhere)
        if rows is None or runnable is None:
            return informative
        return rows.where(runnable.gather(-1, rows.unsqueeze(-1)).squeeze(-1), informative)

    def _by_rule(
        self, batch: BatchBuilder, posterior: RiskPosterior, X: Tensor, fresh: Tensor
    ) -> Tensor:
        acquisition, number = self.acquisition, len(batch.pending)
        mean, sd = mean_and_sd(posterior.outcomes, X)
        if posterior is not batch.pending.posterior:
            return published_choice(posterior, mean, sd, acquisition._width, fresh)
        if batch.side_by_side and isinstance(acquisition, RiskTS):
            return acquisition._drawn_scenarios(mean, sd, fresh, number, len(mean))
        return acquisition._choose(
            posterior, mean, sd, fresh, number, batch.size == 1 and not number
        )

    def _most_in_doubt(self, batch: BatchBuilder, X: Tensor) -> Tensor:
        """Which output to learn about: the objective (0), or a limit that may be missed."""
        width, objective = self.acquisition._width, batch.pending.posterior
        doubts = [objective.bound(X, width) - objective.bound(X, -width)]
        for constraint in batch.constraints:
            if constraint.learnable:
                best, worst = constraint.margin(X, width), constraint.margin(X, -width)
                doubts.append((best - worst) * (worst < 0))
        return torch.stack(doubts, -1).argmax(-1, keepdim=True)

    def _runnable(self, X: Tensor) -> Tensor | None:
        allowed = None if self.allowed is None else self.allowed.expand(len(X), -1)
        if self.success is None:
            return allowed
        outcomes = self.success.outcomes
        likely = outcomes.to_outcome(outcomes.bounds(X, 0)) > _LEAST_SUCCESS
        allowed = torch.ones_like(likely) if allowed is None else allowed
        return first_nonempty(allowed & likely, allowed)
