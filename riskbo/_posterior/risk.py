"""A posterior with the risk measure that judges it."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.scenario import ScenarioPosterior
from riskbo._posterior.tail import Tail
from riskbo.risk import RiskMeasure


@dataclass(frozen=True)
class RiskPosterior:
    """Values are in standard units."""

    outcomes: ScenarioPosterior
    tail: Tail

    @classmethod
    def of(cls, outcomes: ScenarioPosterior, risk: RiskMeasure, weights: Tensor) -> Self:
        return cls(outcomes, Tail.of(risk, weights.detach().to(outcomes.points.device)))

    @property
    def risk(self) -> RiskMeasure:
        return self.tail.risk

    @property
    def weights(self) -> Tensor:
        return self.tail.weights

    @property
    def has_rounds(self) -> bool:
        """Whether a large batch can be placed several trials at a time."""
        return self.outcomes.has_rounds

    @property
    def has_slopes(self) -> bool:
        return self.outcomes.has_slopes

    def given(self, trials: Tensor) -> Self:
        return replace(self, outcomes=self.outcomes.given(trials)) if len(trials) else self

    def judged_by(self, risk: RiskMeasure) -> Self:
        return replace(self, tail=Tail.of(risk, self.weights))

    def risk_of(self, values: Tensor) -> Tensor:
        return self.tail.risk_of(values, self.outcomes.units)

    def bound(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """The risk of mean + `width` sd, for `b x d` designs. A `rough` one is for screening."""
        return in_chunks(
            lambda part: self.outcomes.risk_bound(self.tail, part, width, rough=rough),
            X,
            numbers_per_row=self.outcomes.numbers(),
        )


@dataclass(frozen=True)
class RiskConstraint:
    """The risk of another output must reach `threshold`, in standard units."""

    posterior: RiskPosterior
    threshold: float
    learnable: bool = True  # False judges by the mean alone, and never spends a trial on it

    @property
    def has_slopes(self) -> bool:
        return self.posterior.has_slopes

    def margin(self, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        """By how much the risk of mean + `width` sd meets the constraint."""
        return self.posterior.bound(X, width * self.learnable, rough=rough) - self.threshold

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
