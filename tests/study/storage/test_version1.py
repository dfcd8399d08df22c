"""version1.db was written by riskbo 0.1.0. Never write it anew: every release must open it."""

import shutil
from pathlib import Path

import pytest

import riskbo as rb
from tests.study.helpers import (
    new_study,
    rows_of,
    run,
    sql,
    study_of_every_kind,
    update_every_setting,
)


@pytest.fixture
def old(path):
    return shutil.copyfile(Path(__file__).with_name("version1.db"), path)


def outputs(value):
    named = {"value": value, "stress": 200 + value, "life": 10 + value}
    return named | {"noise": value / 2, "cost": value * 2}


def test_its_settings_are_read(old):
    before, found, fresh = old.read_bytes(), rb.Study.load(old), study_of_every_kind()
    for name in ("space", "risk", "direction", "seed", "strategy", "constraints"):
        assert getattr(found._settings, name) == getattr(fresh._settings, name)
    for row in range(4):
        assert repr(found.environment.scenario(row)) == repr(fresh.environment.scenario(row))
    assert found.environment.points.equal(fresh.environment.points)
    assert found.environment.weights.tolist() == pytest.approx([1 / 6, 2 / 6, 3 / 6, 0])
    assert old.read_bytes() == before


def test_its_trials_are_read(old):
    study = rb.Study.load(old)
    records = study._ledger.read().records
    assert [(r.source, r.status, r.row, r.outcomes) for r in records] == [
        ("ask", "done", 0, outputs(1) | {"hours": 0.1 + 0.2}),
        ("ask", "done", 1, outputs(91) | {"value": 19}),
        ("ask", "failed", 2, {}),
        ("ask", "done", None, outputs(3)),
        ("ask", "dropped", 0, {}),
        ("ask", "pending", 1, {}),
        ("add", "done", None, outputs(6)),
        ("validate", "done", 0, outputs(1)),
        ("validate", "failed", 1, {"value": 50}),
        ("validate", "done", 2, outputs(3)),
        *[("add", "done", 1, outputs(8))] * 2,
        *[("add", "done", 2, outputs(9))] * 2,
        ("ask", "pending", 2, {}),
    ]
    assert repr([r.design["cell"] for r in records[:6]]) == "['mono', '=1+1', 2, 2.5, True, None]"
    assert records[3].design == {"a": 1.5, "b": 0.25, "rate": 0.01, "rows": 4, "cell": 2.5}
    assert records[3].scenario == study.environment.scenario(3) | {"wind": 7.0}
    assert all(r.scenario == study.environment.scenario(r.row) for r in records if r.row)
    assert [version.outcomes for version in records[1].earlier] == [outputs(91)]
    assert (records[8].error, records[8].imputed) == ("OSError: mesh größe", {"value"})


def test_it_can_be_carried_on(old):
    study = study_of_every_kind(old)
    run(study, lambda *_: outputs(2.0), 6)
    rows = {row["trial"]: row for row in rows_of(rb.Study.load(old))}
    # An `optimize` left trial 14; trial 5 was asked by hand.
    assert [rows[number]["status"] for number in (5, 14, 15)] == ["pending", "done", "done"]


def test_its_first_write_makes_it_like_a_new_file(old, tmp_path):
    new_study(new := tmp_path / "new.db")
    rb.Study.load(old).drop(5)
    for query in ("SELECT name, sql FROM sqlite_master ORDER BY name", "PRAGMA user_version"):
        assert sql(new, query) == sql(old, query)


def test_opening_it_needs_no_write(old):
    before = old.read_bytes()
    study_of_every_kind(old)
    old.chmod(0o444)
    assert len(rb.Study.load(old).to_frame()) == 14
    assert old.read_bytes() == before


def test_it_takes_an_update_and_goes_on(old):
    study = rb.Study.load(old)
    before = rows_of(study)
    update_every_setting(study)
    study = rb.Study.load(old)
    assert rows_of(study) == [row | {"dose": 2.0} for row in before]
    for record in study._ledger.read().records:
        for version in record.versions:
            assert version.row is None or version.scenario == study.environment.scenario(
                version.row
            )
    run(study, lambda *_: outputs(2.0), 6)
    assert [row["status"] for row in rows_of(study)[-2:]] == ["done", "done"]
    assert list(study.recommend().design) == list(study.space)
