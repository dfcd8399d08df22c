"""Writing a plan over an earlier one, without losing what people have written in it."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from riskbo._tables import warn_user, write_table
from riskbo.study._frames import trials_frame
from riskbo.study._settings import Settings
from riskbo.study._sheets.runs import sheet_for
from riskbo.study._storage import History

_REMEDY = "export to another name, or pass overwrite=True"


def write_plan(
    path: str | os.PathLike[str], settings: Settings, history: History, *, overwrite: bool
) -> None:
    frame = trials_frame(settings, history.records)
    if not overwrite and isinstance(path, str | os.PathLike):
        file = Path(path).expanduser()
        if file.is_file() and file.stat().st_size:
            keys = list(zip(frame["trial"], frame.groupby("trial").cumcount(), strict=True))
            for name, cells in _notes(file, settings, history).items():
                frame[name] = pd.Series([cells.get(key) for key in keys], dtype=object)
    write_table(frame, path)


def _notes(file: Path, settings: Settings, history: History) -> dict[str, dict[Any, Any]]:
    """The columns that people have added, by row. Anything else that would be lost is refused."""
    doubts: list[str] = []
    try:
        sheet = sheet_for(settings)(settings, history, file, "value", {}, on_doubt=doubts.append)
        records = sheet.records(history)
        columns = {name: sheet.table.labels(name) for name in sheet.other_columns}
    except ValueError as error:
        raise ValueError(
            f"{file} exists, and cannot be read as this study's plan; {_REMEDY}. "
            f"Given this file, add() would say: {error}"
        ) from error
    if sheet.table.origin != file.name:  # it names the sheet when there are several
        raise ValueError(f"{file} has other sheets, which would be lost; {_REMEDY}.")
    stored = history.records
    if any(r and (r.id >= len(stored) or r not in stored[r.id].versions) for r in records):
        raise ValueError(
            f"{file} holds results or settings that the study lacks; add() it first, {_REMEDY}."
        )
    if doubts and not all(str(cells).isascii() for cells in columns.values()):
        warn_user(f"{doubts[0]} If that is wrong, correct the notes in the new plan.")
    keys = [r and (r.id, sheet.scenario_rows.get(place, 0)) for place, r in enumerate(records)]
    return {name: dict(zip(keys, cells, strict=True)) for name, cells in columns.items()}
