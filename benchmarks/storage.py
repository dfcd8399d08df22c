"""What workers gain, what storage costs, how long studies scale, and what a kill leaves."""

import math
import multiprocessing
import shutil
import sqlite3
import tempfile
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import torch
from distributed import Client, LocalCluster

import riskbo as rb
from benchmarks.common import CACHE, side_by_side
from benchmarks.runner import measured_once

WORKERS = 8
VERSION_1 = Path(__file__).parent.parent / "tests" / "study" / "storage" / "version1.db"
SPACE = {"x": rb.Real(0, 1), "y": rb.Real(0, 1)}


def new_study(storage=None, scenarios=30, **options):
    environment = rb.Environment(torch.linspace(0, 1, scenarios, dtype=torch.float64))
    return rb.Study(SPACE, environment, direction="maximize", seed=0, storage=storage, **options)


def new_file(folder):
    return folder / f"{uuid.uuid4().hex}.db"


def simulator(seconds):
    """A closure is sent by value, so that workers need not import this file, and torch."""

    def simulate(design, scenario):
        time.sleep(seconds)
        return math.sin(5 * design["x"] + 2 * scenario["w0"]) - (design["y"] - scenario["w0"]) ** 2

    return simulate


def workers(folder, trials, seconds):
    def run(**options):
        new_study(new_file(folder)).optimize(simulator(seconds), trials, progress=False, **options)

    with (
        LocalCluster(
            host="127.0.0.1", dashboard_address=None, n_workers=WORKERS, threads_per_worker=1
        ) as cluster,
        Client(cluster) as client,
    ):
        one, many = side_by_side(
            run,
            partial(run, executor=client.get_executor(), batch_size=WORKERS),
            rounds=1,
            clock=time.perf_counter,
        )
    return {"Seconds, one at a time": one, f"{WORKERS} Dask workers": many, "Sooner": one / many}


def overhead(folder, trials, each, rounds):
    """The two studies take turns trial by trial, and do the same sums, since their seed is one."""
    seconds, simulate = {"memory": 0.0, "file": 0.0}, simulator(each)
    for _ in range(rounds):
        studies = {"memory": new_study(), "file": new_study(new_file(folder))}
        for turn in range(trials):
            for name in sorted(studies, reverse=turn % 2 == 0):
                start = time.perf_counter()
                [trial] = studies[name].ask()
                studies[name].tell(trial, simulate(trial.design, trial.scenario))
                seconds[name] += (time.perf_counter() - start) / rounds
    memory, file = seconds.values()
    return {
        "Seconds in memory": memory,
        "With a file": file,
        "Added ms a trial": 1e3 * (file - memory) / trials,
    }


def opening(folder, counts, rounds):
    files, rng = [new_file(folder) for _ in counts], np.random.default_rng(0)
    for file, count in zip(files, counts, strict=True):
        study = new_study(file)
        results = {name: rng.random(count) for name in [*SPACE, "value"]}
        study.add(results | {"w0": rng.choice(study.environment.points[:, 0].numpy(), count)})
    jobs = [lambda file=file: rb.Study.load(file).to_frame() for file in files]
    few, many = side_by_side(*jobs, rounds=rounds)
    return {
        "Seconds": many,
        "Ratio to the shorter": many / few,
        "MB": files[1].stat().st_size / 1e6,
    }


def growth(folder, job, size, stored):
    def validate(size, stored):
        study = new_study(new_file(folder) if stored else None, scenarios=size)
        with ThreadPoolExecutor(2) as pool:
            study.validate(simulator(1e-3), {"x": 0.5, "y": 0.5}, executor=pool, progress=False)

    def optimize(size, stored):
        study = new_study(new_file(folder) if stored else None, strategy="random")
        study.optimize(simulator(0), size, progress=False)

    run = {"validate": validate, "optimize": optimize}[job]
    # Ten short runs against one long, so that both meet their share of garbage collection.
    ten, many = side_by_side(
        lambda: [run(size, stored) for _ in range(10)], partial(run, 10 * size, stored), rounds=3
    )
    return {"Seconds": ten / 10, "Ten times the runs": many, "Ratio": 10 * many / ten}


def kills(folder, count):
    """The kills are spread over the time that an update takes, and a little more."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["distributed", "botorch", "riskbo.study", __name__])

    def attempt(seconds):
        file = shutil.copyfile(VERSION_1, new_file(folder))
        ours, theirs = context.Pipe()
        process = context.Process(target=_update, args=(file, theirs))
        process.start()
        ours.recv()
        start = time.perf_counter()
        ours.poll(seconds)
        process.kill()
        taken = time.perf_counter() - start
        process.join()
        return _contents(file), taken

    old = _contents(shutil.copyfile(VERSION_1, new_file(folder)))
    whole = [attempt(None) for _ in range(5)]
    new, duration = whole[0][0], np.median([taken for _, taken in whole])
    found = Counter(
        "old" if contents == old else "new" if contents == new else "other"
        for contents, _ in map(attempt, np.linspace(0, 1.2 * duration, count))
    )
    return {
        "Old settings, whole": found["old"],
        "New settings, whole": found["new"],
        "Anything else": found["other"],
    }


def _update(file, pipe):
    study = rb.Study.load(file)
    space = study.space | {"a": rb.Real(0, 2), "dose": rb.Real(0, 5)}
    rows = [study.environment.scenario(row) for row in (2, 1, 0)]
    reordered = {name: [row[name] for row in rows] for name in rows[0]}
    environment = rb.Environment.from_table(reordered, weights="days", features=["wind"])
    pipe.send("starting")
    study.update(space=space, environment=environment, constraints=[], fill={"dose": 2})
    pipe.send("done")
    pipe.recv()


def _contents(file):
    rb.Study.load(file)
    with closing(sqlite3.connect(file)) as connection:
        return [line for line in connection.iterdump() if 'INTO "revisions"' not in line]


def on_disk(measure, *arguments):
    new_study().optimize(simulator(0), 8, progress=False)  # imports are no part of any figure
    CACHE.mkdir(exist_ok=True)  # the system's temporary folder may be in memory, not on a disk
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        return measure(Path(folder), *arguments)


SUITES = {
    "workers": measured_once(partial(on_disk, workers, 48, 2.0)),
    "overhead": measured_once(
        partial(on_disk, overhead), {"60 trials of 0 s": (60, 0, 2), "24 trials of 2 s": (24, 2, 1)}
    ),
    "opening": measured_once(partial(on_disk, opening, (1000, 10_000), 9)),
    "growth": measured_once(
        partial(on_disk, growth),
        {
            f"`{job}`, {size} runs, {'file' if stored else 'memory'}": (job, size, stored)
            for job, size in (("validate", 400), ("optimize", 300))
            for stored in (False, True)
        },
    ),
    "kills": measured_once(partial(on_disk, kills, 100)),
}
