"""What a study's file holds, as docs/how-to/storage.md describes. Released files stay readable.

A change that an older release would misread or overwrite needs a higher `VERSION`. A new
key or kind in the settings does not: from version 2 on, a release refuses those that it lacks.
"""

import json
import sqlite3
import uuid
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from riskbo.environment import decode_cell, encode_cell
from riskbo.study._storage.record import Record
from riskbo.study._storage.related import Related, numbered

APPLICATION_ID = int.from_bytes(b"rkbo")
VERSION = 3

_VERSION_1 = (
    "CREATE TABLE study (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE revisions (number INTEGER PRIMARY KEY, token TEXT NOT NULL, time TEXT NOT NULL)",
    """CREATE TABLE trials (
        id INTEGER PRIMARY KEY,
        created INTEGER NOT NULL REFERENCES revisions (number),
        changed INTEGER NOT NULL REFERENCES revisions (number),
        source TEXT NOT NULL,
        owner TEXT,
        status TEXT NOT NULL,
        design TEXT NOT NULL,
        scenario TEXT NOT NULL,
        scenario_row INTEGER,
        error TEXT,
        earlier TEXT
    )""",
    "CREATE INDEX trials_by_change ON trials (changed)",
    """CREATE TABLE outcomes (
        trial INTEGER NOT NULL REFERENCES trials (id),
        name TEXT NOT NULL,
        value REAL NOT NULL,
        imputed INTEGER NOT NULL,
        PRIMARY KEY (trial, name)
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    "PRAGMA user_version = 1",
)
_TO_VERSION_2 = (
    "ALTER TABLE trials ADD COLUMN retired TEXT",
    "ALTER TABLE trials ADD COLUMN nominal TEXT",
    "ALTER TABLE trials ADD COLUMN reruns INTEGER NOT NULL DEFAULT 0",
    """CREATE TABLE replaced (
        revision INTEGER NOT NULL REFERENCES revisions (number),
        setting TEXT NOT NULL,
        json TEXT NOT NULL,
        PRIMARY KEY (revision, setting)
    )""",
    "PRAGMA user_version = 2",
)
_TO_VERSION_3 = (
    "ALTER TABLE trials ADD COLUMN weight REAL",
    "ALTER TABLE trials ADD COLUMN spread REAL",
    "ALTER TABLE trials ADD COLUMN validation INTEGER",
    "PRAGMA user_version = 3",
)
_UPGRADES = {1: _TO_VERSION_2, 2: _TO_VERSION_3}
# Only a study of whole runs has it, and an earlier release refuses that study's settings.
_SERIES = """CREATE TABLE IF NOT EXISTS series (
    trial INTEGER PRIMARY KEY REFERENCES trials (id),
    json TEXT NOT NULL
)"""
_FIELDS_1 = ("source", "owner", "status", "design", "scenario", "scenario_row", "error", "earlier")
_FIELDS_2 = (*_FIELDS_1, "retired", "nominal", "reruns")
_FIELDS = (*_FIELDS_2, "weight", "spread", "validation")
_PUT_TRIAL = (
    f"INSERT INTO trials (id, created, changed, {', '.join(_FIELDS)}) "
    f"VALUES (:id, :changed, :changed, :{', :'.join(_FIELDS)}) "
    f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{n} = :{n}' for n in ('changed', *_FIELDS))}"
)


class Revision(NamedTuple):
    """One write. Two copies of a file may both reach a number, but never with one token."""

    number: int
    token: str


class Transaction:
    """It reads every version, and upgrades the file along with the first thing that it writes."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute
        self._version = self._run("PRAGMA user_version").fetchone()[0]

    def create_tables(self) -> None:
        for statement in (*_VERSION_1, *_TO_VERSION_2, *_TO_VERSION_3):
            self._run(statement)
        self._begin_revision(0)

    def first_fault(self) -> str | None:
        verdict = self._run("PRAGMA quick_check(1)").fetchone()[0]
        return None if verdict == "ok" else verdict

    def get(self, key: str) -> Any:
        rows = self._run("SELECT json FROM study WHERE key = ?", [key]).fetchall()
        return json.loads(rows[0][0]) if rows else None

    def set(self, key: str, value: Any) -> None:
        self._upgrade()
        self._run("INSERT OR REPLACE INTO study VALUES (?, ?)", [key, json.dumps(value)])

    def latest(self) -> Revision:
        query = "SELECT number, token FROM revisions ORDER BY number DESC LIMIT 1"
        return Revision(*self._run(query).fetchall()[0])

    def has(self, revision: Revision) -> bool:
        query = "SELECT 1 FROM revisions WHERE number = ? AND token = ?"
        return bool(self._run(query, revision).fetchall())

    def last_update(self) -> Revision | None:
        if self._version == 1:
            return None
        rows = self._run(
            "SELECT number, token FROM revisions "
            "WHERE number = (SELECT max(revision) FROM replaced)"
        ).fetchall()
        return Revision(*rows[0]) if rows else None

    def replaced(self, setting: str) -> list[Any]:
        """What a setting was before each update of it."""
        query = "SELECT json FROM replaced WHERE setting = ? ORDER BY revision"
        rows = [] if self._version == 1 else self._run(query, [setting]).fetchall()
        return [json.loads(text) for (text,) in rows]

    def keep_replaced(self, setting: str, value: Any) -> None:
        """Call it after `put`, whose revision it joins."""
        row = self.latest().number, setting, json.dumps(value)
        self._run("INSERT INTO replaced VALUES (?, ?, ?)", row)

    def related(self) -> Related:
        identity = {"id": -1, "source": "related"}
        return tuple(
            numbered(number, [_from_state(state, identity) for state in table])
            for number, table in enumerate(self.get("related") or ())
        )

    def set_related(self, tables: Related) -> None:
        """Call it after `put`. An earlier release does not look here, and so does without."""
        self.set("related", [list(map(_state, table)) for table in tables])
        self.set("related_since", self.latest().token)

    def records_since(self, number: int) -> list[Record]:
        # The plus signs keep SQLite on the index, where it would scan to save a sort.
        outcomes: dict[int, dict[str, float]] = defaultdict(dict)
        imputed: dict[int, list[str]] = defaultdict(list)
        for trial, name, value, is_imputed in self._run(
            "SELECT trial, name, value, imputed FROM trials JOIN outcomes ON trial = id "
            "WHERE changed > ? ORDER BY +outcomes.rowid",
            [number],
        ).fetchall():
            outcomes[trial][name] = float(value)
            if is_imputed:
                imputed[trial].append(name)
        records, series = [], {}
        if self._has_series():
            query = "SELECT trial, json FROM trials JOIN series ON trial = id WHERE changed > ?"
            series = dict(self._run(query, [number]).fetchall())
        fields = ("id", *{1: _FIELDS_1, 2: _FIELDS_2}.get(self._version, _FIELDS))
        for cells in self._run(
            f"SELECT {', '.join(fields)} FROM trials WHERE changed > ? ORDER BY +id", [number]
        ).fetchall():
            row = dict(zip(fields, cells, strict=True))
            identity = {name: row[name] for name in ("id", "source", "owner")}
            identity["reruns"] = int(row.get("reruns", 0))
            identity |= {name: row.get(name) for name in ("weight", "spread", "validation")}
            identity["drawn"] = dict(json.loads(row["nominal"])) if row.get("nominal") else {}
            state = row | {
                "design": json.loads(row["design"]),
                "scenario": json.loads(row["scenario"]),
                "retired": json.loads(row["retired"]) if row.get("retired") else {},
                "outcomes": outcomes[row["id"]],
                "imputed": imputed.get(row["id"], ()),
                "series": json.loads(series.get(row["id"], "{}")),
            }
            record = _from_state(state, identity)
            if row["earlier"] is not None:
                versions = tuple(_from_state(old, identity) for old in json.loads(row["earlier"]))
                record = replace(record, earlier=versions)
            records.append(record)
        return records

    def put(self, records: Iterable[Record]) -> Revision:
        self._upgrade()
        revision = self._begin_revision(self.latest().number + 1)
        has_series = self._has_series()
        for record in records:
            row = _state(record)
            row |= {name: json.dumps(row[name]) for name in ("design", "scenario")}
            row |= {"id": record.id, "source": record.source, "owner": record.owner}
            row["retired"] = json.dumps(row["retired"]) if record.retired else None
            row["nominal"] = json.dumps(record.drawn) if record.drawn else None
            row |= {"reruns": record.reruns, "weight": record.weight}
            row |= {"spread": record.spread, "validation": record.validation}
            earlier = json.dumps(list(map(_state, record.earlier))) if record.earlier else None
            self._run(_PUT_TRIAL, row | {"changed": revision.number, "earlier": earlier})
            self._run("DELETE FROM outcomes WHERE trial = ?", [record.id])
            for name, value in record.outcomes.items():
                self._run(
                    "INSERT INTO outcomes (trial, name, value, imputed) VALUES (?, ?, ?, ?)",
                    [record.id, name, value, name in record.imputed],
                )
            if has_series := has_series or bool(record.series):
                self._run(_SERIES)
                cells = record.id, json.dumps(record.series)
                self._run("INSERT OR REPLACE INTO series VALUES (?, ?)", cells)
        return revision

    def _has_series(self) -> bool:
        return bool(self._run("SELECT 1 FROM sqlite_master WHERE name = 'series'").fetchall())

    def _upgrade(self) -> None:
        while self._version in _UPGRADES:
            for statement in _UPGRADES[self._version]:
                self._run(statement)
            self._version += 1

    def _begin_revision(self, number: int) -> Revision:
        revision = Revision(number, uuid.uuid4().hex)
        self._run(
            "INSERT INTO revisions (number, token, time) "
            "VALUES (?, ?, strftime('%Y-%m-%dT%H:%M:%fZ', 'now'))",
            revision,
        )
        return revision


def _state(record: Record) -> dict[str, Any]:
    """What a correction can change."""
    return {
        "status": record.status,
        "design": record.design,
        "scenario": {name: encode_cell(cell) for name, cell in record.scenario.items()},
        "scenario_row": record.row,
        "error": record.error,
        "outcomes": record.outcomes,
        "imputed": sorted(record.imputed),
        "retired": {name: encode_cell(cell) for name, cell in record.retired.items()},
    } | ({"series": record.series} if record.series else {})


def _from_state(state: dict[str, Any], identity: dict[str, Any]) -> Record:
    if state["status"] not in ("pending", "done", "failed", "dropped"):
        raise ValueError(f"trial {identity['id']} has the status {state['status']!r}")
    if state["status"] == "done" and not state["outcomes"]:
        raise ValueError(f"trial {identity['id']} has lost its value")
    return Record(
        **identity,
        status=state["status"],
        design=state["design"],
        scenario={name: decode_cell(cell) for name, cell in state["scenario"].items()},
        row=state["scenario_row"],
        error=state["error"],
        outcomes=state["outcomes"],
        series={name: tuple(values) for name, values in state.get("series", {}).items()},
        imputed=frozenset(state["imputed"]),
        retired={name: decode_cell(cell) for name, cell in state.get("retired", {}).items()},
    )
