"""Which method runs on which problem, with how many seeds and trials."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from benchmarks.regret import studies
from benchmarks.regret.catalogue import BUDGETS, CLASSIC, PAPER_PROBLEMS, PROBLEMS
from benchmarks.regret.protocol import Answer, Method
from riskbo.problems import Problem

_SLOW_PEER_PROBLEMS = ("branin", "solar_panel", "newsvendor")
_OPTUNA_RUNS_PER_TRIAL = 15


def budget(problem: Problem) -> int:
    return BUDGETS[problem.name]


def _optuna_trials(problem: Problem) -> int:
    """Far more simulator runs than riskbo where affordable, and well past its 10 random trials."""
    needed = _OPTUNA_RUNS_PER_TRIAL * budget(problem) / len(problem.environment.weights)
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
        is_peer: Whether its results are independent of riskbo's methods, and so outlive them.
    """

    label: str
    run: Method
    problems: tuple[str, ...] = CLASSIC
    seeds: int = 20
    trials: Callable[[Problem], int] = budget
    quick_trials: int = 9
    is_peer: bool = False


def _study(strategy: str, *, batch_size: int = 1, quarters: tuple[int, ...] = (4,)) -> Method:
    """Recommending is slow, so it is done only at those `quarters` of the budget that are shown."""
    return partial(studies.run, strategy=strategy, batch_size=batch_size, quarters=quarters)


def _peer(label: str, module: str, **settings: Any) -> Entry:
    def run(problem: Problem, seed: int, trials: int) -> Iterator[Answer]:
        # Imported late, so that riskbo's own runs need no Optuna.
        return import_module(f"benchmarks.regret.peers.{module}").run(problem, seed, trials)

    return Entry(label, run, is_peer=True, **settings)


_slow_peer = partial(_peer, problems=_SLOW_PEER_PROBLEMS, seeds=5)

METHODS = {
    "auto": Entry("riskbo", _study("auto", quarters=(1, 4)), PROBLEMS),
    "auto-8": Entry("riskbo, batches of 8", _study("auto", batch_size=8), ("hartmann_5_1",)),
    "ucb": Entry("CV-UCB", _study("ucb", quarters=(1, 4)), PAPER_PROBLEMS),
    "thompson": Entry("CV-TS", _study("thompson"), PAPER_PROBLEMS),
    "thompson-3": Entry(
        "CV-TS, batches of 3", _study("thompson", batch_size=3, quarters=(3, 4)), PAPER_PROBLEMS
    ),
    "random": Entry("Random search", _study("random")),
    "botorch": _slow_peer("BoTorch's route", "botorch_route"),
    "rho-kg": _slow_peer("ρKG-apx", "rho_kg"),
    "optuna": _peer("Optuna", "optuna_gp", trials=_optuna_trials, quick_trials=11),
    "guess": _peer("A random design", "guess", trials=lambda problem: 10),
}
