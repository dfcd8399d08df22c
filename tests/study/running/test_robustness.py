"""Runs that could block, crawl, or store a result twice."""

import concurrent.futures
import itertools
import os
import shutil
import signal
import sqlite3
import sys
import threading
import time
import warnings
from contextlib import closing, contextmanager, suppress
from pathlib import PureWindowsPath
from unittest.mock import Mock

import pytest
import torch

import riskbo as rb
from riskbo._runtime import one_thread
from riskbo.models import _fitted as fitting
from riskbo.study._storage import Ledger, file
from riskbo.study._strategies import registry
from tests.devices import OUT_OF_MEMORY
from tests.study.helpers import new_study, rows_of, run, simulate, statuses

DESIGN = {"heat": 60, "stirs": 2, "salt": "Pd"}
PATIENCE = 300  # seconds; only a hang ever takes them


@pytest.mark.parametrize("committed", [True, False])
@pytest.mark.parametrize("job", ["validate", "optimize", "told meanwhile"])
def test_ctrl_c_around_a_commit_stores_the_result_once(path, monkeypatch, job, committed):
    study, change, armed = new_study(path), Ledger.change, []

    @contextmanager
    def interrupted(ledger):
        with change(ledger) as found:
            yield found
            if not committed and armed and armed.pop():
                raise KeyboardInterrupt
        if armed and armed.pop():
            raise KeyboardInterrupt

    def simulate_once(*_):
        if job == "told meanwhile":
            study.tell(0, 1.0)
        armed.append(True)
        return 7.0

    monkeypatch.setattr(Ledger, "change", interrupted)
    go = (lambda s, f: s.validate(f, DESIGN)) if job == "validate" else run
    with pytest.raises(KeyboardInterrupt):
        go(study, simulate_once)
    assert [row["value"] for row in rows_of(rb.Study.load(path))].count(7) == 1


def crash_on(path, design, batch_size):
    def fragile(tried, scenario):
        return os._exit(1) if tried == design else simulate(tried, scenario)

    run(new_study(path), fragile, 5, batch_size=batch_size, failure_value=-1)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_trial_that_keeps_killing_the_process_is_failed(path, start, batch_size):
    fatal, codes = new_study().ask(2)[1].design, []
    for _ in range(4):
        (process := start(crash_on, path, fatal, batch_size)).join(PATIENCE)
        codes.append(process.exitcode)
    assert codes == [1, 1, 1, 0]
    rows = rows_of(rb.Study.load(path))
    assert [row["status"] for row in rows] == ["done", "failed", "done", "done", "done"]
    assert (rows[1]["value"], "died 3 times" in rows[1]["error"]) == (-1, True)


