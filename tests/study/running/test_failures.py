import itertools
import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import riskbo as rb
from tests.study.helpers import LOTS, PURITY, new_study, rows_of, run, simulate, sql, statuses

DESIGN = {"heat": 60, "stirs": 2, "salt": "Pd"}


def failing_at(calls, failure):
    count = itertools.count()
    return lambda *trial: failure() if next(count) in calls else simulate(*trial)


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    ("failure", "text"),
    [
        (raising(OSError("mesh \udcff broke")), "OSError: mesh \\udcff broke"),
        (raising(ValueError("log " * 9000 + "diverged")), "log diverged"),
        (lambda: math.nan, "nan"),
        (lambda: -math.inf, "-inf"),
        (lambda: 10**400, "inf"),
        (lambda: None, "None"),
        (lambda: "high", "'high'"),
    ],
)
def test_a_failure_keeps_its_text_and_the_run_goes_on(path, failure, text):
    run(new_study(path), failing_at({1}, failure), 3)
    study = rb.Study.load(path)
    assert statuses(study) == ["done", "failed", "done"]
    assert text in rows_of(study)[1]["error"]
    study.export(path.with_suffix(".xlsx"))


@pytest.mark.parametrize("earlier", [0, 3])
def test_a_broken_simulator_stops_the_run_with_its_own_error(earlier):
    study = new_study()
    run(study, budget=earlier)
    with pytest.raises(RuntimeError, match=r"(?s)first 6 trials.*drop.*KeyError: 'haet'"):
        run(study, lambda design, _: design["haet"], 50)
    assert statuses(study) == ["done"] * earlier + ["failed"] * 6


@pytest.mark.parametrize(("retries", "first"), [(1, "failed"), (2, "done")])
def test_a_failed_trial_is_run_again_at_once_and_counts_once(retries, first):
    study, flaky = new_study(), failing_at({0, 1}, raising(OSError("no licence")))
    assert run(study, flaky, 3, retries=retries)["status"].tolist() == [first, "done", "done"]
    assert study.validate(failing_at({2}, lambda: None), DESIGN, retries=1).failures == 0


def test_a_short_run_that_only_fails_warns():
    with pytest.warns(UserWarning, match="(?s)Every trial.*no licence"):
        run(new_study(), raising(OSError("no licence")), 2)


def test_quick_failures_do_not_stop_a_run_whose_slow_trials_succeed():
    slow, count, released = new_study().ask()[0].design, itertools.count(1), threading.Event()

    def mostly_crashing(design, scenario):
        if design == slow:
            return float(released.wait(300))
        if next(count) == 10:
            released.set()
        raise OSError("crashed at once")

    with ThreadPoolExecutor(2) as pool:
        try:
            frame = run(new_study(), mostly_crashing, 11, executor=pool)
        finally:
            released.set()
    assert frame["status"].tolist() == ["done"] + ["failed"] * 10


def test_a_missing_output_is_named_and_the_rest_kept():
    study = new_study(constraints=[PURITY])
    with pytest.raises(ValueError, match="lacks 'impurity'"):
        run(study, lambda *_: {"value": 3.0, "hours": 2.0})
    assert [(r["status"], r["value"], r["hours"]) for r in rows_of(study)] == [("failed", 3, 2)]


def test_what_is_no_number_is_left_out_with_a_warning(path):
    with pytest.warns(UserWarning, match="'log', 'heat', ''"):
        frame = run(new_study(path), lambda *_: {"value": 1, "log": "ok", "heat": 0, "": 2}, 1)
    assert frame["heat"][0] >= 20
    assert sql(path, "SELECT name FROM outcomes") == [("value",)]


def test_failure_value_scores_earlier_failures_too_and_can_be_changed(path):
    study = new_study(path)
    run(study, failing_at({1}, lambda: None), 3)
    frame = run(study, failing_at({1}, lambda: None), 5, failure_value=-7)
    assert frame.query("status == 'failed'")["value"].to_dict() == {1: -7, 4: -7}
    run(rb.Study.load(path), budget=5, failure_value=-9)
    assert sql(path, "SELECT trial, value FROM outcomes WHERE imputed") == [(1, -9), (4, -9)]
    assert study.recommend().failures == 2


