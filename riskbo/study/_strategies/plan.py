"""The trials of one ask. Every strategy starts with quasi-random ones, spread over the scenarios.

Those need no model, so each costs the same however long the study is.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo._search import Domain
from riskbo.environment import Conditions, Offsets, built, layout_of
from riskbo.risk import parts_of, tail_mass
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record, cells_key

_GOLDEN = (5**0.5 - 1) / 2
_SPARE = 64  # designs, for when one has been run in every scenario
_MOST_LISTED = 100_000

Design = dict[str, Any]


class AskedTrials:
    """Which trials a study has asked already, kept up to date without walking through them all."""

    def __init__(self) -> None:
        self._pages: tuple[tuple[Record, ...], ...] = ()
        self._rows: dict[Hashable, Counter[int]] = defaultdict(Counter)

    def follow(self, history: History) -> None:
        pages, rows = self._pages, self._rows
        self._pages, self._rows = (), defaultdict(Counter)  # a Ctrl-C must not leave it half done
        for old_page, new_page in itertools.zip_longest(pages, history.pages, fillvalue=()):
            if old_page is new_page:
                continue
            for old, new in itertools.zip_longest(old_page, new_page):
                for record, step in () if old is new else ((old, -1), (new, 1)):
                    if record and record.row is not None and _counts(record):
                        rows[cells_key(record.design)][record.row] += step
        self._pages, self._rows = history.pages, rows

    def rows(self, design: Mapping[str, Any]) -> list[int]:
        """The scenarios that `design` has been given."""
        return list(+self._rows.get(cells_key(design), Counter()))


def _counts(record: Record) -> bool:
    return record.status != "dropped" and record.fidelity is None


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
        # Whether a trial's scenario may be one that is no row of the environment.
        self._is_free = allowed is None and "distributions" in settings.population.kinds
        self._chosen: list[Record] = []
        self._rows: dict[Hashable, list[int]] = defaultdict(list)
        self._has_repeats = False

    def __len__(self) -> int:
        return len(self._chosen)

    def at_levels(self, levels: Sequence[str | None]) -> None:
        """Give its last trials these levels of detail."""
        true = list(self.settings.fidelities)[-1]
        for place, level in enumerate(levels, len(self) - len(levels)):
            fidelity = None if level == true else level
            self._chosen[place] = replace(self._chosen[place], fidelity=fidelity)

    def records(self, first: int) -> list[Record]:
        """The trials so far, with ids from `first`."""
        return [replace(record, id=number) for number, record in enumerate(self._chosen, first)]

    def add(self, design: Design, conditions: Conditions, place: int) -> None:
        """A trial in one of the `conditions`."""
        own, row = self.settings.environment, conditions.rows[place]
        scenario, offsets = conditions.scenarios.scenario(row), conditions.offsets_in(place)
        scenario = {} if self.settings.has_repeats else scenario
        found = row if conditions.scenarios is own else layout_of(own).find(scenario)
        self._add(design, scenario, found, offsets)

    def add_again(self, record: Record) -> None:
        """The same part in the same scenario as an earlier trial."""
        row = layout_of(self.settings.environment).find(record.scenario)
        self._chosen.append(
            Record(
                id=0,
                source="ask",
                design=record.design,
                drawn=record.drawn,
                scenario=record.scenario,
                row=row,
            )
        )

    def _add(
        self, design: Design, scenario: dict[str, Any], row: int | None, offsets: Offsets
    ) -> None:
        offsets = {name: offset for name, offset in offsets.items() if name not in self.fixed}
        if row is not None:
            self._has_repeats |= row in self._rows_of(part := built(design, offsets))
            self._rows[cells_key(part)].append(row)
        record = Record(id=0, source="ask", design=design, scenario=scenario, row=row)
        self._chosen.append(record.offset_by(offsets))

    def add_random(self, q: int, number: int) -> None:
        """q trials, of which the first has the id `number`."""
        # One sequence serves the whole study, so its points spread however they are asked for.
        sequence = seeded_generator(self.settings.seed)
        shift = float(torch.rand((), generator=sequence, dtype=torch.float64, device="cpu"))
        points = self.domain.sample(q + _SPARE, sequence, skip=number)
        spares = itertools.chain(self._decoded(points[q:]), self._everything())
        spare, drawn = None, self._drawn(range(number, number + q))
        for place, design in enumerate(self._decoded(points[:q])):
            if drawn and self._is_free:
                self.add(design, drawn, place)
                continue
            if not (masses := self._untried(design)).any():
                if spare is None or not self._untried(spare).any():
                    spare = next((one for one in spares if self._untried(one).any()), None)
                design, masses = (spare, self._untried(spare)) if spare else (design, self.weights)
            share = 1 - (shift + (number + place) * _GOLDEN) % 1
            masses = masses.cumsum(0)
            row = int((masses < share * masses[-1]).sum())
            offsets = drawn.offsets_in(place) if drawn else {}
            self._add(design, self.settings.environment.scenario(row), row, offsets)

    def _drawn(self, numbers: range) -> Conditions | None:
        """For these quasi-random trials, points of the study's distributions and tolerances."""
        settings = self.settings
        if not settings.population.dimension:
            return None
        tails = [tail_mass(part) for risk in settings.risks for _, part in parts_of(risk)]
        self._is_free &= any(tails)  # a worst case is over the environment's rows
        return settings.population.spread(
            min(filter(None, tails), default=1), settings.seed, numbers
        )

    def untried(self, most: int) -> int:
        """Count the pairs of a design and a scenario that have not been asked, up to `most`."""
        if self.domain.has_continuous or self.domain.everything(_MOST_LISTED) is None:
            return most
        found = 0
        for design in self._everything():
            if (found := found + int(self._untried(design).count_nonzero())) >= most:
                return most
        return found

    def repeats_for_want_of_others(self) -> bool:
        if self.settings.has_repeats:
            return False
        if (
            not self._has_repeats
            or self.domain.has_continuous
            or not self.settings.population.is_list
        ):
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
        return self.asked.rows(design) + self._rows.get(cells_key(design), [])