@pytest.mark.parametrize(("stop", "status"), [(SystemExit, "failed"), (KeyboardInterrupt, "done")])
def test_sys_exit_counts_as_a_death_and_ctrl_c_does_not(path, stop, status):
    def stopping(*_):
        raise stop

    for _ in range(3):
        with pytest.raises(stop):
            run(new_study(path), stopping, 1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert run(new_study(path), budget=2)["status"].tolist() == [status, "done"]
    assert len(said) == (status == "failed")


def test_a_trial_is_not_failed_for_the_crashes_of_another(path):
    class Shared(concurrent.futures.Executor):
        """A process pool, which a fatal trial breaks for all that are in it."""

        def submit(self, function, *arguments):
            futures.append(concurrent.futures.Future())
            if arguments[2] == fatal:
                for future in futures:
                    if not future.done():
                        future.set_exception(concurrent.futures.BrokenExecutor())
            else:
                timer = threading.Timer(0.2, finish, [futures[-1], function(*arguments)])
                timer.start()
            return futures[-1]

    def finish(future, result):
        with suppress(concurrent.futures.InvalidStateError):
            future.set_result(result)

    fatal, futures = new_study().ask(3)[2].design, []
    with pytest.warns(UserWarning, match="Trial 2 is marked failed"):  # noqa: PT031
        for _ in range(4):
            with suppress(concurrent.futures.BrokenExecutor):
                run(new_study(path), budget=3, executor=Shared(), batch_size=3)
    assert statuses(rb.Study.load(path)) == ["done", "done", "failed"]


def lines_run(job):
    """Python's work, which a clock would measure only roughly."""
    count = itertools.count()

    def trace(*_):
        next(count)
        return trace

    sys.settrace(trace)
    try:
        job()
    finally:
        sys.settrace(None)
    return next(count)


def test_a_random_trial_takes_no_more_work_in_a_long_study():
    def work(earlier):
        study = new_study()
        for trial in study.ask(earlier):
            study.tell(trial, 1.0)
        run(study, budget=earlier + 1)
        return lines_run(lambda: study.optimize(simulate, earlier + 5, progress=False))

    assert work(1000) < 1.1 * work(10)


def test_a_result_takes_no_more_work_among_many_pending_trials():
    def work(pending):
        (study := new_study()).ask(pending)
        return lines_run(lambda: study.tell(5, 1.0))

    assert work(1000) < 1.1 * work(10)


def test_new_labels_take_work_in_step_with_their_number():
    def work(size):
        def table(word):
            return {"lot": [f"{word}{n}" for n in range(size)], "age": list(range(size))}

        study = new_study(space={"x": rb.Real(0, 1)}, environment=from_table(table("lot")))
        return lines_run(lambda: study.add(table("new") | {"x": [0] * size, "value": [1] * size}))

    from_table = rb.Environment.from_table
    assert work(300) < 12 * work(30)


def test_a_validation_takes_work_in_step_with_its_scenarios():
    class OneAtATime(concurrent.futures.Executor):
        def submit(self, function, *arguments):
            waiting.append((future := concurrent.futures.Future(), function(*arguments)))
            if len(waiting) == size:
                release()
            return future

    def release():
        if waiting:
            future, result = waiting.pop(0)
            future.set_result(result)

    change, counts = Ledger.change, []
    for size in (40, 400):
        study, waiting = new_study(environment=rb.Environment(range(size))), []
        study._ledger.change = lambda ledger=study._ledger: release() or change(ledger)
        options = {"executor": OneAtATime(), "progress": False}
        counts.append(lines_run(lambda: study.validate(lambda *_: 1.0, DESIGN, **options)))  # noqa: B023
    assert counts[1] < 11 * counts[0]


@pytest.mark.parametrize(("begin", "doing"), [("BEGIN", "reading"), ("BEGIN IMMEDIATE", "writing")])
def test_a_long_wait_says_what_it_is_for(path, monkeypatch, begin, doing):
    monkeypatch.setattr(file, "_QUIET_SECONDS", 0.01)
    study, said = new_study(path), []
    study.ask()
    with closing(sqlite3.connect(path, isolation_level=None)) as browser, warnings.catch_warnings():
        browser.execute(begin)
        browser.execute("SELECT * FROM trials").fetchall()
        warnings.simplefilter("always")
        warnings.showwarning = lambda text, *_: (said.append(str(text)), browser.rollback())
        monkeypatch.setattr(file, "_WAIT_SECONDS", 10)
        study.tell(0, 1.0)
    [text] = said
    assert f"another program is {doing}" in text
    assert str(path) in text


def test_threads_that_start_during_an_ask_keep_the_users_setting():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with one_thread(), concurrent.futures.ThreadPoolExecutor(1) as pool:
            assert (torch.get_num_threads(), pool.submit(torch.get_num_threads).result()) == (1, 2)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


def back_up_and_hold(path, pipe):
    def hold(*_):
        shutil.copytree(path.parent, path.parent.with_name(f"{path.parent.name}-backup"))
        if not (child := os.fork()):  # as a process pool does
            time.sleep(PATIENCE)
            os._exit(0)
        pipe.send(child)
        time.sleep(PATIENCE)

    run(new_study(path), hold, 1)


def test_an_owner_outlasts_its_own_backup_but_not_its_death(path, processes, start):
    ours, theirs = processes.Pipe()
    owner = start(back_up_and_hold, path, theirs)
    theirs.close()
    child = ours.recv()
    try:
        assert run(new_study(path), budget=2)["status"].tolist() == ["pending", "done"]
        owner.kill()
        owner.join()
        assert run(new_study(path), budget=2)["status"].tolist() == ["done", "done"]
    finally:
        os.kill(child, signal.SIGKILL)


def test_sqlite_takes_the_uri_of_a_network_share(path):
    uri = file.uri_of(PureWindowsPath(r"\\lab\share\a b.db"))
    assert uri == "file:////lab/share/a%20b.db"
    assert file.uri_of(PureWindowsPath(r"C:\a.db")) == "file:///C:/a.db"
    # Here, a share's form names a local file.
    sqlite3.connect(file.uri_of(PureWindowsPath(f"/{path}")), uri=True).close()
    assert path.exists()


def test_a_trial_timeout_waits_in_short_steps(monkeypatch):
    join, waits = threading.Thread.join, []
    monkeypatch.setattr(threading.Thread, "join", lambda t, s: waits.append(s) or join(t, s))
    run(new_study(), lambda *_: time.sleep(0.05) or 1.0, 1, trial_timeout=3600)
    assert 0 < max(waits) < 1


@pytest.mark.parametrize("device", ["mps", "mps:0", torch.device("mps")])
def test_a_device_without_float64_is_refused_by_name(device):
    with pytest.raises(ValueError, match="'mps' has no float64"):
        new_study(device=device, dtype=torch.float32)


def searching_fails(monkeypatch, error):
    def broken(*_):
        raise error

    monkeypatch.setattr(registry.Strategy, "propose", broken)
    study = new_study(strategy="ucb")
    run(study, budget=7)
    return study


@pytest.mark.parametrize("error", [*OUT_OF_MEMORY, FloatingPointError("all NaN")])
def test_no_random_trial_stands_in_for_a_search_that_cannot_work(monkeypatch, error):
    study = searching_fails(monkeypatch, error)
    with pytest.raises(type(error)):
        study.ask()
    assert len(study.to_frame()) == 7


@pytest.mark.parametrize("call", ["ask", "recommend"])
@pytest.mark.parametrize("error", OUT_OF_MEMORY)
def test_a_fit_that_runs_out_of_memory_is_raised(monkeypatch, error, call):
    study = new_study(strategy="ucb")
    run(study, budget=7)
    monkeypatch.setattr(fitting, "best_fit", Mock(side_effect=error))
    with pytest.raises(type(error)) as raised:
        getattr(study, call)()
    assert raised.value is error
    assert len(study.to_frame()) == 7


def test_every_random_stand_in_is_announced(monkeypatch):
    study = searching_fails(monkeypatch, torch.linalg.LinAlgError("singular"))
    with pytest.warns(RuntimeWarning, match="random trials stand in") as said:
        run(study, budget=10)
    assert len({str(one.message) for one in said if "stand in" in str(one.message)}) == 3


@pytest.mark.parametrize(("strategy", "size"), [("random", 90), ("auto", 2)])
def test_trials_repeat_only_once_the_space_is_used_up_and_then_with_a_warning(strategy, size):
    study = new_study(space={"n": rb.Integer(1, size)}, strategy=strategy)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Every design")
        trials = study.ask(4 * size - 1) + study.ask()
        study.drop(trials.pop(3))
        trials += study.ask()
    assert len({(t.design["n"], t.scenario["lot"]) for t in trials}) == 4 * size
    for trial in trials[:8]:
        study.tell(trial, trial.design["n"] - trial.scenario["age"])
    with pytest.warns(UserWarning, match="trials now repeat"):
        study.ask()
