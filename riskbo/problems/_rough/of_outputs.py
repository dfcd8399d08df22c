"""Two costs that are formulas of a simulation's outputs. The numbers are made up.

Both are kept out of all tuning, so that their scores are a fair test.
"""

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._robust.grids import scattered
from riskbo.problems._robust.problem import Columns, Design, Problem, Split
from riskbo.risk import CVaR
from riskbo.study import Real

_EMPTY, _FULL, _STEPS_IN_STAGE = 0.1, 0.8, 12
_STORMS, _BURSTS, _STORM_STEPS, _STEP_SECONDS = 60, 3, 120, 180
_CATCHMENT_M2 = 150_000


def fast_charge() -> Problem:
    """Two currents that charge a cell. A cold one plates lithium, and a hot one trips its fuse."""
    cells = {
        "start_celsius": (15, 32),
        "resistance": (0.85, 1.3),
        "diffusion": (0.7, 1.2),
        "cooling": (0.7, 1.3),
    }
    split = Split(
        simulate=_charging,
        score=_charging_cost,
        formulas={
            "minutes": "60 * ((switch - 0.1) / first_c + (0.8 - switch) / second_c)",
            "value": "minutes + fade + 60 * (anode_mv < 0 or peak_celsius > 50)",
        },
        output_ranges={"fade": (0, None)},
    )
    return Problem(
        name="fast_charge",
        space={
            "first_c": Real(1, 5),
            "second_c": Real(0.5, 3),
            "switch": Real(0.2, 0.7),
            "coolant_celsius": Real(15, 45),
        },
        environment=scattered(cells, size=64, seed=43),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.0,
        best_design={
            "first_c": 3.004488,
            "second_c": 1.658885,
            "switch": 0.7,
            "coolant_celsius": 31.447552,
        },
        _function=split.value,
        _split=split,
    )


def storm_basin() -> Problem:
    """A basin that holds back storm water, for its price plus the harm of what it lets through.

    The outputs are only moderately smooth. They bend where the weir begins to spill and where
    another burst of rain becomes the worst, and a storm's bursts are not among its features.
    """
    generator = np.random.default_rng(44)
    rain_mm, hours = generator.lognormal(3.3, 0.3, _STORMS), generator.uniform(1, 4, _STORMS)
    peaks = hours * generator.uniform(0.15, 1, (_BURSTS, _STORMS))
    clock = (np.arange(_STORM_STEPS) * _STEP_SECONDS / 3600)[:, None, None]
    bursts = np.exp(-(((clock - peaks) / (0.15 * hours)) ** 2))
    shapes = (generator.uniform(0.5, 1.5, peaks.shape) * bursts).sum(axis=1)
    inflows_m3 = _CATCHMENT_M2 * rain_mm / 1000 * shapes / shapes.sum(axis=0)

    split = Split(
        simulate=lambda design, storms: _routed(design, inflows_m3[:, storms["storm"]]),
        score=_basin_cost,
        formulas={
            "price": "0.04 * area_m2 * (1 + 0.5 * crest_m) + 4 * weir_m",
            "flooding": "250 * max(peak_flow - 0.4, 0) + 400 * max(peak_depth - 2, 0)",
            "value": "price + flooding + 60 * last_depth + 150 * (1 - settled)",
        },
        output_ranges={
            **dict.fromkeys(("peak_flow", "peak_depth", "last_depth"), (0, None)),
            "settled": (0, 1),
        },
    )
    table = {"storm": np.arange(_STORMS), "rain_mm": rain_mm, "hours": hours}
    return Problem(
        name="storm_basin",
        space={
            "area_m2": Real(800, 6000, log=True),
            "outlet_m": Real(0.1, 0.8),
            "crest_m": Real(0.5, 2.5),
            "weir_m": Real(0.1, 4, log=True),
        },
        environment=Environment.from_table(table, features=["rain_mm", "hours"]),
        risk=CVaR(tail=0.15),
        direction="minimize",
        noise_sd=0.0,
        best_design={"area_m2": 2552.7149, "outlet_m": 0.28911984, "crest_m": 0.5, "weir_m": 0.1},
        _function=split.value,
        _split=split,
    )


def _charging(design: Design, cells: Columns) -> Columns:
    celsius = peak = cells["start_celsius"]
    fade, lowest = np.zeros(len(celsius)), np.full(len(celsius), np.inf)
    stages = (
        (design["first_c"], _EMPTY, design["switch"]),
        (design["second_c"], design["switch"], _FULL),
    )
    for current, start, end in stages:
        minutes = 60 * (end - start) / current / _STEPS_IN_STAGE
        for charge in np.linspace(start, end, _STEPS_IN_STAGE + 1)[1:]:
            ohmic = 2.5 * current**2 * cells["resistance"] * np.exp((25 - celsius) / 60)
            steady = design["coolant_celsius"] + ohmic / cells["cooling"]
            celsius = steady + (celsius - steady) * np.exp(-minutes * cells["cooling"] / 7)
            pace = np.exp((celsius - 25) / 22)  # of the reaction and of diffusion
            surface = charge + 0.06 * current / (cells["diffusion"] * pace)
            at_rest = 90 + 220 * np.exp(-6 * surface) - 90 * surface**4
            pushed = 52 * np.arcsinh(0.9 * current * cells["resistance"] / pace)
            lowest, peak = np.minimum(lowest, at_rest - pushed), np.maximum(peak, celsius)
            fade = fade + 0.06 * minutes * 2 ** ((celsius - 25) / 8)
    return {"anode_mv": lowest, "peak_celsius": peak, "fade": fade}


def _charging_cost(run: Columns) -> np.ndarray:
    hours = (run["switch"] - _EMPTY) / run["first_c"] + (_FULL - run["switch"]) / run["second_c"]
    return 60 * hours + run["fade"] + 60 * ((run["anode_mv"] < 0) | (run["peak_celsius"] > 50))


def _routed(design: Design, inflows_m3: np.ndarray) -> Columns:
    """The basin's level, step by step. Silt settles from the water while it is held."""
    area, opening = design["area_m2"], np.pi * design["outlet_m"] ** 2 / 4
    depth, silt, escaped, peak_flow, peak_depth = np.zeros((5, inflows_m3.shape[1]))
    for inflow in inflows_m3:
        depth, silt = depth + inflow / area, silt + inflow
        spill = 1.7 * design["weir_m"] * (depth - design["crest_m"]).clip(min=0) ** 1.5
        flow = np.minimum(
            0.6 * opening * np.sqrt(19.6 * depth) + spill, depth * area / _STEP_SECONDS
        )
        drop = flow * _STEP_SECONDS / area
        leaving = silt * drop / depth.clip(min=1e-12)
        peak_flow, peak_depth = np.maximum(peak_flow, flow), np.maximum(peak_depth, depth)
        silt = (silt - leaving) * np.exp(-2e-4 * _STEP_SECONDS / (depth + 0.3))
        depth, escaped = (depth - drop).clip(min=0), escaped + leaving
    settled = 1 - (escaped + silt) / inflows_m3.sum(axis=0)
    return {
        "peak_flow": peak_flow,
        "peak_depth": peak_depth,
        "last_depth": depth,
        "settled": settled,
    }


def _basin_cost(run: Columns) -> np.ndarray:
    price = 0.04 * run["area_m2"] * (1 + 0.5 * run["crest_m"]) + 4 * run["weir_m"]
    downstream, banks = (run["peak_flow"] - 0.4).clip(min=0), (run["peak_depth"] - 2).clip(min=0)
    return (
        price + 250 * downstream + 400 * banks + 60 * run["last_depth"] + 150 * (1 - run["settled"])
    )
