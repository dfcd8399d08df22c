"""A batch as it grows: no trial twice while another is useful."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

import torch
from torch import Tensor

from riskbo._posterior import PendingTrials, RiskConstraint, in_chunks
from riskbo._search.domain import Domain

_AT_ONCE = 64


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
        self.side_by_side = False  # whether `choose` has several trials, not options for one
        self._tolerance = self.domain.tolerance()

    @property
    def missing(self) -> int:
        return self.size - len(self.trials)

    def result(self) -> tuple[Tensor, Tensor]:
        return torch.cat(self.designs), torch.cat(self.rows)

    def add_first_fresh(self, candidates: Tensor, reserve: Callable[[], Tensor]) -> None:
        """Add the first of `k x d` designs, best first, whose trial would be a new one.

        Past them comes the `reserve`. If that is used up too, a result is repeated before a
        trial under way is.
        """
        if self.add_if_fresh(candidates[:1]) or self._add_any(candidates, anywhere=False):
            return
        if self._add_any(candidates) or any(map(self._add_any, reserve().split(_AT_ONCE))):
            return
        if not self._add_any(candidates, again=True):
            self._add(candidates[:1], self._scenarios(candidates[:1], anywhere=True)[0])

    def _add_any(self, designs: Tensor, *, anywhere: bool = True, again: bool = False) -> bool:
        rows, fresh = self._scenarios(designs, anywhere=anywhere, again=again)
        if found := bool(fresh.any()):
            place = fresh.long().argmax(0, keepdim=True)
            self._add(designs[place], rows[place])
        return found

    def add_if_fresh(self, design: Tensor) -> bool:
        """Add a `1 x d` design, unless its trial would be a repeat."""
        rows, fresh = self._scenarios(design)
        if is_fresh := bool(fresh):
            self._add(design, rows)
        return is_fresh

    def add_distinct(self, designs: Tensor, rows: Tensor, fresh: Tensor | None = None) -> Tensor:
        """Add the `fresh` of b trials, but for those that repeat an earlier one; say which."""
        fresh = torch.ones_like(rows, dtype=torch.bool) if fresh is None else fresh
        points = self.pending.posterior.outcomes.points[rows]
        twins = self.are_same(designs, designs) & fresh
        twins &= torch.cdist(points, points, p=torch.inf) == 0
        added = fresh & ~twins.tril(-1).any(-1)
        if len(places := added.nonzero().squeeze(-1)):
            self._add(designs[places], rows[places])
        return added

    def are_same(self, designs: Tensor, others: Tensor) -> Tensor:
        """`(..., a, d)` and `(..., b, d)` to `(..., a, b)`."""
        unit = self._tolerance.where(self._tolerance > 0, 1.0)
        return torch.cdist(designs / unit, others / unit, p=torch.inf) <= 1

    def scenarios(self, X: Tensor, *, side_by_side: bool = False) -> tuple[Tensor, Tensor]:
        """Each design's scenario as if it came next, and whether that trial is new."""
        self.side_by_side = side_by_side
        found = self._scenarios(X)
        self.side_by_side = False
        return found

    def _add(self, designs: Tensor, rows: Tensor) -> None:
        trials = self.pending.posterior.outcomes.trials(designs, rows)
        self.designs += designs.split(1)
        self.trials += trials.split(1)
        self.rows += rows.split(1)
        if self.missing:
            self.pending = self.pending.plus(trials)
            self.constraints = [constraint.given(trials) for constraint in self.constraints]

    def _scenarios(
        self, X: Tensor, *, anywhere: bool = False, again: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Each design's scenario, and whether that trial is new."""
        outcomes = self.pending.posterior.outcomes
        known = [t for t in (self.pending.trials, None if again else self.spent) if t is not None]
        trials = torch.cat([outcomes.trials(X[:0], slice(0)), *known])
        fresh = ~in_chunks(
            lambda part: outcomes.repeats(part, trials.unsqueeze(0), self._tolerance),
            X,
            numbers_per_row=trials.numel() / 16,  # each chunk matches the scenarios again
        )
        rows = self.choose(self, X, fresh, anywhere)
        return rows, fresh.gather(-1, rows.unsqueeze(-1)).squeeze(-1)
