"""What a study's file holds, as docs/how-to/storage.md describes. Released files stay readable.

A change that an older release would misread or overwrite needs a higher `VERSION`. A new
key or kind in the settings does not: from version 2 on, a release refuses those that it lacks.
"""

import json
import sqlite3
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, count
from typing import Any, NamedTuple

from riskbo.environment import decode_cell, encode_cell
from riskbo.study._outcomes import Series
from riskbo.study._storage.records import History, Record, result_fields

APPLICATION_ID = int.from_bytes(b"rkbo")
VERSION = 3

_TABLES = """
    CREATE TABLE IF NOT EXISTS study (key TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS
        revisions (number INTEGER PRIMARY KEY, token TEXT NOT NULL, time TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS replaced (
        revision INTEGER NOT NULL REFERENCES revisions (number),
        setting TEXT NOT NULL,
        json TEXT NOT NULL,
        PRIMARY KEY (revision, setting)
    )"""
# Related results have tables of their own, so that a query of the trials never meets them.
_OUTCOMES_OF = {"trials": "outcomes", "related": "related_outcomes"}
_RECORD_TABLES = """
    CREATE TABLE {records} (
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
        earlier TEXT,
        retired TEXT,
        nominal TEXT,
        reruns INTEGER NOT NULL,
        weight REAL,
        spread REAL,
        validation INTEGER,
        fidelity TEXT,
        related_table INTEGER
    );
    CREATE INDEX {records}_by_change ON {records} (changed);
    CREATE TABLE {outcomes} (
        trial INTEGER NOT NULL REFERENCES {records} (id),
        name TEXT NOT NULL,
        value REAL,
        imputed INTEGER NOT NULL,
        row INTEGER
    );
    CREATE INDEX {outcomes}_by_trial ON {outcomes} (trial)"""
# The fields of a `Record` that are stored as they are, under their own names.
_PLAIN = ("id", "source", "owner", "reruns", "weight", "spread", "validation", "related_table")


class Revision(NamedTuple):
    """One write. Two copies of a file may both reach a number, but never with one token."""

    number: int
    token: str


