"""An acquisition's best trials, as a batch on the model's device."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from riskbo._posterior import FREQUENCIES, RiskConstraint
from riskbo._search import (
    MOST_IN_TURN,
    BatchBuilder,
    Domain,
    Effort,
    Goal,
    Search,
    add_best,
    add_each,
    ranked,
    round_size,
)
from riskbo.acquisition._base import RiskAcquisition
from riskbo.acquisition._choice import ScenarioChoice
from riskbo.acquisition._thompson import RiskTS

# The most numbers that the paths of one bundle may cache.
_BUNDLE = {"cpu": 2**21}
_DEVICE_BUNDLE = 2**27

# Several picks screen only the part of the pool where one of them could be.
_HOPEFUL_SHARE, _FEWEST_HOPEFUL, _REACH = 1 / 3, 256, 3.0  # the reach is in sd

_USUAL_EFFORT = Effort()
_STEPS_IN_ROUNDS = 10


class BatchDesigner:
    """Add any designs of your own to `batch`; `finish` fills the rest by the acquisition."""

    def __init__(
        self,
        acquisition: RiskAcquisition,
        domain: Domain,
        size: int,
        tried: Tensor | None,
        generator: torch.Generator,
        *,
        effort: Effort = _USUAL_EFFORT,
        constraints: Sequence[RiskConstraint] = (),
        spent: Tensor | None = None,
        choice: ScenarioChoice | None = None,
    ) -> None:
        self.acquisition = acquisition
        self.posterior, self.width = acquisition._posterior, acquisition._width
        self.batch = BatchBuilder(
            acquisition._pending(),
            choice or ScenarioChoice(acquisition),
            domain,
            size,
            constraints=constraints,
            spent=spent,
        )
        self._tried, self._effort, self._generator = tried, effort, generator
        self._searches: dict[Domain, Search] = {}

    def search(self, domain: Domain | None = None) -> Search:
        """Another `domain` than the batch's is for exploring, and starts from no design tried."""
        domain = domain or self.batch.domain
        if domain not in self._searches:
            tried = self._tried if domain is self.batch.domain else None
            self._searches[domain] = Search(
                domain, self.posterior, tried, self._effort, self._generator
            )
        return self._searches[domain]

    @torch.no_grad()
    def finish(self) -> tuple[Tensor, Tensor]:
        """The `q x d` designs, and their q scenarios."""
        acquisition, batch = self.acquisition, self.batch
        if (count := batch.missing) and isinstance(acquisition, RiskTS):
            self._add_on_paths(acquisition, count)
        elif self.in_rounds(count):
            self._add_in_rounds(count)
        elif count:
            search = self.search() if count == 1 else self._hopeful_search()
            for _ in range(count):
                batch.add_first_fresh(search.best(self._goal())[0][0], self._reserve)
        return batch.result()

    def in_rounds(self, count: int) -> bool:
        """Whether so many trials are designed several at a time."""
        return count > MOST_IN_TURN and self.posterior.has_rounds

    def _add_on_paths(self, acquisition: RiskTS, count: int) -> None:
        batch, in_rounds = self.batch, self.in_rounds(count)
        search = self._hopeful_search() if in_rounds else self.search()
        for candidates in _on_paths(acquisition, batch, search, count, in_rounds):
            while len(candidates):
                if in_rounds:
                    size = round_size(batch, count - batch.missing, count)
                    add_each(batch, candidates[:size], self._reserve)
                else:
                    size = 1
                    batch.add_first_fresh(candidates[0], self._reserve)
                candidates = candidates[size:]

    def _add_in_rounds(self, count: int) -> None:
        # A round takes designs from many hills and round them, so no one need be at a very peak.
        steps = min(self._effort.steps, _STEPS_IN_ROUNDS)
        batch, search = self.batch, self.search().with_effort(replace(self._effort, steps=steps))
        while batch.missing:
            goal, size = self._goal(), round_size(batch, count - batch.missing, count)
            if not add_best(batch, search, goal, size):
                # The best designs have had every useful scenario; the rest need no new search.
                candidates = search.best(goal)[0][0]
                for _ in range(size):
                    batch.add_first_fresh(candidates, self._reserve)

    def _reserve(self) -> Tensor:
        """The search's whole pool, most hopeful first."""
        return self.search().pool_by_rank(self._goal())

    def _goal(self) -> Goal:
        batch = self.batch
        return Goal.of_bound(batch.pending.posterior, self.width, batch.constraints, self.width)

    def _hopeful_search(self) -> Search:
        search = self.search()
        if search.exhaustive or len(search.pool) <= _FEWEST_HOPEFUL:
            return search
        goal = Goal.of_bound(self.posterior, _REACH, self.batch.constraints, self.width)
        return search.among_best(goal, max(_FEWEST_HOPEFUL, int(_HOPEFUL_SHARE * len(search.pool))))


def _on_paths(
    acquisition: RiskTS, batch: BatchBuilder, search: Search, count: int, quick: bool
) -> Iterator[Tensor]:
    """Each path's `k x d` candidates, best first, a bundle of paths at a time."""
    numbers = range(len(batch.pending), len(batch.pending) + count)
    room = _BUNDLE.get(search.domain.device.type, _DEVICE_BUNDLE) * (2 if quick else 1)
    size = max(1, room // (2 * FREQUENCIES * max(32, len(acquisition._posterior.weights))))
    for start in range(0, len(numbers), size):
        bundle = numbers[start : start + size]
        score = acquisition._path_risk(acquisition._draw(bundle, "quick" if quick else "search"))
        has_slopes = acquisition._posterior.has_slopes
        goal = Goal(
            score, batch.constraints, acquisition._width, thinned=quick, has_slopes=has_slopes
        )
        scores = score(search.designs.expand(len(bundle), -1, -1))
        yield search.best(goal, ranked(scores, goal.margins(search.designs)))[0]
