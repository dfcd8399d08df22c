import json
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch

import riskbo as rb
from riskbo.study._storage import file, ledger
from tests.study.helpers import (
    LOTS,
    PURITY,
    SPACE,
    new_study,
    rows_of,
    run,
    simulate,
    sql,
    statuses,
)

OPENERS = pytest.mark.parametrize("open_study", [rb.Study.load, new_study])


def refuses(open_study, path, match):
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(ValueError, match=match):
        open_study(path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def test_a_file_changes_nothing_about_a_study(path):
    stored, plain = new_study(path), new_study()
    run(stored), run(plain)
    assert rows_of(stored) == rows_of(plain) == rows_of(rb.Study.load(path))


@pytest.mark.parametrize(
    "value", [np.float32(0.5), np.int64(7), torch.tensor([0.25]), 5e-324, 1.7e308, 0.1 + 0.2]
)
def test_any_kind_of_number_is_stored_exactly(path, value):
    study = new_study(path)
    study.tell(study.ask()[0], value, design={"stirs": np.int64(3)}, scenario={"age": np.int8(7)})
    assert sql(path, "SELECT value, typeof(value) FROM outcomes") == [(float(value), "real")]
    [row] = rows_of(rb.Study.load(path))
    assert (row["stirs"], row["age"]) == (3, 7)


def test_limited_and_further_outputs_are_stored(path):
    study = new_study(path, constraints=[PURITY])
    first, second = study.ask(2)
    study.tell(first, {"value": 1, "impurity": 2, "hours": 3})
    study.tell(second, {"value": 4, "impurity": float("nan")})
    rows = rows_of(rb.Study.load(path))
    assert list(rows[0])[-4:] == ["value", "impurity", "hours", "error"]
    found = [(r["status"], r["value"], r["impurity"], r["hours"]) for r in rows]
    assert found == [("done", 1, 2, 3), ("failed", 4, None, None)]


def test_a_corrected_result_stays_in_the_file(path):
    study = new_study(path)
    study.tell(study.ask()[0], 91)
    study.add({"trial": [0], "value": [19]})
    rb.Study.load(path).add({"trial": [0], "value": [19.5]})
    study.drop(0)
    study.drop(0)
    [(status, earlier)] = sql(path, "SELECT status, earlier FROM trials")
    assert status == "dropped"
    assert [old["outcomes"] for old in json.loads(earlier)] == [{"value": 91}, {"value": 19}]
    assert sql(path, "SELECT value FROM outcomes") == [(19.5,)]
    assert study.ask()[0].id == 1


def test_telling_twice_is_harmless_but_never_overwrites(path):
    study = new_study(path)
    [trial] = study.ask()
    study.tell(trial, 1.0)
    study.tell(trial, 1.0)
    with pytest.raises(ValueError, match="already has the value 1.0"):
        rb.Study.load(path).tell(trial.id, 2.0)
    with pytest.raises(ValueError, match="another study"):
        study.tell(new_study().ask()[0], 2.0)
    assert rows_of(study)[0]["value"] == 1


def test_threads_and_pickled_copies_share_a_file(path):
    study = new_study(path)
    copies = [study, study, pickle.loads(pickle.dumps(study)), rb.Study.load(path)]

    def work(own):
        for _ in range(5):
            [trial] = own.ask()
            own.tell(trial, trial.design["heat"])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, copies))
    frame = study.to_frame()
    assert frame["value"].nunique() == 20
    assert frame["value"].equals(frame["heat"])


def test_a_write_waits_out_a_long_lock(path, monkeypatch):
    monkeypatch.setattr(file, "_ATTEMPT_SECONDS", 0.001)
    study, other = new_study(path), rb.Study.load(path)
    study.ask()
    writer = threading.Thread(target=other.tell, args=(0, 1.0))
    with study._ledger.change():
        writer.start()
        writer.join(0.2)
        assert writer.is_alive()
    writer.join()
    assert statuses(study) == ["done"]


def test_a_copy_that_went_its_own_way_is_read_afresh(path, tmp_path):
    study = new_study(path)
    study.ask(2)
    shutil.copy(path, tmp_path / "laptop.db")
    study.tell(0, 1.0)
    rb.Study.load(tmp_path / "laptop.db").tell(1, 2.0)
    shutil.copy(tmp_path / "laptop.db", path)
    assert [row["value"] for row in rows_of(study)] == [None, 2.0]


def test_a_file_replaced_by_another_study_is_not_written_to(path, tmp_path):
    study = new_study(path)
    study.ask()
    new_study(tmp_path / "other.db").ask()
    shutil.copy(tmp_path / "other.db", path)
    refuses(lambda _: study.tell(0, 1.0), path, "now holds another study")


def test_a_result_that_cannot_be_stored_is_shown(path):
    study = new_study(path)
    with pytest.raises(ValueError, match="does not exist") as caught:
        run(study, lambda *_: path.unlink() or 12.25)
    assert "Not stored: {'value': 12.25}" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"direction": "minimize"}, "direction is 'maximize', not 'minimize'"),
        ({"space": SPACE | {"heat": rb.Real(20, 95)}}, "'heat' is Real.*90.*95"),
        ({"space": SPACE | {"time": rb.Real(0, 1)}}, "'time' is absent"),
        (
            {"environment": rb.Environment.from_table(LOTS | {"age": [1, 2, 3, 11]})},
            "'age' of scenario 3 is 10 in one and 11",
        ),
    ],
)
def test_reopening_as_another_study_names_the_difference(path, change, match):
    run(new_study(path), budget=1)
    refuses(lambda path: new_study(path, **change), path, match)


