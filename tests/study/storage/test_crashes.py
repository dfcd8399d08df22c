"""Real processes, killed or racing on one file."""

import itertools
import os
import random
import shutil
import signal
import sqlite3
import time
from pathlib import Path

import pytest

import riskbo as rb
from tests.study.helpers import (
    new_study,
    rows_of,
    run,
    simulate,
    sql,
    statuses,
    update_every_setting,
)

PATIENCE = 300  # seconds; only a hang ever takes them


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def die_at_statement(number):
    connect, count = sqlite3.connect, itertools.count()

    def watched(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(lambda _: next(count) == number and die())
        return connection

    sqlite3.connect = watched


def exit_code(process):
    process.join(PATIENCE)
    return process.exitcode


def write_until_killed(path, pipe, statement):
    if statement is not None:
        die_at_statement(statement)
    study = new_study(path)
    while True:
        for trial in study.ask(3):
            study.tell(trial, {"value": trial.id + 0.5, "twin": -trial.id})
            pipe.send(trial.id)


@pytest.mark.parametrize("by", ["statement", "clock"])
def test_a_killed_writer_loses_no_acknowledged_result(path, processes, start, by):
    rng, acknowledged = random.Random(0), set()
    for turn in range(15):
        ours, theirs = processes.Pipe(duplex=False)
        # The first kills fall while the file is being made.
        statement = rng.randrange(12 * turn, 12 * turn + 12) if by == "statement" else None
        writer = start(write_until_killed, path, theirs, statement)
        theirs.close()
        if by == "clock":  # this reaches inside a commit
            acknowledged.add(ours.recv())
            time.sleep(rng.uniform(0, 0.03))
            writer.kill()
        assert exit_code(writer) == -signal.SIGKILL
        with pytest.raises(EOFError):  # noqa: PT012
            while True:
                acknowledged.add(ours.recv())
        if not acknowledged:
            continue
        rows = rows_of(rb.Study.load(path))
        done = {row["trial"]: (row["value"], row["twin"]) for row in rows if row["value"]}
        assert acknowledged <= set(done)
        assert done == {number: (number + 0.5, -number) for number in done}
        assert len(rows) % 3 == 0  # an ask is whole or absent
    assert len(acknowledged) >= 10


def update_until_killed(path, statement):
    study = rb.Study.load(path)
    die_at_statement(statement)
    update_every_setting(study)


def test_a_killed_update_leaves_the_old_version_1_file_or_the_new_whole(path, start):
    def contents():
        rb.Study.load(path)
        tables = ("study", "outcomes", "trials", "sqlite_master")
        return [sql(path, f"SELECT * FROM {name}") for name in tables]

    original = Path(__file__).with_name("version1.db")
    shutil.copyfile(original, path)
    old = contents()
    for statement in itertools.count(0, 23):
        shutil.copyfile(original, path)
        if exit_code(start(update_until_killed, path, statement)) == 0:
            break
        assert contents() == old
    assert statement > 100
    assert rb.Study.load(path).risk == rb.CVaR(tail=0.75)


def optimize_until_killed(path, call, options):
    count = itertools.count(1)
    study = new_study(path, seed=None, strategy="ucb")
    run(study, lambda *trial: die() if next(count) == call else simulate(*trial), 12, **options)


@pytest.mark.parametrize("options", [{}, {"batch_size": 3}])
def test_a_killed_study_goes_on_as_if_uninterrupted(path, start, options):
    for call in (3, 6, 3):
        assert exit_code(start(optimize_until_killed, path, call, options)) == -signal.SIGKILL
        assert "pending" in statuses(rb.Study.load(path))
    resumed = new_study(path, seed=None, strategy="ucb")
    run(resumed, budget=12, **options)
    straight = new_study(seed=resumed.seed, strategy="ucb")
    run(straight, budget=12, **options)
    assert rows_of(resumed) == rows_of(straight)
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def share_a_budget(path, barrier, name):
    barrier.wait(PATIENCE)
    study, count = new_study(path, seed=None), itertools.count()

    def signed(design, scenario):
        if next(count) == 0:
            barrier.wait(PATIENCE)  # both are under way
        return {"value": simulate(design, scenario), "process": name, "call": next(count) // 2}

    run(study, signed, 30)


def test_two_processes_make_one_file_and_share_its_budget(path, processes, start):
    barrier = processes.Barrier(2)
    racers = [start(share_a_budget, path, barrier, name) for name in (0, 1)]
    assert [exit_code(racer) for racer in racers] == [0, 0]
    rows = rows_of(rb.Study.load(path))
    assert [row["trial"] for row in rows] == list(range(30))
    assert len({row["heat"] for row in rows}) == 30
    assert all(row["value"] == simulate(row, row) for row in rows)
    for name in (0, 1):
        calls = [row["call"] for row in rows if row["process"] == name]
        assert calls == list(range(max(1, len(calls))))


def hold_a_trial(path, pipe):
    run(new_study(path), lambda *_: (pipe.send("running"), time.sleep(PATIENCE)), 1)


def test_a_live_owner_keeps_its_trial_and_a_dead_one_does_not(path, processes, start):
    ours, theirs = processes.Pipe()
    owner = start(hold_a_trial, path, theirs)
    theirs.close()
    assert ours.recv() == "running"
    study = new_study(path)
    assert run(study, budget=3)["status"].tolist() == ["pending", "done", "done"]
    owner.kill()
    owner.join()
    assert run(study, budget=3)["status"].tolist() == ["done"] * 3


def wait_for_the_lock(path, pipe):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    study = rb.Study.load(path)
    try:
        pipe.send("loaded")
        study.tell(0, 1.0)
    except KeyboardInterrupt:
        pipe.send("interrupted")


def test_ctrl_c_ends_a_wait_for_the_lock(path, processes, start):
    study = new_study(path)
    study.ask()
    ours, theirs = processes.Pipe()
    with study._ledger.change():
        waiter = start(wait_for_the_lock, path, theirs)
        theirs.close()
        assert ours.recv() == "loaded"
        time.sleep(0.3)
        os.kill(waiter.pid, signal.SIGINT)
        assert ours.poll(PATIENCE)
        assert ours.recv() == "interrupted"
    assert sql(path, "SELECT status FROM trials") == [("pending",)]
