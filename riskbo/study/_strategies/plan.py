"""The trials of one ask. Every strategy starts with quasi-random ones, spread over the scenarios.

Those need no model, so each costs the same however long the study is.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo._search import Domain
from riskbo.study._settings import Settings
from riskbo.study._strategies.asked import AskedTrials
from riskbo.study._tolerances import Offsets, built, spread_offsets

_GOLDEN = (5**0.5 - 1) / 2
_SPARE = 64  # designs, for when one has been run in every scenario
_MOST_LISTED = 100_000

Design = dict[str, Any]


class TrialPlan:
    """One ask's trials, within `domain` and the `allowed` scenarios, and with `fixed` values."""

    def __init__(
        self,
        settings: Settings,
        domain: Domain,
        allowed: Tensor | None,
        fixed: Mapping[str, Any],
        asked: AskedTrials,
    ) -> None:
        self.settings, self.domain, self.fixed, self.asked = settings, domain, fixed, asked
        self.weights = settings.environment.weights.to("cpu", torch.float64)
        if allowed is not None:
            weights = self.weights * allowed.cpu()
            self.weights = weights if weights.any() else allowed.cpu().double()
        self.chosen: list[tuple[Design, int, Offsets]] = []
        self._rows: dict[Hashable, list[int]] = defaultdict(list)
        self._has_repeats = False

    def add(self, design: Design, row: int, offsets: Offsets) -> None:
        offsets = {name: offset for name, offset in offsets.items() if name not in self.fixed}
        part = built(design, offsets)
        self._has_repeats |= row in self._rows_of(part)
        self._rows[self.asked.key(part)].append(row)
        self.chosen.append((design, row, offsets))

    def add_random(self, q: int, number: int) -> None:
        """q trials, of which the first has the id `number`."""
        # One sequence serves the whole study, so its points spread however they are asked for.
        sequence = seeded_generator(self.settings.seed)
        shift = float(torch.rand((), generator=sequence, dtype=torch.float64, device="cpu"))
        points = self.domain.sample(q + _SPARE, sequence, skip=number)
        spares = itertools.chain(self._decoded(points[q:]), self._everything())
        spare = None
        for place, design in enumerate(self._decoded(points[:q])):
            if not (masses := self._untried(design)).any():
                if spare is None or not self._untried(spare).any():
                    spare = next((one for one in spares if self._untried(one).any()), None)
                design, masses = (spare, self._untried(spare)) if spare else (design, self.weights)
            share = 1 - (shift + (number + place) * _GOLDEN) % 1
            masses = masses.cumsum(0)
            offsets = spread_offsets(self.settings.space, self.settings.seed, number + place)
            self.add(design, int((masses < share * masses[-1]).sum()), offsets)

    def repeats_for_want_of_others(self) -> bool:
        if not self._has_repeats or self.domain.has_continuous:
            return False
        has_untried = (bool(self._untried(design).any()) for design in self._everything())
        return not next(has_untried, True) and not any(has_untried)

    def decode(self, codes: Sequence[float]) -> Design:
        return self.settings.space.decode(codes) | dict(self.fixed)

    def _decoded(self, points: Tensor) -> Iterator[Design]:
        for codes in self.domain.designs(points, exact=True).tolist():
            yield self.decode(codes)

    def _everything(self) -> Iterator[Design]:
        if (points := self.domain.everything(_MOST_LISTED)) is not None:
            yield from self._decoded(points)

    def _untried(self, design: Design) -> Tensor:
        """The weights of the scenarios that `design` has not been given."""
        rows = self._rows_of(design)
        return self.weights.index_fill(0, self.weights.new_tensor(rows, dtype=torch.long), 0)

    def _rows_of(self, design: Design) -> list[int]:
        return self.asked.rows(design) + self._rows.get(self.asked.key(design), [])
