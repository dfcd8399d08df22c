"""Trials that another program keeps, as a study's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskbo._tables import warn_user
from riskbo.study._outcomes import read_result
from riskbo.study._settings import Settings
from riskbo.study._sheets.scenarios import Placed, ScenarioFinder
from riskbo.study._storage import Record


@dataclass(frozen=True, kw_only=True)
class KeptTrial:
    design: Mapping[str, Any]
    scenario: Mapping[str, Any]  # whole, or enough of it to find or place it
    row: int | None = None  # where it was when asked; this tells equal rows apart
    outputs: Mapping[str, float] | None = None  # None while under way; NaN for a failure


def kept_records(settings: Settings, trials: Sequence[KeptTrial | None]) -> list[Record]:
    """A trial's id is its place, and None stands for one that was dropped."""
    finder, records = ScenarioFinder(settings.environment), []
    for number, trial in enumerate(trials):
        record = Record(id=number, source="ask", design={}, scenario={}, row=None, status="dropped")
        if trial and (placed := _placed(number, trial, finder)):
            (cells, row), design = placed, dict(trial.design)
            record = replace(record, design=design, scenario=cells, row=row, status="pending")
            if trial.outputs is not None:
                record = record.finished(read_result(trial.outputs, trial.outputs, ()))
        records.append(record)
    return records


def _placed(number: int, trial: KeptTrial, finder: ScenarioFinder) -> Placed | None:
    environment, cells, row = finder.environment, dict(trial.scenario), trial.row
    if row is not None and row < len(environment) and environment.scenario(row) == cells:
        return cells, row
    try:
        return finder.past(cells)
    except (TypeError, ValueError) as error:  # it cannot be corrected, so it must not stop the rest
        warn_user(f"Trial {number} is left out, for its scenario {cells}. {error}")
        return None
