"""What a version 2 file holds beyond version 1. Once released, the files are never written anew."""

import shutil
import warnings
from pathlib import Path

import pytest
from scipy import stats

import riskbo as rb
from riskbo.study import history_of
from tests.study.helpers import SPACE, new_study, rows_of, run, simulate, sql

OPTIONS = {"strategy": "ucb", "strategy_options": {"beta": 9}, "noise_sd": 0.5}
LATER = {"heat": rb.Real(20, 120), "salt": rb.Choice(["Pd", "Cu"]), "hours": rb.Real(1, 8)}


def write_version2(path):
    """A released file is written once, with this, and never again."""
    study = new_study(path, **OPTIONS)
    run(study, budget=4)
    study.add({"trial": [0], "value": [19]})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The results differ in the retired")
        study.update(space=LATER, risk=rb.Mean(), fill={"hours": 2})
    ages = range(20, 50)
    fresh = {"lot": [f"L{age}" for age in ages], "moisture": [1.0] * 30, "age": list(ages)}
    study.validate(
        lambda _, scenario: scenario["age"],
        {"heat": 60, "salt": "Cu", "hours": 3},
        environment=rb.Environment.from_table(fresh),
        progress=False,
    )

    def exiting(*_):
        raise SystemExit

    for _ in range(2):
        with pytest.raises(SystemExit):
            run(study, exiting, 5)
    return path


def trade_off(path):
    space = {
        "depth": rb.Real(1, 2, tolerance=stats.norm(0, 0.05)),
        "width": rb.Real(1, 3, tolerance=0.1),
    }
    objectives = [
        rb.Objective("usual", direction="minimize", output="sag", risk=rb.Mean()),
        rb.Objective("sag", direction="minimize"),
        rb.Objective("cost", direction="minimize"),
    ]
    limits = [rb.Limit("cost", upper=5), rb.Limit("sag", upper=2), rb.Limit("usual", upper=1)]
    return rb.Study(
        space,
        objectives=objectives,
        formulas={"cost": cost},
        constraints=limits,
        strategy="random",
        seed=0,
        storage=path,
    )


def cost(design):
    return design["depth"] * design["width"]


def sag(design, scenario):
    return 1 / cost(design)


def write_version2_trade_off(path):
    run(trade_off(path), sag, 4)


@pytest.fixture
def stored(path):
    return shutil.copyfile(Path(__file__).with_name("version2.db"), path)


def test_objectives_formulas_and_tolerances_are_read(path):
    shutil.copyfile(Path(__file__).with_name("version2-trade-off.db"), path)
    study, fresh = rb.Study.load(path, formulas={"cost": cost}), trade_off(None)
    for setting in ("space", "objectives", "constraints"):
        assert getattr(study, setting) == getattr(fresh, setting)
    records = history_of(trade_off(path)).records
    assert len(records) == 4
    for record in records:
        assert 0 < abs(record.design["width"] - record.nominal["width"]) <= 0.1
        assert record.outcomes == {"sag": sag(record.design, {}), "cost": cost(record.nominal)}


def test_its_settings_and_trials_are_read(stored):
    study = rb.Study.load(stored)
    settings, records = study._settings, study._ledger.read().records
    assert (study.space, study.risk, settings.retired) == (LATER, rb.Mean(), ("stirs",))
    assert (settings.strategy_options, settings.noise_sd) == ({"beta": 9}, {"value": 0.5})
    assert [r.source for r in records] == ["ask"] * 4 + ["fresh"] * 30 + ["ask"]
    assert all(row["value"] == simulate(row, row) for row in rows_of(study)[1:4])
    assert records[0].earlier[0].retired == records[0].retired != {}
    assert (records[-1].status, records[-1].reruns) == ("pending", 1)
    assert sql(stored, "PRAGMA user_version") == [(2,)]


def test_it_remembers_its_update(stored):
    study = rb.Study.load(stored)
    with pytest.warns(UserWarning, match="undo an update of the risk"):
        new_study(stored, space=study.space)
    with pytest.raises(ValueError, match="cannot go back.*no value for 'stirs'"):
        new_study(stored, space=SPACE)