def test_failure_value_never_replaces_what_was_measured():
    study = new_study(constraints=[PURITY])
    results = iter([{"value": 1, "impurity": 1}, {"value": 5, "impurity": None}])
    frame = run(study, lambda *_: next(results), 2, failure_value={"value": 0, "impurity": 9})
    assert frame.loc[1, ["status", "value", "impurity"]].tolist() == ["failed", 5, 9]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_search_leaves_the_region_that_fails(seed):
    # The value rises towards the crashes, so only the failures can keep the search out.
    study = new_study(space={"x": rb.Real(0, 1), "y": rb.Real(0, 1)}, strategy="auto", seed=seed)

    def cliff(design, scenario):
        if design["x"] < 0.5:
            return design["x"] - (design["y"] - 0.5) ** 2 - 0.1 * scenario["moisture"]

    later = run(study, cliff, 26)[10:]
    assert (later["x"] > 0.6).sum() <= 4  # blind trials would put 6.4 there, greedy ones all 16
    assert study.recommend().design["x"] < 0.6


@pytest.mark.parametrize("options", [{}, {"batch_size": 3}, {"trial_timeout": 300}])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit])
def test_an_interrupt_leaves_trials_pending_for_the_next_run(options, stop):
    study, straight = new_study(), new_study()
    with pytest.raises(stop):
        run(study, failing_at({1}, raising(stop)), **options)
    assert statuses(study)[:2] == ["done", "pending"]
    run(study, **options), run(straight, **options)
    assert rows_of(study) == rows_of(straight)


def test_optimize_leaves_trials_asked_by_hand_alone():
    study = new_study()
    study.ask()
    assert run(study, budget=2)["status"].tolist() == ["pending", "done", "done"]


def test_a_trial_told_meanwhile_keeps_both_results():
    study = new_study()
    assert run(study, lambda *_: study.tell(0, 1.0) or 2.0, 1)["value"].tolist() == [1, 2]


def test_a_simulator_cannot_change_the_record():
    environment = rb.Environment.from_table(LOTS | {"loads": [[1]] * 4}, features=["age"])
    frame = run(new_study(environment=environment), lambda d, s: d.pop("heat") * s["loads"].pop())
    assert frame["loads"].tolist() == [[1]] * 8
    assert frame["value"].equals(frame["heat"])


def test_sys_exit_on_a_worker_is_a_failure():
    with ThreadPoolExecutor(1) as pool:
        frame = run(new_study(), failing_at({1}, lambda: sys.exit("bad mesh")), 3, executor=pool)
    assert frame["error"].tolist() == [None, "SystemExit: bad mesh", None]


def test_validate_measures_each_output_in_its_own_tail(path):
    study = new_study(path, constraints=[PURITY, rb.Limit("crystals", lower=1)])

    def outputs(design, scenario):
        wet, age = scenario["moisture"], scenario["age"]
        return {"value": simulate(design, scenario), "impurity": wet, "crystals": age}

    found = study.validate(outputs, DESIGN, progress=False)
    assert found.value == pytest.approx(100 - 2 * (2.5 + 4) / 2)
    assert {name: one.value for name, one in found.outcomes.items()} == pytest.approx(
        {"impurity": 4, "crystals": 1.5}
    )
    assert found.missed == ("impurity",)
    assert found.trials.equals(rb.Study.load(path).to_frame())
    assert len(run(study, outputs, 1)) == 5  # its runs are outside the budget


def test_validate_does_not_pass_over_a_failed_scenario():
    study = new_study(environment=rb.Environment(range(20)))

    def crashing_below(bound):
        return lambda _, scenario: 10.0 if scenario["w0"] >= bound else None

    found = study.validate(crashing_below(1), DESIGN, progress=False)
    assert math.isnan(found.value)
    assert found.failures == 1
    found = study.validate(crashing_below(8), DESIGN, failure_value=0, progress=False)
    assert found.value == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"executor": 4}, "concurrent.futures.Executor"),
        ({"batch_size": 0}, "batch_size must be at least 1"),
        ({"retries": -1}, "retries must be at least 0"),
        ({"timeout": -1}, "timeout must be 0 or more"),
        ({"trial_timeout": 0}, "trial_timeout must be above 0"),
        ({"failure_value": math.nan}, "failure_value must be finite"),
        ({"failure_value": {"stress": 1}}, "names 'stress'"),
        ({"function": 3.0}, "simulate must be a function"),
    ],
)
def test_bad_options_are_refused_before_any_trial(options, match):
    study = new_study()
    with pytest.raises((TypeError, ValueError), match=match):
        run(study, **options)
    assert statuses(study) == []
