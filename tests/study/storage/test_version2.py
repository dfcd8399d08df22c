"""What a version 2 file holds beyond version 1."""

import warnings

import pytest

import riskbo as rb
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


@pytest.fixture
def stored(path):
    return write_version2(path)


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
