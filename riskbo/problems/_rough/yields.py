"""The share of parts that meet every spec. The numbers are made up.

The spring is kept out of all tuning.
"""

import numpy as np

from riskbo.problems._robust.grids import normally_scattered
from riskbo.problems._robust.problem import Columns, Design, Problem, Split
from riskbo.risk import Mean
from riskbo.study import Real

_SECOND_WIDTH_UM, _LOAD_PF, _SUPPLY_VOLTS = 60, 4, 1.8
_FITTED_MM, _PRESSED_MM, _STEEL_KG_PER_M3 = 40, 28, 7850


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
        environment=normally_scattered(parts, size=128, seed=41),
        risk=Mean(),
        direction="maximize",
        noise_sd=0.0,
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
        environment=normally_scattered(parts, size=128, seed=42),
        risk=Mean(),
        direction="maximize",
        noise_sd=0.0,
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
