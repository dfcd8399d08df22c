"""What the benchmarks share: data files, timing and memory."""

import functools
import json
import multiprocessing
import os
import platform
import re
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import torch

DOCS = Path(__file__).parent.parent / "docs"
T = TypeVar("T")
CACHE = Path(__file__).parent / ".cache"


class MissingData(FileNotFoundError):
    """A run needs a file that is not part of the project. The runner skips it."""


def data_file(name: str) -> Path:
    path = Path(os.environ.get("RISKBO_DATA", ""), name)
    if not path.exists():
        raise MissingData(f"put {name} in the folder that --data or RISKBO_DATA names.")
    return path


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    return (
        f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"torch {torch.__version__}"
    )


def side_by_side(
    *jobs: Callable[[], object], rounds: int, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each job's median seconds. Jobs take turns, so that other load falls on all alike."""
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, record in zip(jobs, seconds, strict=True):
            start = clock()
            job()
            record.append(clock() - start)
    return [statistics.median(record) for record in seconds]


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_fresh_process(function: Callable[..., T], *arguments: object) -> T:
    """For `peak_gigabytes`, which never falls within one process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep a slow function's JSON results on disk, by its arguments. It is for problems' truths."""

    @functools.cache
    def look_up(*arguments: object) -> Any:
        name = "-".join(map(str, [function.__module__, function.__name__, *arguments]))
        path = CACHE / f"{name}.json"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            path.write_text(json.dumps(function(*arguments)))
        return json.loads(path.read_text())

    return look_up
