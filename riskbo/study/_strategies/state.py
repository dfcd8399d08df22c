"""What a strategy is given."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from riskbo._search import Domain
from riskbo.acquisition import BatchDesigner, RiskAcquisition, ScenarioChoice
from riskbo.study._inference import Surrogates, signed
from riskbo.study._settings import Objective


@dataclass(frozen=True)
class State:
    surrogates: Surrogates
    domain: Domain
    allowed: Tensor | None  # which scenarios can be run now
    number: int  # the id of the first trial to be proposed
    chosen: Tensor  # trials that this ask has taken already

    @property
    def objective(self) -> Objective:
        return self.surrogates.objective

    def arguments(self) -> dict[str, Any]:
        """Those that every acquisition takes."""
        surrogates = self.surrogates
        return {
            "model": surrogates.model(self.objective.name),
            "environment": surrogates.encoding.environment,
            "posterior_transform": signed(self.objective.sign, surrogates.like),
            "pending_trials": torch.cat([surrogates.under_way(), self.chosen]),
        }

    def designer(
        self,
        acquisition: RiskAcquisition,
        q: int,
        generator: torch.Generator,
        *,
        by_information: bool = False,
    ) -> BatchDesigner:
        """For q trials that keep to the study's limits, and away from its failures."""
        surrogates, success = self.surrogates, self.surrogates.success
        limits = [side.constraint for side in surrogates.sides()]
        return BatchDesigner(
            acquisition,
            self.domain,
            q,
            surrogates.tried,
            generator,
            constraints=[*limits, success] if success else limits,
            spent=surrogates.spent(),
            choice=ScenarioChoice(
                acquisition, self.allowed, success.posterior if success else None, by_information
            ),
        )
