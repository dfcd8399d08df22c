"""A batch as it grows: no trial twice while another is useful."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

import torch
from torch import Tensor

from riskbo._posterior import PendingTrials, RiskConstraint
from riskbo._search.domain import Domain


class ScenarioRule(Protocol):
    def __call__(self, batch: "BatchBuilder", X: Tensor, fresh: Tensor, anywhere: bool) -> Tensor:
        """Each design's scenario: a `fresh` one if it is useful, or with `anywhere` any such."""


@dataclass
class BatchBuilder:
    """`size` trials. Each one shrinks the posteriors that choose the next."""

    pending: PendingTrials
    choose: ScenarioRule
    domain: Domain
    size: int
    _: KW_ONLY
    constraints: Sequence[RiskConstraint] = ()
    spent: Tensor | None = None  # past trials that a repeat would add nothing to

    def __post_init__(self) -> None:
        if self.pending.trials is not None:
            self.constraints = [c.given(self.pending.trials) for c in self.constraints]
        self.designs: list[Tensor] = []
        self.trials: list[Tensor] = []
        self.rows: list[Tensor] = []
        self._tolerance = self.domain.tolerance()

    @property
    def missing(self) -> int:
        return self.size - len(self.trials)

    def result(self) -> tuple[Tensor, Tensor]:
        return torch.cat(self.designs), torch.cat(self.rows)

    def add_first_fresh(self, candidates: Tensor) -> None:
        """Add the first of `k x d` designs, best first, whose trial would be a new one."""
        if self.add_if_fresh(candidates[:1]):
            return
        for anywhere in (False, True):
            rows, fresh = self._scenarios(candidates, anywhere=anywhere)
            place = fresh.long().argmax(0, keepdim=True)
            if fresh.any() or anywhere:
                return self._add(candidates[place], rows[place])

    def add_if_fresh(self, design: Tensor) -> bool:
        """Add a `1 x d` design, unless its trial would be a repeat."""
        rows, fresh = self._scenarios(design)
        if is_fresh := bool(fresh):
            self._add(design, rows)
        return is_fresh

    def _add(self, design: Tensor, row: Tensor) -> None:
        trial = self.pending.posterior.outcomes.trials(design, row)
        self.designs.append(design)
        self.trials.append(trial)
        self.rows.append(row)
        if self.missing:
            self.pending = self.pending.plus(trial)
            self.constraints = [constraint.given(trial) for constraint in self.constraints]

    def _scenarios(self, X: Tensor, *, anywhere: bool = False) -> tuple[Tensor, Tensor]:
        """Each design's scenario, and whether that trial is new."""
        outcomes = self.pending.posterior.outcomes
        known = [trials for trials in (self.pending.trials, self.spent) if trials is not None]
        trials = torch.cat([outcomes.trials(X[:0], slice(0)), *known])
        fresh = ~outcomes.repeats(X, trials.unsqueeze(0), self._tolerance)
        rows = self.choose(self, X, fresh, anywhere)
        return rows, fresh.gather(-1, rows.unsqueeze(-1)).squeeze(-1)
