"""Watching a run, and stopping it."""

import itertools
import re
import threading
import types
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

import riskbo as rb
from riskbo.study._running import runner
from tests.study.running.test_fresh import cost, cost_study


def done(study):
    return int((study.to_frame()["status"] == "done").sum())


@pytest.mark.parametrize("true", [True, np.True_])
def test_a_callback_sees_each_result_and_true_stops_the_run(true):
    study, seen = cost_study(), []

    def callback(watched):
        seen.append(done(watched))
        return true if len(seen) == 3 else ["a plot"]

    study.optimize(cost, 9, batch_size=2, callback=callback, progress=False)
    assert (seen, done(study)) == ([1, 2, 3], 3)
    study.optimize(cost, 9, progress=False)
    assert study.to_frame()["status"].tolist() == ["done"] * 9


def test_a_callbacks_mistake_is_raised_and_loses_no_result():
    study = cost_study()
    with pytest.raises(TypeError, match="callback must be a function"):
        study.optimize(cost, 3, callback=True)
    with pytest.raises(ZeroDivisionError):
        study.optimize(cost, 3, callback=lambda _: 1 / 0)
    assert done(study) == 1


def test_a_callback_may_ask_for_the_answer_though_the_first_trials_fail():
    study, calls, answers = cost_study(), itertools.count(), []
    study.optimize(
        lambda *trial: cost(*trial) if next(calls) > 1 else None,
        4,
        callback=lambda watched: answers.append(watched.recommend()),
    )
    assert (done(study), len(answers)) == (2, 2)
    with pytest.raises(ValueError, match="level"):
        study.optimize(cost, 5, callback=lambda watched: watched.recommend(level=95))


class Secretive(Executor):
    """Its futures never say that they run, and so may be cancelled at any time."""

    def submit(self, function, *arguments):
        def run():
            result = function(*arguments)
            if future.set_running_or_notify_cancel():
                future.set_result(result)

        future = Future()
        threading.Thread(target=run, daemon=True).start()
        return future


@pytest.mark.parametrize("pool", [Secretive, ThreadPoolExecutor])
@pytest.mark.parametrize("by_update", [True, False])
def test_a_run_that_stops_keeps_the_trial_under_way(pool, by_update):
    study, calls = cost_study(), itertools.count()
    both, stopped = threading.Barrier(2), threading.Event()

    def simulate(design, scenario):
        both.wait(30)
        if next(calls):
            stopped.wait(30)
        elif by_update:
            study.update(risk=rb.Mean())
        return cost(design, scenario)

    def callback(_):
        threading.Timer(0.3, stopped.set).start()
        return not by_update

    ending = pytest.raises(RuntimeError, match="updated") if by_update else nullcontext()
    with pool() as executor, ending:
        study.optimize(simulate, 9, batch_size=2, executor=executor, callback=callback)
    assert study.to_frame()["status"].tolist() == ["done"] * 2


def test_the_bar_shows_the_best_for_a_tenth_of_the_time_and_changes_no_trial(monkeypatch, capsys):
    clock, looks = [0.0], []

    def slow(design, scenario):
        clock[0] += 10
        return cost(design, scenario)

    def recommend(study, usual=rb.Study.recommend):
        clock[0] += 3
        looks.append(usual(study))
        return looks[-1]

    monkeypatch.setattr(runner, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(rb.Study, "recommend", recommend)
    watched, alone = (cost_study(strategy="auto", seed=1) for _ in range(2))
    watched.optimize(slow, 9)
    assert 0 < 3 * len(looks) <= 0.1 * clock[0]
    shown = re.findall(r"best (\S+) \((\S+) to (\S+)\)", capsys.readouterr().err)[-1]
    expected = looks[-1].value, *looks[-1].interval
    assert list(map(float, shown)) == pytest.approx(expected, rel=0.05)
    looks.clear()
    alone.optimize(slow, 9, progress=False)
    assert not looks
    assert watched.to_frame().equals(alone.to_frame())


def test_a_look_that_fails_does_not_end_the_run(monkeypatch):
    def recommend(_):
        raise FloatingPointError("Every design scored NaN.")

    clock = itertools.count(0, 100)
    monkeypatch.setattr(runner, "time", types.SimpleNamespace(monotonic=clock.__next__))
    monkeypatch.setattr(rb.Study, "recommend", recommend)
    with pytest.warns(UserWarning, match="cannot show the best so far: Every design") as said:
        (study := cost_study()).optimize(cost, 9)
    assert (done(study), sum("cannot show" in str(w.message) for w in said)) == (9, 1)
