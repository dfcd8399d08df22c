"""Scenarios that differ in ways that their features show only in part, or not at all."""

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Real

_RECORDS, _MONTHS, _DROUGHT_MONTHS = 60, 36, 8
_DAYS, _PATIENTS = 100, 20


def reservoir() -> Problem:
    """A reservoir's capacity and promised supply, over 60 inflow records with two features."""
    return _reservoir("reservoir", features=["total", "driest"])


def weak() -> Problem:
    """The reservoir, with one feature that says almost nothing about droughts."""
    return _reservoir("weak", features=["wettest"])


def clinic() -> Problem:
    """Appointment lengths, in minutes. A scenario is a random seed, in a numeric column."""
    visits = np.array(
        [np.random.default_rng(seed).lognormal(2.3, 0.5, _PATIENTS) for seed in range(_DAYS)]
    )
    arch = np.sin(np.linspace(0, np.pi, _PATIENTS))

    def cost(design: Design, days: Columns) -> np.ndarray:
        overruns = visits[days["seed"]] - (design["slot"] + design["midday_extra"] * arch)
        waits, idle = _queue(overruns, start=0.0)
        return (waits + 3 * idle).mean(axis=1)

    return Problem(
        name="clinic",
        space={"slot": Real(6, 20), "midday_extra": Real(-4, 4)},
        environment=Environment.from_table({"seed": np.arange(_DAYS)}),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.0,
        best_design={"slot": 11.762533, "midday_extra": 4.0},
        _function=cost,
    )


def _reservoir(name: str, *, features: list[str]) -> Problem:
    from scipy.signal import lfilter

    shocks = np.random.default_rng(14).normal(scale=0.5, size=(_MONTHS, _RECORDS)).T
    inflow = 10 * np.exp(lfilter([1], [1, -0.7], shocks) - 0.25)
    spells = np.lib.stride_tricks.sliding_window_view(inflow, _DROUGHT_MONTHS, axis=1)
    table = {
        "record": np.arange(_RECORDS),
        "total": inflow.sum(axis=1),
        "driest": spells.sum(axis=2).min(axis=1),
        "wettest": inflow.max(axis=1),
    }

    def profit(design: Design, records: Columns) -> np.ndarray:
        capacity, supply = design["capacity"], design["supply"]
        _, unmet = _queue(inflow[records["record"]] - supply, start=capacity / 2, most=capacity)
        return _MONTHS * supply - 0.8 * capacity - 4 * unmet.sum(axis=1)

    return Problem(
        name=name,
        space={"capacity": Real(0, 100), "supply": Real(2, 12)},
        environment=Environment.from_table(table, features=features),
        risk=CVaR(tail=0.1),
        direction="maximize",
        noise_sd=0.0,
        best_design={"capacity": 41.429257, "supply": 5.8617113},
        _function=profit,
    )


def _queue(
    changes: np.ndarray, *, start: float, most: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """A level held between 0 and `most`, and how far it would have fallen below 0, by step."""
    unbounded, level = np.empty_like(changes), np.full(len(changes), start)
    for step, change in enumerate(changes.T):
        unbounded[:, step] = level + change
        level = unbounded[:, step].clip(0, most)
    return unbounded.clip(0, most), (-unbounded).clip(min=0)