def test_reopening_may_change_what_leaves_the_trials_meaning(path):
    run(new_study(path, seed=5), budget=1)
    new_study(path, seed=None, risk=rb.Mean(), space=dict(reversed(SPACE.items())))
    study = rb.Study.load(path)
    assert (study.seed, study.risk, list(study.space)) == (5, rb.Mean(), list(SPACE))


@OPENERS
@pytest.mark.parametrize("contents", [b"x", b"heat,value\n50,1\n" * 500, b"PK\x03\x04" + bytes(99)])
def test_another_kind_of_file_is_refused(path, open_study, contents):
    path.write_bytes(contents)
    refuses(open_study, path, "not a riskbo study")


@OPENERS
def test_another_database_is_refused(path, open_study):
    sql(path, "CREATE TABLE trials (id)")
    refuses(open_study, path, "not a riskbo study")


@OPENERS
def test_a_newer_file_is_refused(path, open_study):
    new_study(path)
    sql(path, "PRAGMA user_version = 4")
    refuses(open_study, path, "version 4.*upgrade")


@OPENERS
@pytest.mark.parametrize("key", ["$.novelty", "$.space.heat.novelty", "$.risk.kind"])
def test_a_setting_from_a_newer_release_is_refused(path, open_study, key):
    new_study(path)
    sql(path, f"UPDATE study SET json = json_set(json, '{key}', 'novelty') WHERE key = 'settings'")
    refuses(open_study, path, "newer riskbo.*novelty.*upgrade")


@OPENERS
def test_a_file_cut_anywhere_is_refused(path, open_study):
    run(new_study(path))
    whole = path.read_bytes()
    for size in (50, 100, 1000, *range(4096, len(whole), 4096), len(whole) - 10, len(whole) - 1):
        path.write_bytes(whole[:size])
        refuses(open_study, path, "cut short")


@OPENERS
@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM trials WHERE id = 1",
        "DELETE FROM outcomes WHERE trial = 1",
        "DELETE FROM study WHERE key = 'settings'",
        "DELETE FROM revisions",
        "DROP TABLE outcomes",
        "UPDATE outcomes SET value = 'high'",
        "UPDATE trials SET design = '{'",
        "UPDATE trials SET status = 'ok'",
    ],
)
def test_a_damaged_file_is_refused(path, open_study, damage):
    run(new_study(path), budget=3)
    sql(path, damage)
    refuses(open_study, path, "damaged")


def test_a_read_only_file_can_be_looked_at_and_costs_no_trial(path):
    run(new_study(path), budget=2)
    path.chmod(0o444)
    study, calls = rb.Study.load(path), []
    assert statuses(study) == ["done"] * 2
    design = {"heat": 50, "stirs": 1, "salt": None}
    for attempt in (
        new_study,
        lambda _: study.ask(),
        lambda _: study.drop(0),
        lambda _: study.add({"trial": [0], "value": [1]}),
        lambda _: run(study, lambda *trial: calls.append(trial)),
        lambda _: study.validate(lambda *trial: calls.append(trial), design),
    ):
        refuses(attempt, path, "read-only")
    assert not calls


def test_a_wrong_path_makes_no_file(path):
    refuses(rb.Study.load, path, "does not exist")
    refuses(lambda path: new_study(path / "study.db"), path, "folder .* does not exist")
    refuses(lambda path: new_study(path.parent), path, "not a riskbo study")
    refuses(lambda _: new_study("sqlite:///study.db"), path, "not a file's path")


def test_settings_that_would_not_come_back_make_no_file(path):
    @dataclass(frozen=True, kw_only=True)
    class Gentler(rb.CVaR):
        pass

    with pytest.raises(TypeError, match="Gentler.* cannot be stored"):
        new_study(path, risk=Gentler(tail=0.5))
    objects = rb.Environment.from_table(LOTS | {"model": [simulate] * 4}, features=["age"])
    with pytest.raises(TypeError, match="column 'model'"):
        new_study(path, environment=objects)
    assert not path.exists()


def test_limits_are_refused(path, monkeypatch):
    study = new_study(path)
    refuses(lambda _: study.ask(10_001), path, "at most 10,000")
    monkeypatch.setattr(ledger, "MOST_TRIALS", 3)
    refuses(lambda _: study.ask(4), path, "at most 3 trials")
    monkeypatch.setattr(file, "MOST_BYTES", 1000)
    refuses(rb.Study.load, path, "may have 1,000")


def test_a_write_that_would_pass_the_size_limit_is_refused(path, monkeypatch):
    study = new_study(path)
    study.ask()
    monkeypatch.setattr(file, "MOST_BYTES", path.stat().st_size)
    refuses(lambda _: study.ask(200), path, "would take .* nothing was written")
    study.tell(0, 1.0)
    assert statuses(rb.Study.load(path)) == ["done"]


def test_only_what_cannot_be_worked_out_is_stored(path):
    formulas = {"value": "gain - moisture", "cost": lambda design: 5.0, "net": "gain - cost"}
    study = new_study(path, formulas=formulas)
    study.tell(study.ask(scenarios=["A"])[0], {"gain": 3})
    assert sql(path, "SELECT name, value FROM outcomes") == [("gain", 3), ("cost", 5), ("net", -2)]
    [row] = rows_of(rb.Study.load(path))
    assert (row["value"], row["cost"], row["net"]) == (2.5, 5, -2)
    study.update(formulas={})
    assert rows_of(rb.Study.load(path))[0]["value"] == 2.5


def test_an_upgrade_that_cannot_be_finished_leaves_the_older_file(path, monkeypatch):
    shutil.copyfile(Path(__file__).with_name("version2-related.db"), path)
    study = rb.Study.load(path)
    monkeypatch.setattr(file, "MOST_BYTES", path.stat().st_size)
    refuses(lambda _: study.drop(0), path, "nothing was written")
    assert statuses(study) == statuses(rb.Study.load(path)) == ["done"] * 4
