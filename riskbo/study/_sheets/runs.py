"""A table of whole runs, in which each run has a row for each scenario."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from riskbo._checks import whole_number
from riskbo._tables import warn_user
from riskbo.environment import label_key, layout_of
from riskbo.study._outcomes import read_run
from riskbo.study._settings import Settings
from riskbo.study._sheets.importing import Sheet, stands_for, unrounded
from riskbo.study._storage import History, Record, listed


class RunSheet(Sheet):
    def changes(self, history: History) -> list[Record]:
        changed = super().changes(history)
        said = {
            row.trial for row in self.rows if row.marked_failed or math.inf in row.outputs.values()
        }
        if gaps := [r for r in changed if r.status == "failed" and not said & {r.id, None}]:
            warn_user(
                f"The runs {listed(gaps)} have blanks, so they count as failed. Their other values "
                "are kept; fill in the rest, and add the table again."
            )
        return changed

    def records(self, history: History) -> list[Record | None]:
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for place, row in enumerate(self.rows):
            if row.trial is not None:
                groups[row.trial].append(place)
            elif self._is_past_result(row):
                groups[label_key(list(row.design.items()))].append(place)
        stored: dict[Hashable, list[Record]] = defaultdict(list)
        for record in reversed(history.records):
            if record.source == "add" and record.ended and record.id not in groups:
                stored[_gist(record.design)].append(record)
        records: list[Record | None] = [None] * len(self.rows)
        next_id, edits = count(history.size), []
        for group in groups.values():
            for places in self._runs_in(group):
                try:
                    if (trial := self.rows[places[0]].trial) is None:
                        record = self._past_run(places, stored)
                    else:
                        old = history.record(whole_number("trial", trial), or_dropped=True)
                        edits.append((old, record := self._edited_run(old, places)))
                except (TypeError, ValueError) as error:
                    where = self.table.where(places[0])
                    raise ValueError(
                        f"In the run from {where}: {error} Nothing was added."
                    ) from error
                record = replace(record, id=next(next_id)) if record.id < 0 else record
                for place in places:
                    records[place] = record
        self._check_numbering(edits)
        return records

    def _runs_in(self, group: list[int]) -> list[list[int]]:
        """Without ids, the repeats of a design follow each other."""
        size = len(self.settings.environment)
        if self.rows[group[0]].trial is not None or len(group) % size:
            return [group]
        return [group[start : start + size] for start in range(0, len(group), size)]

    def _past_run(self, places: list[int], stored: Mapping[Hashable, list[Record]]) -> Record:
        """Or the stored run that it repeats, or completes."""
        design = self.settings.space.checked(self.rows[places[0]].design)
        new = Record(id=-1, source="add", design=design, scenario={}, row=0)
        if (new := self._edited_run(new, places)).status == "pending":
            raise ValueError(
                f"The values are blank; give numbers or 'failed', or "
                f"{self.table.leaving_out(places)}."
            )
        alike = stored.get(_gist(design), [])
        for old in reversed(alike):
            if (version := next((v for v in old.versions if _agree(v, new)), None)) is not None:
                alike.remove(old)
                return self._edited_run(old, places) if version is old else old
        return new

    def _edited_run(self, old: Record, places: list[int]) -> Record:
        settings, rows = self.settings, [self.rows[place] for place in places]
        if not old.is_whole(settings):  # a fresh validation's rows are only listed
            return old
        planned, size = [version.design for version in old.versions], len(settings.environment)
        designs = [old.design | unrounded(row.design, planned) for row in rows]
        if other := next((design for design in designs if design != designs[0]), None):
            raise ValueError(
                f"Its rows have the designs {designs[0]} and {other}; a run has one, so change it "
                "in every row."
            )
        record = replace(old, design=settings.space.checked(designs[0]))
        series = {n: list(v) for n, v in old.series.items() if n not in settings.formulas}
        says_failed = any(row.marked_failed or math.inf in row.outputs.values() for row in rows)
        self.scenario_rows |= {place: turn for turn, place in enumerate(places)}
        if not says_failed and not any(row.outputs for row in rows):
            return old if old.status == "dropped" or record == old else record
        if len(rows) != size and not old.ended:
            raise ValueError(
                f"It has {len(rows):,} rows, and the environment has {size:,} scenarios; give it "
                "a row for each."
            )
        for place, row, scenario in zip(places, rows, self._scenarios(places), strict=True):
            self.scenario_rows[place] = scenario
            for name, cell in row.outputs.items():
                values = series.setdefault(name, [None] * size)
                stand_in = old.outcomes[name] if name in old.imputed and row.marked_failed else None
                if not stands_for(cell, stand_in if values[scenario] is None else values[scenario]):
                    values[scenario] = cell
        needed = [n for n in settings.outputs if n in series or old.status != "done"]
        reply = read_run(dict.fromkeys(needed) | series, needed, (), size)
        kept = {n: v for n, v in old.series.items() if n not in settings.formulas}
        if reply.series == kept and (old.status != "pending" or not says_failed):
            return old if record == old else record.with_formulas(settings)
        if old.status == "dropped":
            raise ValueError(f"Trial {old.id} was dropped; to keep its result, clear its id.")
        if reply.error is not None:
            reply = replace(reply, error=next((r.error for r in rows if r.error), reply.error))
        stand_ins = {name: old.outcomes[name] for name in old.imputed}
        return record.finished(reply).scored(stand_ins).with_formulas(settings)

    def _scenarios(self, places: Sequence[int]) -> list[int]:
        """Each row's place in the environment: by its cells or, if there are none, by its turn."""
        layout, taken = layout_of(self.settings.environment), dict[int, None]()
        for turn, place in enumerate(places):
            given = {
                n: v for n, v in self.rows[place].scenario.items() if n != layout.weight_column
            }

            def fits(row: int, given: Mapping[str, Any] = given) -> bool:
                return row not in taken and all(
                    stands_for(cell, layout.cells[name][row]) for name, cell in given.items()
                )

            if len(places) == len(layout) and fits(turn):
                taken[turn] = None
                continue
            exact = {name: cell for name, cell in given.items() if type(cell) is not float}
            near = given and (layout.find_all(given) or layout.find_all(exact))
            found = [row for row in near or () if fits(row)]
            if not found or (len(found) > 1 and len(places) != len(layout)):
                raise ValueError(
                    f"{given} in {self.table.where(place)} singles out no scenario that the run "
                    "still lacks; give each of the environment's rows once."
                )
            taken[found[0]] = None
        return list(taken)


def sheet_for(settings: Settings) -> type[Sheet]:
    return RunSheet if settings.all_scenarios else Sheet


def _gist(design: Mapping[str, Any]) -> Hashable:
    return tuple((n, f"{v:.11e}" if type(v) is float else label_key(v)) for n, v in design.items())


def _agree(old: Record, new: Record) -> bool:
    """Whether they have the same values, wherever both have one."""
    shared = old.series.keys() & new.series.keys()
    pairs = (
        pair for name in shared for pair in zip(old.series[name], new.series[name], strict=True)
    )
    return bool(shared or old.status == new.status) and all(
        stored is None or cell is None or stands_for(cell, stored) for stored, cell in pairs
    )
