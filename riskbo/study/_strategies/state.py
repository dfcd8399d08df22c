"""What a strategy is given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from riskbo._posterior import RiskConstraint
from riskbo._search import Domain
from riskbo.acquisition import (
    BatchDesigner,
    ParetoChoice,
    ParetoRiskUCB,
    RiskAcquisition,
    ScenarioChoice,
)
from riskbo.risk import RiskMeasure
from riskbo.study._inference import Surrogates


@dataclass(frozen=True)
class State:
    surrogates: Surrogates
    domain: Domain
    allowed: Tensor | None  # which of the surrogates' conditions can be run now
    number: int  # the id of the first trial to be proposed
    chosen: Tensor  # trials that this ask has taken already
    informative: bool  # as the strategy declares

    @cached_property
    def pending(self) -> Tensor:
        trials = torch.cat([self.surrogates.under_way(), self.chosen])
        return self.surrogates.encoding.with_no_offsets(trials)

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        return self.surrogates.constraints()

    @property
    def risk(self) -> RiskMeasure:
        return self.surrogates.settings.objective.risk

    def arguments(self) -> dict[str, Any]:
        """Those that every acquisition of one objective takes. `designer` adds the rest."""
        objective, conditions = self.surrogates.settings.objective, self.surrogates.conditions
        return {
            "model": self.surrogates.outcomes(objective.output, objective.sign, conditions),
            "environment": conditions.environment,
            "pending_trials": self.pending,
        }

    def designer(
        self,
        acquisition: RiskAcquisition,
        q: int,
        generator: torch.Generator,
    ) -> BatchDesigner:
        """For q trials that keep to the `constraints`."""
        surrogates, success, spent = (
            self.surrogates,
            self.surrogates.success,
            self.surrogates.spent(),
        )
        choice: Any = ScenarioChoice(
            acquisition, self.allowed, success.posterior if success else None, self.informative
        )
        if isinstance(acquisition, ParetoRiskUCB):
            choice = ParetoChoice(choice)
        return BatchDesigner(
            acquisition,
            self.domain,
            q,
            surrogates.tried,
            generator,
            constraints=self.constraints,
            spent=None if spent is None else surrogates.encoding.with_no_offsets(spent),
            choice=choice,
        )
