"""Ordinary mistakes round an update, and a study that could not be made."""

import pytest

import riskbo as rb
from riskbo.study import redefine
from tests.study.helpers import sql

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LOTS = rb.Environment.from_table({"moisture": [1.0, 2.0]})
SETTINGS = {"space": {"heat": rb.Real(0, 9)}, "environment": LOTS, "risk": rb.Mean()}
WIDER = SETTINGS["space"] | {"hours": rb.Real(1, 8)}
YIELD = rb.Objective("yield", direction="maximize")


def begun(storage=None, **changes):
    study = rb.Study(**SETTINGS, direction="maximize", storage=storage, **changes)
    study.add({"heat": [1, 2, 3], "moisture": [1, 2, 1], "value": [4, 5, 6]})
    return study


@pytest.mark.parametrize("stored", [True, False])
def test_a_fill_out_of_range_warns_and_another_corrects_the_trials_that_took_it(path, stored):
    study = begun(path if stored else None)
    with pytest.warns(UserWarning, match="is 20, outside the variable's range of 1 to 8"):
        study.update(space=WIDER, formulas={"work": "heat * hours"}, fill={"hours": 20})
    study.add({"trial": [1], "hours": [3]})
    study.add({"heat": [4], "hours": [20], "moisture": [1], "value": [7]})
    study = rb.Study.load(path) if stored else study
    for hours in 5, 2, 2:
        study.update(space=WIDER, fill={"hours": hours})
    assert study.to_frame()["hours"].tolist() == [2, 3, 2, 20]
    assert study.to_frame()["work"].tolist() == [2, 6, 6, 80]


def test_the_fill_of_a_column_is_corrected_too():
    study = begun()
    ages = rb.Environment.from_table({"moisture": [1.0, 2.0], "age": [3.0, 5.0]})
    study.update(environment=ages, fill={"age": 30})
    study.update(fill={"age": 3})
    assert study.to_frame()["age"].tolist() == [3, 3, 3]


def test_a_fill_that_no_trial_takes_says_so():
    with pytest.warns(UserWarning, match="changes nothing.*'trial' and 'heat'"):
        begun().update(fill={"heat": 7})


def test_an_objective_that_strands_every_result_warns_with_a_remedy_that_works():
    study = begun()
    with pytest.warns(UserWarning, match=r"trials \[0, 1, 2\].*output='value' in the objective"):
        study.update(objectives=[YIELD])
    study.update(objectives=[rb.Objective("yield", direction="maximize", output="value")])
    assert study.assess({"heat": 2}).value == begun().assess({"heat": 2}).value


def test_all_settings_are_replaced_in_one_write(path):
    study = begun(path, strategy="thompson", seed=3)
    [(before,)] = sql(path, "SELECT count(*) FROM revisions")
    objectives = [rb.Objective("value", direction="maximize"), YIELD]
    changes = SETTINGS | {"space": WIDER, "objectives": objectives, "noise_sd": 0.5}
    with pytest.raises(ValueError, match="cannot take several objectives"):
        redefine(study, {"hours": 2}, **changes, strategy="thompson")
    assert list(rb.Study.load(path).space) == ["heat"]
    redefine(study, {"hours": 2}, **changes)
    found = rb.Study.load(path)
    assert (found.space, found.strategy, found.seed) == (WIDER, "auto", 3)
    assert (found.objectives, found._settings.noise_sd) == (tuple(objectives), {"value": 0.5})
    assert sql(path, "SELECT count(*) FROM revisions") == [(before + 1,)]


@pytest.mark.parametrize("room", [0, 10_000])
def test_a_study_that_does_not_fit_on_the_disk_leaves_no_file(path, room):
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    begun()  # its imports may write
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        with pytest.raises(ValueError, match="check its disk"):
            begun(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert list(path.parent.iterdir()) == []