class Transaction:
    """Reads a file of any version. An older one must have its `upgrade` before it is written."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run, self._run_many = connection.execute, connection.executemany
        self.version: int = self._run("PRAGMA user_version").fetchone()[0]

    def create(self) -> None:
        self._create_tables()
        self._begin_revision(0)

    def first_fault(self) -> str | None:
        verdict = self._run("PRAGMA quick_check(1)").fetchone()[0]
        return None if verdict == "ok" else verdict

    def get(self, key: str) -> Any:
        rows = self._run("SELECT json FROM study WHERE key = ?", [key]).fetchall()
        return json.loads(rows[0][0]) if rows else None

    def set(self, key: str, value: Any) -> None:
        self._run("INSERT OR REPLACE INTO study VALUES (?, ?)", [key, json.dumps(value)])

    def latest(self) -> Revision:
        query = "SELECT number, token FROM revisions ORDER BY number DESC LIMIT 1"
        return Revision(*self._run(query).fetchall()[0])

    def has(self, revision: Revision) -> bool:
        query = "SELECT 1 FROM revisions WHERE number = ? AND token = ?"
        return bool(self._run(query, revision).fetchall())

    def last_update(self) -> Revision | None:
        last = "SELECT max(revision) FROM replaced"
        query = f"SELECT number, token FROM revisions WHERE number = ({last})"
        rows = [] if self.version == 1 else self._run(query).fetchall()
        return Revision(*rows[0]) if rows else None

    def replaced(self, setting: str) -> list[Any]:
        """What a setting was before each update of it."""
        query = "SELECT json FROM replaced WHERE setting = ? ORDER BY revision"
        rows = [] if self.version == 1 else self._run(query, [setting]).fetchall()
        return [json.loads(text) for (text,) in rows]

    def keep_replaced(self, setting: str, value: Any) -> None:
        """Call it after `put`, whose revision it joins."""
        row = self.latest().number, setting, json.dumps(value)
        self._run("INSERT INTO replaced VALUES (?, ?, ?)", row)

    def records_since(self, number: int, table: str) -> list[Record]:
        """The `"trials"` or the `"related"` results that were written after this revision."""
        outcomes = _OUTCOMES_OF[table]
        values: dict[int, dict[str, list[float | None]]] = defaultdict(lambda: defaultdict(list))
        stand_ins: dict[int, dict[str, float]] = defaultdict(dict)
        # The plus signs keep SQLite on the index, where it would scan to save a sort.
        for trial, name, value, is_imputed in self._run(
            f"SELECT trial, name, value, imputed FROM {table} JOIN {outcomes} ON trial = id "
            f"WHERE changed > ? ORDER BY +{outcomes}.rowid",
            [number],
        ):
            if is_imputed:
                stand_ins[trial][name] = float(value)
            else:
                values[trial][name].append(None if value is None else float(value))
        cursor = self._run(f"SELECT * FROM {table} WHERE changed > ? ORDER BY +id", [number])
        columns, records = [column[0] for column in cursor.description], []
        for cells in cursor.fetchall():
            row = dict(zip(columns, cells, strict=True))
            for name in ("design", "scenario", "retired", "nominal", "earlier"):
                row[name] = json.loads(row.get(name) or "{}")
            own = {name: row[name] for name in _PLAIN if name in row}
            own["drawn"] = dict(row["nominal"])
            earlier = tuple(_from_json(old, own) for old in row["earlier"])
            results = {name: tuple(series) for name, series in values[row["id"]].items()}
            records.append(_record(row, results, stand_ins[row["id"]], own | {"earlier": earlier}))
        return records

    def put(self, records: Iterable[Record]) -> Revision:
        revision = self._begin_revision(self.latest().number + 1)
        for record in records:
            self._put(record, revision.number, revision.number)
        return revision

    def older_records(self, of_design: Collection[str]) -> tuple[list[Record], list[Record]]:
        """Read the trials and the related results of a file of version 1 or 2.

        Version 2 kept related results under a key, and a whole run's rows in the table `series`.
        That run's `outcomes` were its risks, and the values of the formulas `of_design`.
        """
        trials, rows = self.records_since(0, "trials"), {}
        if self._run("SELECT 1 FROM sqlite_master WHERE name = 'series'").fetchall():
            rows = {trial: json.loads(text) for trial, text in self._run("SELECT * FROM series")}
        for place, run in enumerate(trials):
            if series := {name: tuple(v) for name, v in rows.get(run.id, {}).items()}:
                size = len(next(iter(series.values())))
                series |= {n: v * size for n, v in run.results.items() if n in of_design}
                trials[place] = run.with_results(series)
        ids = count(-1, -1)
        related = [
            _from_json(stored, {"id": next(ids), "source": "related", "related_table": number})
            for number, table in enumerate(self.get("related") or ())
            for stored in table
        ]
        return trials, related

    def upgrade(self, history: History) -> None:
        """Write an older file anew from `history`, which is all that it holds."""
        written = {row[0]: row[1:] for row in self._run("SELECT id, created, changed FROM trials")}
        for table in ("series", "outcomes", "trials"):
            self._run(f"DROP TABLE IF EXISTS {table}")
        self._run("DELETE FROM study WHERE key IN ('related', 'related_since')")
        self._create_tables()
        self.set("fits", history.fits)
        now = self.latest().number
        for record in chain(history.records, *history.related):
            self._put(record, *written.get(record.id, (now, now)))

    def _create_tables(self) -> None:
        scripts = [_RECORD_TABLES.format(records=r, outcomes=o) for r, o in _OUTCOMES_OF.items()]
        for statement in ";".join([_TABLES, *scripts]).split(";"):  # executescript would commit
            self._run(statement)
        self._run(f"PRAGMA application_id = {APPLICATION_ID}")
        self._run(f"PRAGMA user_version = {VERSION}")
        self.version = VERSION

    def _put(self, record: Record, created: int, changed: int) -> None:
        table = "related" if record.source == "related" else "trials"
        row = _cells(record) | {name: getattr(record, name) for name in _PLAIN}
        row |= {name: json.dumps(row[name]) for name in ("design", "scenario")}
        earlier = list(map(_to_json, record.earlier))
        optional = {"retired": row["retired"], "nominal": record.drawn, "earlier": earlier}
        row |= {name: json.dumps(value) if value else None for name, value in optional.items()}
        row["changed"] = changed
        self._run(
            f"INSERT INTO {table} (created, {', '.join(row)}) "
            f"VALUES (:created, :{', :'.join(row)}) "
            f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{name} = :{name}' for name in row)}",
            row | {"created": created},
        )
        values = (
            (record.id, name, value, False, place)
            for name, series in record.results.items()
            for place, value in enumerate(series)
        )
        stand_ins = ((record.id, name, v, True, None) for name, v in record.stand_ins.items())
        outcomes = _OUTCOMES_OF[table]
        self._run(f"DELETE FROM {outcomes} WHERE trial = ?", [record.id])
        self._run_many(f"INSERT INTO {outcomes} VALUES (?, ?, ?, ?, ?)", chain(values, stand_ins))

    def _begin_revision(self, number: int) -> Revision:
        revision = Revision(number, uuid.uuid4().hex)
        now = "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')"
        self._run(f"INSERT INTO revisions (number, token, time) VALUES (?, ?, {now})", revision)
        return revision


def _cells(record: Record) -> dict[str, Any]:
    """All that a correction can change, but for the results."""
    return {
        "status": record.status,
        "design": record.design,
        "scenario": {name: encode_cell(cell) for name, cell in record.scenario.items()},
        "scenario_row": record.row,
        "fidelity": record.fidelity,
        "error": record.error,
        "retired": {name: encode_cell(cell) for name, cell in record.retired.items()},
    }


def _record(
    cells: Mapping[str, Any],
    results: dict[str, Series],
    stand_ins: dict[str, float],
    own: Mapping[str, Any],
) -> Record:
    """Undo `_cells`. `own` has the fields that all versions of the trial share."""
    if cells["status"] not in ("pending", "done", "failed", "dropped"):
        raise ValueError(f"trial {own['id']} has the status {cells['status']!r}")
    if cells["status"] == "done" and not results:
        raise ValueError(f"trial {own['id']} has lost its value")
    return Record(
        **own,
        **result_fields(results, stand_ins),
        status=cells["status"],
        design=cells["design"],
        scenario={name: decode_cell(cell) for name, cell in cells["scenario"].items()},
        row=cells["scenario_row"],
        fidelity=cells.get("fidelity"),
        error=cells["error"],
        retired={name: decode_cell(cell) for name, cell in cells.get("retired", {}).items()},
    )


def _to_json(version: Record) -> dict[str, Any]:
    """One of the `earlier` versions of a trial. This form is the same in every file."""
    stored = _cells(version) | {"outcomes": version.stand_ins, "imputed": sorted(version.stand_ins)}
    if any(len(series) > 1 for series in version.results.values()):
        return stored | {"series": version.results}
    return stored | {"outcomes": {n: v for n, (v,) in version.results.items()} | version.stand_ins}


def _from_json(stored: Mapping[str, Any], own: Mapping[str, Any]) -> Record:
    stand_ins = {name: stored["outcomes"][name] for name in stored["imputed"]}
    single = {name: [v] for name, v in stored["outcomes"].items() if name not in stand_ins}
    results = {name: tuple(series) for name, series in stored.get("series", single).items()}
    return _record(stored, results, stand_ins, own)
