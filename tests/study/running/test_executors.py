"""Functions for workers are defined inside the tests, so that no worker has to import torch."""

import itertools
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor as Threads,
)
from functools import partial

import pytest
from distributed import Client, LocalCluster
from joblib.externals import loky

import riskbo as rb
from riskbo.study._running import evaluators, runner
from tests.study.helpers import new_study, run, simulate, statuses

PATIENCE = 300  # seconds; only a hang ever takes them


def spawned(workers):
    return ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            host="127.0.0.1", dashboard_address=None, n_workers=2, threads_per_worker=1
        ) as cluster,
        Client(cluster, timeout=PATIENCE) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["threads", "spawn", "loky", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
        return
    kinds = {"threads": Threads, "spawn": spawned, "loky": loky.ProcessPoolExecutor}
    with kinds[request.param](2) as pool:
        yield pool


@pytest.fixture
def gate():
    event = threading.Event()
    yield event
    event.set()


def test_a_lambda_runs_and_each_result_meets_its_own_trial(executor, path):
    frame = run(
        new_study(path), lambda d, s: d["heat"] * s["age"], 10, executor=executor, batch_size=3
    )
    assert len(frame) == 10
    assert frame["value"].equals(frame["heat"] * frame["age"])
    assert executor.submit(abs, -1).result() == 1  # it is left running


def test_noisy_repeats_differ(executor):
    study = new_study(
        space={"x": rb.Choice(["only"])}, environment=rb.Environment([0.0]), risk=rb.Mean()
    )
    frame = run(study, lambda *_: random.random(), 8, executor=executor, batch_size=4)
    assert frame["value"].nunique() == 8


def test_an_error_that_cannot_be_pickled_breaks_nothing(executor):
    def fussy(design, scenario):
        if scenario["lot"] == "B":
            raise OSError("jammed", threading.Lock())
        return 1.0

    frame = run(new_study(), fussy, executor=executor, batch_size=2)
    assert frame["error"].str.contains("jammed", na=False).tolist() == list(frame["lot"] == "B")
    assert set(frame["status"]) == {"done", "failed"}


def test_validate_takes_an_executor(executor):
    design = {"heat": 60, "stirs": 2, "salt": None}
    found = new_study().validate(lambda _, s: -s["age"], design, executor=executor, progress=False)
    assert found.value == pytest.approx(-6.5)


def test_hung_trials_are_given_up_and_cost_no_others(executor, tmp_path):
    over = tmp_path / "over"

    def hanging(design, scenario):
        while scenario["lot"] in ("A", "B") and not over.exists():
            time.sleep(0.1)
        return 1.0

    # More hang than there are workers, and the rest wait in the queue behind them.
    frame = run(new_study(), hanging, 6, executor=executor, batch_size=6, trial_timeout=1)
    over.touch()
    hung = frame["lot"].isin(["A", "B"])
    assert 2 < hung.sum() < 6
    assert frame["status"].tolist() == ["failed" if one else "done" for one in hung]
    assert frame["error"][hung].str.contains("trial_timeout=1 s").all()


def test_a_killed_dask_worker_costs_no_trial(client, path, tmp_path):
    client.wait_for_workers(2, PATIENCE)
    victim = tmp_path / "victim"

    def killed_once(design, scenario):
        if scenario["lot"] == "B" and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return design["heat"]

    workers = set(client.run(os.getpid).values())
    frame = run(new_study(path), killed_once, executor=client.get_executor(), batch_size=2)
    assert int(victim.read_text()) in workers
    assert frame["status"].tolist() == ["done"] * 8
    assert frame["value"].equals(frame["heat"])


class Scripted(Executor):
    """Runs each call at once, unless its script says to raise, or None to never answer."""

    def __init__(self, script):
        self.script, self.count = script, itertools.count()

    def submit(self, function, *arguments):
        future, number = Future(), next(self.count)
        if number not in self.script:
            future.set_result(function(*arguments))
        elif self.script[number] is not None:
            future.set_exception(self.script[number])
        return future


def test_a_trial_that_dask_blames_for_a_death_gets_a_second_chance():
    from types import SimpleNamespace

    from distributed import KilledWorker

    death = KilledWorker("evaluate", SimpleNamespace(address="worker"), 3)
    executor = Scripted({1: death, 3: death, 4: death})
    frame = run(new_study(), budget=4, executor=executor, batch_size=1)
    assert frame["status"].tolist() == ["done", "done", "failed", "done"]
    assert "KilledWorker" in frame["error"][2]


def test_a_frozen_worker_is_given_up_and_a_silent_cluster_stops_the_run(monkeypatch):
    monkeypatch.setattr(evaluators, "_GRACE_SECONDS", -599.9)
    options = {"batch_size": 2, "trial_timeout": 300}
    frame = run(new_study(), budget=3, executor=Scripted({0: None}), **options)
    assert frame["status"].tolist() == ["failed", "done", "done"]
    with pytest.warns(UserWarning, match="no worker has answered"):
        frame = run(new_study(), executor=Scripted({0: None, 1: None}), **options)
    assert frame["status"].tolist() == ["pending"] * 2


def test_a_broken_pool_leaves_trials_pending(path):
    study = new_study(path)
    with spawned(1) as pool, pytest.raises(BrokenExecutor) as caught:
        run(study, lambda *_: os._exit(1), executor=pool, batch_size=2)
    assert "stay pending" in caught.value.__notes__[0]
    assert set(statuses(study)) == {"pending"}
    assert run(study, budget=3)["status"].tolist() == ["done"] * 3


def test_a_function_that_cannot_be_sent_is_explained():
    lock, study = threading.Lock(), new_study()
    with spawned(1) as pool, pytest.raises(TypeError, match="cannot be sent to another process"):
        run(study, lambda *_: float(lock.locked()), executor=pool)
    assert statuses(study) == ["pending"]


def test_trials_are_refilled_one_by_one_up_to_the_batch_size(gate):
    study, count, pending = new_study(), itertools.count(), []

    def uneven(design, scenario):
        number = next(count)
        pending.append(statuses(study).count("pending"))
        if number == 9:
            gate.set()
        return float(gate.wait(PATIENCE)) if number < 2 else 1.0

    with Threads(8) as pool:
        frame = run(study, uneven, 10, executor=pool, batch_size=3)
    assert frame["value"].tolist() == [1] * 10  # eight went by the two that were stuck
    assert max(pending) == 3


def test_timeout_stops_asking_and_waiting(gate):
    study = new_study()
    assert run(study, timeout=0).empty
    pool = Threads(2)
    run(study, lambda *_: gate.wait(), executor=pool, timeout=1)
    pool.shutdown(wait=False)
    assert statuses(study) == ["pending"] * 2


def test_trial_timeout_needs_no_executor(gate):
    count = itertools.count()
    frame = run(
        new_study(), lambda *_: (next(count) == 1 and gate.wait()) or 1.0, 3, trial_timeout=1
    )
    assert frame["status"].tolist() == ["done", "failed", "done"]


def test_results_that_came_back_before_an_error_are_kept():
    study = new_study()
    with pytest.raises(KeyboardInterrupt):
        run(study, simulate, 3, executor=Scripted({0: KeyboardInterrupt()}), batch_size=3)
    assert statuses(study) == ["pending", "done", "done"]


def with_ctrl_c_at(line, call):
    """Ctrl-C comes at that line of the run's own code, counted from its first wait."""
    count = None

    def trace(frame, event, _):
        nonlocal count
        if frame.f_globals["__name__"] not in (evaluators.__name__, runner.__name__):
            return None
        if count is None and frame.f_code.co_name == "wait":
            count = itertools.count()
        if count is not None and event == "line" and next(count) == line:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


def test_ctrl_c_at_any_line_keeps_each_result_that_came_back_once():
    for line in itertools.count():
        study = new_study()
        go = partial(run, study, simulate, 2, executor=Scripted({}), batch_size=2)
        was_interrupted = with_ctrl_c_at(line, go)
        assert statuses(study) == ["done", "done"], line
        if not was_interrupted:
            break
    assert line > 20


def test_a_dask_client_is_told_from_its_executor(client):
    with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
        run(new_study(), executor=client)


def test_an_executor_that_hides_its_workers_gets_one_trial_at_a_time():
    with pytest.warns(UserWarning, match="one at a time.*batch_size"):
        run(new_study(), budget=1, executor=Scripted({}))


def test_a_callback_that_stops_the_run_keeps_queued_trials_from_starting(executor):
    if isinstance(executor, ProcessPoolExecutor | loky.ProcessPoolExecutor):
        pytest.skip("Process pools hand calls to their workers ahead of time.")
    options = {"executor": executor, "batch_size": 8, "callback": lambda _: True}
    frame = run(new_study(), lambda *_: time.sleep(0.5) or 1.0, **options)
    assert 1 <= frame["status"].eq("done").sum() <= 4


def test_a_dask_cluster_that_has_given_up_its_workers_stops_a_validation(monkeypatch):
    monkeypatch.setattr(evaluators, "_UNSTAFFED_SECONDS", 0.2)
    design = {"heat": 60, "stirs": 2, "salt": None}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, n_workers=0) as cluster,
        Client(cluster, set_as_default=False) as idle,
        pytest.raises(BrokenExecutor, match="no workers"),
    ):
        new_study().validate(lambda *_: 1.0, design, executor=idle.get_executor(), progress=False)
