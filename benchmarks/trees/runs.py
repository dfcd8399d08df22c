"""One search of one problem, judged by the true mean at its answer and kept on disk."""

import functools
import json
import math
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.common import CACHE
from riskbo import bandits, problems
from riskbo.bandits._partition import Box, Evaluator, race

FIRST_SEED = 1000  # the defaults were chosen on seeds below 100
JUDGING_RUNS = 50_000
SEMIMETRICS = {"12|x − y|": lambda h: 6 * 3.0**-h, "144|x − y|²": lambda h: 36 * 9.0**-h}

_FILE = CACHE / "trees.jsonl"


@functools.cache
def _finished() -> dict[str, Any]:
    lines = _FILE.read_text().splitlines() if _FILE.exists() else []
    return dict(map(json.loads, lines))


def remembered(measure: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(measure)
    def look_up(*args: Any, **options: Any) -> Any:
        key = json.dumps([measure.__name__, args, options], sort_keys=True)
        if key not in _finished():
            _finished()[key] = measure(*args, **options)
            CACHE.mkdir(exist_ok=True)
            with _FILE.open("a") as file:
                print(json.dumps([key, _finished()[key]]), file=file)
        return _finished()[key]

    return look_up


def seeds(count: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + count)


def mean_and_error(values: Sequence[float]) -> tuple[float, float]:
    return statistics.fmean(values), statistics.stdev(values) / math.sqrt(len(values))


def plus_minus(values: Sequence[float], digits: int = 4) -> str:
    mean, error = mean_and_error(values)
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def smart_sampling(simulate: Callable, bounds: Tensor, budget: int, seed: int) -> Tensor:
    """In the manner of PlasmaLab: as many random candidates as can be halved down to one."""
    box = Box(bounds)
    rounds = math.ceil(math.log2(budget / math.log2(budget)))
    candidates = np.random.default_rng(seed).random((budget // rounds, box.dimensions))
    evaluator = Evaluator(
        simulate, box, name="simulate", binary=False, max_batch_size=16_384, report=lambda _: None
    )
    return box.place([race(evaluator, candidates, budget)])[0]


@remembered
def search(
    name: str, settings: dict[str, Any], strategy: str, budget: int, seed: int, **options: Any
) -> dict[str, Any]:
    """`settings` go to the problem, and `options` to `maximize`."""
    problem = getattr(problems, name)(seed=seed, **settings)
    bounds = problem.bounds if name in ("two_sine", "garland") else problem.bounds.float()
    if "diameter" in options:
        options["diameter"] = SEMIMETRICS[options["diameter"]]
    start, cells = time.process_time(), {}
    if strategy == "smart":
        x = smart_sampling(problem.simulate, bounds, budget, seed)
    else:
        found = bandits.maximize(
            problem.simulate,
            bounds,
            budget=budget,
            strategy=strategy,
            seed=seed,
            max_batch_size=16_384,
            progress=False,
            **options,
        )
        x, cells = found.x, {"cells": len(found.cells), "depth": int(found.cells.depth.max())}
    seconds = time.process_time() - start
    # LQR's noise is tiny and its runs are long. Its regrets need float64.
    true = (
        problem.mean(x.double(), runs=200) if name == "lqr" else problem.mean(x, runs=JUDGING_RUNS)
    )
    return cells | {
        "true": float(true),
        "regret": problem.best_value - float(true),
        "distance": float(torch.dist(x.double(), problem.best_x)),
        "seconds": seconds,
    }


def over_seeds(
    field: str, count: int, name: str, strategy: str, budget: int, settings=None, **options: Any
) -> list[float]:
    runs = [search(name, settings or {}, strategy, budget, s, **options) for s in seeds(count)]
    return [run[field] for run in runs]
