"""Invented planning problems that are awkward for a smooth model. Their numbers are made up."""

import numpy as np

from riskbo.problems._robust.grids import grid, normal_quantiles, numbered
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Choice, Integer, Real

_UNIT_COST = 3.0

# For each kind of chiller: its hourly rent, and how much of evaporation's cooling it gets.
_CHILLERS = {"air": (3.0, 0.0), "hybrid": (4.0, 0.6), "water": (5.0, 1.0)}

_SHIFTS = np.arange(1, 11)
_BEST_STAFF = (
    5.0351484, 6.7344698, 6.9460075, 6.7072065, 6.7592179,
    6.8517747, 6.6449578, 6.1490313, 5.3526940, 3.9444653,
)  # fmt: skip


def newsvendor() -> Problem:
    """Set a price and buy stock before demand is known. Profit has a kink where they meet."""
    return Problem(
        name="newsvendor",
        space={"price": Real(4, 12), "stock": Real(0, 150)},
        environment=grid({"market": 100 * np.exp(0.35 * normal_quantiles(30))}),
        risk=CVaR(tail=0.1),
        direction="maximize",
        noise_sd=2.0,
        best_design={"price": 7.58205036, "stock": 41.40442062},
        _function=_profit,
    )


def cooling_plant() -> Problem:
    """Choose a kind of chiller, their number and a setpoint, for the least hourly cost."""
    return Problem(
        name="cooling_plant",
        space={"kind": Choice(list(_CHILLERS)), "chillers": Integer(1, 8), "setpoint": Real(4, 14)},
        environment=grid(
            {"temperature": np.linspace(12, 40, 8), "humidity": np.linspace(0.2, 0.8, 4)},
            weight=lambda day: np.exp(-(((day["temperature"] - 22) / 10) ** 2)),
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.5,
        best_design={"kind": "air", "chillers": 5, "setpoint": 7.241052},
        _function=_cooling_cost,
    )


def staffing() -> Problem:
    """Staff ten shifts for a rush of unknown time and size, at the least cost. It is convex."""
    return Problem(
        name="staffing",
        space=numbered("shift", [Real(0, 10)] * len(_SHIFTS)),
        environment=grid(
            {"rush_time": np.linspace(2, 9, 8), "rush_size": np.linspace(1.5, 6, 4)},
            weight=lambda day: np.exp(-(((day["rush_time"] - 4) / 4) ** 2)) / day["rush_size"],
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.2,
        best_design=numbered("shift", _BEST_STAFF),
        _function=_staffing_cost,
    )


def _profit(design: Design, scenarios: Columns) -> np.ndarray:
    demand = scenarios["market"] * (2 - design["price"] / 6)
    return design["price"] * np.minimum(design["stock"], demand) - _UNIT_COST * design["stock"]


def _cooling_cost(design: Design, scenarios: Columns) -> np.ndarray:
    rent, evaporation = _CHILLERS[design["kind"]]
    temperature, setpoint = scenarios["temperature"], design["setpoint"]
    load = 400 + 25 * (temperature - 20)
    lift = temperature + 20 - 18 * evaporation * (1 - scenarios["humidity"]) - setpoint
    compressors = load * lift / (0.5 * (273 + setpoint))
    fans = load * 0.001 * (setpoint - 2) ** 2  # warmer water needs more air
    capacity = design["chillers"] * 200 * (1 - 0.01 * (lift - 30))
    unmet = 40 * np.logaddexp(0, (load - capacity) / 40)
    return rent * design["chillers"] + 0.15 * (compressors + fans) + 0.1 * unmet


def _staffing_cost(design: Design, scenarios: Columns) -> np.ndarray:
    staff = np.array(list(design.values()))
    rush = np.exp(-(((_SHIFTS - scenarios["rush_time"][:, None]) / 2) ** 2))
    queues = np.logaddexp(0, 3 + scenarios["rush_size"][:, None] * rush - staff)
    return staff.sum() + (queues**2).sum(-1)
