"""A batch as it grows: each design's scenario, and no trial twice while another is useful."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from riskbo.acquisition._base import RiskAcquisition, repeats
from riskbo.acquisition._domain import Domain
from riskbo.acquisition._outlook import Outlook, Requirement
from riskbo.acquisition._scenarios import (
    best_of,
    could_be_in_tail,
    first_nonempty,
    published_choice,
    tail_information,
)
from riskbo.models._grid import deviation, join

_LEAST_SUCCESS = 0.5


@dataclass
class Plan:
    """`size` trials for `acquisition`, in the order that its `select_scenarios` follows."""

    acquisition: RiskAcquisition
    domain: Domain
    size: int
    _: KW_ONLY
    requirements: Sequence[Requirement] = ()
    allowed: Tensor | None = None  # which of the m scenarios can be run now
    success: Outlook | None = None  # predicts whether a trial ends in a result
    spent: Tensor | None = None  # past trials that a repeat would add nothing to
    by_information: bool = False  # choose scenarios by `tail_information`, not by lacing

    def __post_init__(self) -> None:
        self.pending = self.acquisition._pending()
        if self.pending.trials is not None:
            self.requirements = [r.given(self.pending.trials) for r in self.requirements]
        self.trials: list[Tensor] = []
        self.rows: list[Tensor] = []
        self._tolerance = self.domain.tolerance()

    @property
    def missing(self) -> int:
        return self.size - len(self.trials)

    def result(self) -> tuple[Tensor, Tensor]:
        return torch.cat(self.trials)[:, : self.domain.size], torch.cat(self.rows)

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
        trial = join(design, self.pending.outlook.grid.points[row])
        self.trials.append(trial)
        self.rows.append(row)
        if self.missing:
            self.pending = self.pending.plus(trial)
            self.requirements = [requirement.given(trial) for requirement in self.requirements]

    def _scenarios(self, X: Tensor, *, anywhere: bool = False) -> tuple[Tensor, Tensor]:
        """Each design's scenario, and whether that trial is new."""
        outlooks = [self.pending.outlook, *(r.outlook for r in self.requirements if r.learnable)]
        fresh, runnable = self._fresh(X), self._runnable(X)
        choices = [
            self._scenario_for(outlook, X, fresh, runnable, anywhere) for outlook in outlooks
        ]
        rows = choices[0]
        if len(choices) > 1:
            rows = torch.stack(choices, -1).gather(-1, self._most_in_doubt(X)).squeeze(-1)
        return rows, fresh.gather(-1, rows.unsqueeze(-1)).squeeze(-1)

    def _scenario_for(
        self, outlook: Outlook, X: Tensor, fresh: Tensor, runnable: Tensor | None, anywhere: bool
    ) -> Tensor:
        width = self.acquisition._width
        mean, variance = outlook.grid.moments(X)
        sd = deviation(variance)
        if outlook is self.pending.outlook:
            alone = self.size == 1 and not len(self.pending)
            rows = self.acquisition._choose(mean, sd, fresh, len(self.pending), alone)
        else:
            rows = published_choice(outlook, mean, sd, width, fresh)
        by_information = anywhere or self.by_information or self.allowed is not None
        if runnable is None and not by_information:
            return rows

        runnable = torch.ones_like(fresh) if runnable is None else runnable
        options = [runnable & fresh, runnable]
        if self.allowed is None and not anywhere:
            useful = runnable & could_be_in_tail(outlook, mean - width * sd, mean + width * sd)
            options = [useful & fresh, useful, *options]
        informative = best_of(first_nonempty(*options), tail_information(outlook, X, width))
        if by_information:
            return informative
        return rows.where(runnable.gather(-1, rows.unsqueeze(-1)).squeeze(-1), informative)

    def _most_in_doubt(self, X: Tensor) -> Tensor:
        """Which output to learn about: the objective (0), or a limit that may be missed."""
        width, objective = self.acquisition._width, self.pending.outlook
        doubts = [objective.bound(X, width) - objective.bound(X, -width)]
        for requirement in self.requirements:
            if requirement.learnable:
                best, worst = requirement.margin(X, width), requirement.margin(X, -width)
                doubts.append((best - worst) * (worst < 0))
        return torch.stack(doubts, -1).argmax(-1, keepdim=True)

    def _fresh(self, X: Tensor) -> Tensor:
        points = self.pending.outlook.grid.points
        known = [trials for trials in (self.pending.trials, self.spent) if trials is not None]
        trials = torch.cat([join(X[:0], points[:0]), *known])
        return ~repeats(X, trials.unsqueeze(0), points, self._tolerance)

    def _runnable(self, X: Tensor) -> Tensor | None:
        allowed = None if self.allowed is None else self.allowed.expand(len(X), -1)
        if self.success is None:
            return allowed
        grid = self.success.grid
        likely = grid.offset + grid.scale * grid.mean(X) > _LEAST_SUCCESS
        allowed = torch.ones_like(likely) if allowed is None else allowed
        return first_nonempty(allowed & likely, allowed)
