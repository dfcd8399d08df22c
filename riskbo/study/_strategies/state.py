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
    rebound,
)
from riskbo.study._inference import Surrogates, signed
from riskbo.study.objective import Criterion


@dataclass(frozen=True)
class State:
    surrogates: Surrogates
    domain: Domain
    allowed: Tensor | None  # which of the surrogates' conditions can be run now
    number: int  # the id of the first trial to be proposed
    chosen: Tensor  # trials that this ask has taken already

    @property
    def objective(self) -> Criterion:
        return self.surrogates.objective

    @cached_property
    def pending(self) -> Tensor:
        trials = torch.cat([self.surrogates.under_way(), self.chosen])
        return self.surrogates.encoding.with_no_offsets(trials)

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        """The study's limits, and keeping away from its failures."""
        limits = [side.constraint for side in self.surrogates.sides()]
        return limits if (success := self.surrogates.success) is None else [*limits, success]

    def arguments(self) -> dict[str, Any]:
        """Those that every acquisition of one objective takes. `designer` adds the rest."""
        surrogates = self.surrogates
        return {
            "model": surrogates.model(surrogates.settings.modelled[0]),
            "environment": surrogates.encoding.environment,
            "posterior_transform": signed(self.objective.sign, surrogates.like),
            "pending_trials": self.pending if self._is_plain else None,
        }

    @property
    def _is_plain(self) -> bool:
        """Whether the objective's posterior is its model's, with no tolerance and no formula."""
        is_known = self.objective.output in self.surrogates.settings.known
        return not (is_known or self.surrogates.scene.conditions.offsets)

    def designer(
        self,
        acquisition: RiskAcquisition,
        q: int,
        generator: torch.Generator,
        *,
        by_information: bool = False,
    ) -> BatchDesigner:
        """For q trials that keep to the `constraints`."""
        surrogates, success, objective = self.surrogates, self.surrogates.success, self.objective
        has_several = isinstance(acquisition, ParetoRiskUCB)
        if not (has_several or self._is_plain):
            posterior = surrogates.posterior(objective.output, objective.sign, objective.risk)
            acquisition = rebound(acquisition, posterior, self.pending)
        choice: Any = ScenarioChoice(
            acquisition, self.allowed, success.posterior if success else None, by_information
        )
        choice, spent = ParetoChoice(choice) if has_several else choice, surrogates.spent()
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
