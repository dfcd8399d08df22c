"""The strategies by name. Each is a module with a `propose`, loaded when first used."""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from riskbo._checks import one_of
from riskbo.risk import RiskMeasure, WorstCase

if TYPE_CHECKING:
    from riskbo.study._strategies.state import State


@dataclass(frozen=True)
class Strategy:
    module: str
    only_risk: RiskMeasure | None = None

    def propose(self, state: "State", q: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """`q x d` designs in the model's units, and q indices into the environment."""
        return importlib.import_module(f"{__package__}.{self.module}").propose(state, q, generator)


STRATEGIES = {
    "auto": Strategy("auto"),
    "ucb": Strategy("ucb"),
    "thompson": Strategy("thompson"),
    "scenario-ucb": Strategy("scenario_ucb", only_risk=WorstCase()),
    "random": Strategy("random"),  # it needs no model, so the engine runs it itself
}


def check_strategy(name: str, risk: RiskMeasure) -> None:
    only = STRATEGIES[one_of("strategy", name, tuple(STRATEGIES))].only_risk
    if only not in (None, risk):
        raise ValueError(
            f"strategy={name!r} cannot optimise {risk!r}; pass risk=riskbo.{only!r}, or another "
            "strategy."
        )
