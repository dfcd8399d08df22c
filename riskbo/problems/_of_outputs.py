"""Made-up yields and costs that are formulas of a simulation's outputs.

All but `opamp` are kept out of all tuning, so that their scores are a fair test.
"""

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._problem import Columns, Design, Problem, Split, normal_rows, sobol_rows
from riskbo.risk import CVaR, Mean
from riskbo.study import Real

_SECOND_WIDTH_UM, _LOAD_PF, _SUPPLY_VOLTS = 60, 4, 1.8
_FITTED_MM, _PRESSED_MM, _STEEL_KG_PER_M3 = 40, 28, 7850

_EMPTY, _FULL, _STEPS_IN_STAGE = 0.1, 0.8, 12
_STORMS, _BURSTS, _STORM_STEPS, _STEP_SECONDS = 60, 3, 120, 180
_CATCHMENT_M2 = 150_000


def opamp() -> Problem:
    """A two-stage amplifier with five specs. Most designs meet them all in no part."""
    parts = {
        "bias": (1, 0.07),
        "oxide": (1, 0.06),
        "mobility": (1, 0.08),
        "kelvin": (315, 25),
        "mismatch": (0, 1),
    }
    split = Split(
        simulate=_opamp_figures,
        score=lambda run: _all_hold(
            run["gain_db"] >= 74,
            run["unity_mhz"] >= 20,
            run["phase"] >= 60,
            np.abs(run["offset_mv"]) <= 1.5,
            run["power_uw"] <= 300,
        ),
        formulas={
            "value": "gain_db >= 74 and unity_mhz >= 20 and phase >= 60"
            " and abs(offset_mv) <= 1.5 and power_uw <= 300"
        },
        output_ranges={"unity_mhz": (0, None), "power_uw": (0, None)},
    )
    return Problem(
        name="opamp",
        space={
            "first_ua": Real(2, 100, log=True),
            "second_ua": Real(20, 600, log=True),
            "width_um": Real(2, 200, log=True),
            "length_um": Real(0.2, 3, log=True),
            "miller_pf": Real(0.3, 6, log=True),
        },
        environment=normal_rows(parts, size=128, seed=41),
        risk=Mean(),
        direction="maximize",
        best_design={
            "first_ua": 3.3273382,
            "second_ua": 142.70504,
            "width_um": 66.179103,
            "length_um": 1.0578881,
            "miller_pf": 0.30000032,
        },
        _function=split.value,
        _split=split,
    )


def spring() -> Problem:
    """A valve spring that must press evenly, last, not surge, not close up, and fit its bore."""
    parts = {
        "wire_error_mm": (0, 0.015),
        "coil_error_mm": (0, 0.15),
        "free_error_mm": (0, 0.6),
        "shear_gpa": (79, 1.2),
        "endurance_mpa": (760, 35),
    }
    split = Split(
        simulate=_spring_figures,
        score=lambda run: _all_hold(
            np.abs(run["preload_n"] - 150) <= 18,
            run["stress_mpa"] <= run["endurance_mpa"],
            run["surge_hz"] >= 400,
            run["gap_mm"] >= 4,
            run["outer_mm"] <= 30,
        ),
        formulas={
            "value": "abs(preload_n - 150) <= 18 and stress_mpa <= endurance_mpa"
            " and surge_hz >= 400 and gap_mm >= 4 and outer_mm <= 30"
        },
        output_ranges=dict.fromkeys(("preload_n", "stress_mpa", "surge_hz"), (0, None)),
    )
    return Problem(
        name="spring",
        space={
            "wire_mm": Real(2, 4),
            "coil_mm": Real(15, 32),
            "coils": Real(3, 9),
            "free_mm": Real(44, 65),
        },
        environment=normal_rows(parts, size=128, seed=42),
        risk=Mean(),
        direction="maximize",
        best_design={
            "wire_mm": 3.5403423,
            "coil_mm": 26.008916,
            "coils": 4.531507,
            "free_mm": 47.738222,
        },
        _function=split.value,
        _split=split,
    )


def _all_hold(*specs: np.ndarray) -> np.ndarray:
    return np.all(specs, axis=0).astype(float)


def _opamp_figures(design: Design, parts: Columns) -> Columns:
    width, length = design["width_um"], design["length_um"]
    input_ua, output_ua = (design[name] * parts["bias"] for name in ("first_ua", "second_ua"))
    input_us = _microsiemens(input_ua / 2, width / length, parts)
    output_us = _microsiemens(output_ua, _SECOND_WIDTH_UM / length, parts)
    # In radians a microsecond, which is what µS over pF gives.
    crossover = input_us / (design["miller_pf"] * parts["oxide"])
    second_pole = output_us / (_LOAD_PF + 0.004 * width * length)
    lag = np.arctan2(crossover, second_pole) + np.arctan2(input_us, output_us)
    return {
        "gain_db": 20 * np.log10(50 * length**2 * (input_us / input_ua) * (output_us / output_ua)),
        "unity_mhz": crossover / (2 * np.pi),
        "phase": 90 - np.degrees(lag),
        "offset_mv": parts["mismatch"] * 6 / (width * length) ** 0.5,
        "power_uw": _SUPPLY_VOLTS * (input_ua + output_ua),
    }


def _microsiemens(microamps: np.ndarray, aspect: float, parts: Columns) -> np.ndarray:
    """A transistor's transconductance, at any level of inversion."""
    inversion = microamps / (0.4 * aspect * parts["mobility"])
    volts = 0.035 * parts["kelvin"] / 300
    return 2 * microamps / (volts * (1 + np.sqrt(1 + 4 * inversion)))


def _spring_figures(design: Design, parts: Columns) -> Columns:
    wire, coil, free = (
        design[f"{name}_mm"] + parts[f"{name}_error_mm"] for name in ("wire", "coil", "free")
    )
    coils, index = design["coils"], coil / wire
    newtons_per_mm = 1e3 * parts["shear_gpa"] * wire / (8 * index**3 * coils)
    curvature = (4 * index - 1) / (4 * index - 4) + 0.615 / index  # Wahl's factor
    pressed_n = newtons_per_mm * (free - _PRESSED_MM)
    metres_per_second = np.sqrt(1e9 * parts["shear_gpa"] / (2 * _STEEL_KG_PER_M3))
    return {
        "preload_n": newtons_per_mm * (free - _FITTED_MM),
        "stress_mpa": curvature * 8 * pressed_n * index / (np.pi * wire**2),
        "surge_hz": 1e3 * metres_per_second / (2 * np.pi * index * coil * coils),
        "gap_mm": _PRESSED_MM - (coils + 2) * wire,
        "outer_mm": coil + wire,
    }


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
        environment=sobol_rows(cells, size=64, seed=43),
        risk=CVaR(tail=0.1),
        direction="minimize",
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
