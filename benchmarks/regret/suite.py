"""Which method runs on which problem, with how many seeds and trials."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks.regret import studies
from benchmarks.regret.protocol import Answer, Method
from riskbo import problems
from riskbo.problems import Problem

PAPER_PROBLEMS = (
    "branin",
    "goldstein_price",
    "hartmann_5_1",
    "hartmann_1_5",
    "yacht",
    "portfolio",
    "robot_pushing",
)
PROBLEMS = (*PAPER_PROBLEMS, "compromise", "solar_panel", "newsvendor", "cooling_plant", "staffing")
SLOW_PEER_PROBLEMS = ("branin", "solar_panel", "newsvendor")
ROUGH = ("delay", "decades", "beam", "curves", "many", "reservoir", "weak", "clinic", "runaway")
HELD_OUT = ("dosing", "fishery", "radio_link", "web_service")
DATA_FILES = {
    "yacht": "yacht_hydrodynamics.data",
    "portfolio": "portfolio_evaluations.csv",
    "deoxyfluorination": "deoxyfluorination.csv",
}
OPTUNA_RATIO_TARGET = 15


@cache
def load_problem(name: str, data: Path | None) -> Problem | None:
    """The problem; None if it needs a file that is not in the folder `data`."""
    if name in (*ROUGH, *HELD_OUT, "tube"):
        return problems.rough(name)
    if name not in DATA_FILES:
        return getattr(problems, name)()
    if data is None or not (data / DATA_FILES[name]).is_file():
        return None
    return getattr(problems, name)(data / DATA_FILES[name])


def budget(problem: Problem) -> int:
    return 40 if len(problem.space) <= 2 else 80


def _optuna_trials(problem: Problem) -> int:
    """Enough to decide the target where that is affordable, and well past its 10 random ones."""
    needed = OPTUNA_RATIO_TARGET * budget(problem) / len(problem.environment.weights)
    return min(max(math.ceil(needed), 30), 48)


@dataclass(frozen=True)
class Entry:
    """A method's place in the benchmark.

    Attributes:
        label: Its name in tables and figures.
        run: The method.
        problems: Where it runs by default.
        seeds: How many seeds it gets by default.
        trials: How many of its own trials it gets on a problem.
        quick_trials: The same in quick mode: enough to get past its first, blind trials.
        is_peer: Whether its results are independent of riskbo's methods, and so are kept.
    """

    label: str
    run: Method
    problems: tuple[str, ...] = PROBLEMS
    seeds: int = 20
    trials: Callable[[Problem], int] = budget
    quick_trials: int = 9
    is_peer: bool = False


def _study(strategy: str, batch_size: int = 1) -> Method:
    return partial(studies.run, strategy=strategy, batch_size=batch_size)


def _peer(label: str, module: str, **settings: Any) -> Entry:
    def run(problem: Problem, seed: int, trials: int) -> Iterator[Answer]:
        # Imported late, so that riskbo's own runs need no Optuna.
        return import_module(f"benchmarks.regret.peers.{module}").run(problem, seed, trials)

    return Entry(label, run, is_peer=True, **settings)


_slow_peer = partial(_peer, problems=SLOW_PEER_PROBLEMS, seeds=5)

METHODS = {
    "auto": Entry("riskbo", _study("auto")),
    "auto-8": Entry("riskbo, batches of 8", _study("auto", 8), ("hartmann_5_1",)),
    "ucb": Entry("CV-UCB", _study("ucb"), PAPER_PROBLEMS),
    "thompson": Entry("CV-TS", _study("thompson"), PAPER_PROBLEMS),
    "thompson-3": Entry("CV-TS, batches of 3", _study("thompson", 3), PAPER_PROBLEMS),
    "random": Entry("Random search", _study("random")),
    "botorch": _slow_peer("BoTorch's route", "botorch_route"),
    "rho-kg": _slow_peer("ρKG-apx", "rho_kg"),
    "optuna": _peer("Optuna", "optuna_gp", trials=_optuna_trials, quick_trials=11),
    "guess": _peer("A random design", "guess", trials=lambda problem: 10),
}
