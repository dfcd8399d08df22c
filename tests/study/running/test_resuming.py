"""A validation in the study's own scenarios, called again."""

import os
from contextlib import suppress

import pytest

import riskbo as rb
from tests.study.helpers import new_study, rows_of, run, simulate, statuses

DESIGN = {"heat": 60, "stirs": 2, "salt": "Pd"}  # gives 99, 97, 95 and 92
LOTS = ["A", "B", "NA", "007"]


def check(study, calls, fatal=None, stop=SystemExit, design=DESIGN, **options):
    def logged(design, scenario):
        calls.append(scenario["lot"])
        if scenario["lot"] == fatal:
            raise stop
        return simulate(design, scenario)

    return study.validate(logged, design, progress=False, **options)


@pytest.mark.parametrize(("fatal", "value"), [("A", 46), ("NA", 46), ("007", 47.5)])
def test_a_scenario_that_keeps_killing_the_process_is_failed(path, fatal, value):
    calls = []
    for _ in range(3):
        with pytest.raises(SystemExit):
            check(new_study(path), calls, fatal)
    with pytest.warns(UserWarning, match="marked failed"):
        found = check(new_study(path), calls, fatal, failure_value=0)
    assert (found.value, found.failures) == (value, 1)
    assert sorted(calls) == sorted([*LOTS, fatal, fatal])
    assert check(new_study(path), []).value == 93.5


def test_each_fatal_scenario_has_three_deaths_of_its_own(path):
    def exiting(design, scenario):
        calls.append(scenario["lot"])
        raise SystemExit

    calls = []
    with pytest.warns(UserWarning, match="failed"):  # noqa: PT031
        for _ in range(13):
            with suppress(SystemExit):
                new_study(path).validate(exiting, DESIGN, progress=False)
    assert calls == [lot for lot in LOTS for _ in range(3)]


def whole_script(path):
    def fragile(design, scenario):
        return os._exit(1) if scenario["lot"] == "NA" else simulate(design, scenario)

    study = new_study(path, space={"heat": rb.Real(20, 90), "stirs": rb.Real(1, 8)})
    run(study)
    study.validate(fragile, study.recommend().design, progress=False)


def test_a_restarted_script_goes_on_with_the_design_that_it_was_recommended(path, start):
    codes = []
    for _ in range(4):
        (process := start(whole_script, path)).join(300)
        codes.append(process.exitcode)
    runs = rows_of(rb.Study.load(path))[8:]
    assert codes == [1, 1, 1, 0]
    assert [row["status"] for row in runs] == ["done", "done", "failed", "done"]
    assert len({row["heat"] for row in runs}) == 1


@pytest.mark.parametrize("fatal", [None, "A", "NA"])
def test_after_its_end_or_ctrl_c_it_runs_every_scenario_anew(path, fatal):
    with suppress(KeyboardInterrupt):
        check(new_study(path), [], fatal, KeyboardInterrupt)
    assert "pending" not in statuses(new_study(path))
    check(new_study(path), calls := [])
    assert calls == LOTS


def test_another_design_takes_nothing_from_it_and_leaves_it_to_go_on(path):
    with pytest.raises(SystemExit):
        check(new_study(path), [], "NA")
    assert check(new_study(path), [], design=DESIGN | {"stirs": 4}).value == 87
    assert (check(new_study(path), calls := []).value, calls) == (93.5, ["NA", "007"])


def test_a_validation_under_way_keeps_its_runs(path):
    def nested(design, scenario):
        if scenario["lot"] == "NA":
            check(new_study(path), calls)
        return simulate(design, scenario)

    calls = []
    assert new_study(path).validate(nested, DESIGN, progress=False).value == 93.5
    assert (calls, statuses(new_study(path))) == (LOTS, ["done"] * 8)


def test_parts_with_tolerances_are_not_built_twice():
    def exiting(design, _):
        if len(built) == 100 and not died:
            died.append(True)
            raise SystemExit
        built.append(design["gap"])
        return design["gap"]

    built, died = [], []
    study = rb.Study({"gap": rb.Real(1, 2, tolerance=0.1)}, direction="maximize")
    with pytest.raises(SystemExit):
        study.validate(exiting, {"gap": 1.5}, progress=False)
    found = study.validate(exiting, {"gap": 1.5}, progress=False)
    assert found.value == pytest.approx(1.41, abs=1e-3)
    assert len(built) == len(set(built)) == 256
