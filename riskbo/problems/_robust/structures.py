"""Two textbook structures, sized under uncertain loads, with limits on other outputs."""

import numpy as np

from riskbo.problems._robust.grids import grid, normal_quantiles
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR, VaR
from riskbo.study import Limit, LinearConstraint, Real

_HALF_SPAN_MM = 750.0
_STEEL_MPA = 210_000.0

_YOUNG_PSI = 30e6
_SHEAR_PSI = 12e6


def two_bar_truss() -> Problem:
    """The lightest pair of tubes that neither yields nor buckles in 95% of 40 conditions.

    The design is the tubes' diameter and the truss's height, in mm; the load (kN) and the
    wall's thickness (mm) vary. The outputs are "value", the steel's volume in litres,
    "stress" in MPa, and "buckling", the load as a share of the load that buckles a tube.
    """
    chance = VaR(tail=0.05)
    return Problem(
        name="two_bar_truss",
        space={"diameter": Real(20, 80), "height": Real(200, 1000)},
        environment=grid(
            {"load": 150 + 15 * normal_quantiles(8), "wall": 2.5 + 0.1 * normal_quantiles(5)}
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.0,
        best_design={"diameter": 40.69876916, "height": 717.0856097},
        constraints=(
            Limit("stress", upper=400, risk=chance),
            Limit("buckling", upper=1, risk=chance),
        ),
        _function=_truss,
    )


def welded_beam() -> Problem:
    """The cheapest welded cantilever that holds in the worst 10% of 30 conditions.

    The design is the weld's size and length and the bar's height and width, in inches; the
    load (lb) and the overhang (in) vary. The outputs are "value", the cost in dollars,
    "shear" in the weld and "bending" in the bar, in ksi, and "buckling", the load as a
    share of the load that buckles the bar. The weld may be no wider than the bar.
    """
    return Problem(
        name="welded_beam",
        space={
            "weld_size": Real(0.15, 0.6),
            "weld_length": Real(2, 10),
            "height": Real(5, 10),
            "width": Real(0.15, 0.6),
        },
        environment=grid(
            {"load": 6000 + 600 * normal_quantiles(6), "overhang": 14 + 0.5 * normal_quantiles(5)}
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.0,
        best_design={
            "weld_size": 0.25541117,
            "weld_length": 6.6483992,
            "height": 8.7454473,
            "width": 0.25541117,
        },
        constraints=(
            Limit("shear", upper=13.6),
            Limit("bending", upper=30),
            Limit("buckling", upper=1),
            LinearConstraint({"weld_size": 1, "width": -1}, upper=0),
        ),
        _function=_beam,
    )


def _truss(design: Design, scenarios: Columns) -> Columns:
    diameter, height, wall = design["diameter"], design["height"], scenarios["wall"]
    length = np.hypot(_HALF_SPAN_MM, height)
    section = np.pi * diameter * wall
    stress = 1000 * scenarios["load"] * length / (2 * height * section)
    euler_stress = np.pi**2 * _STEEL_MPA * (diameter**2 + wall**2) / (8 * length**2)
    return {"value": 2e-6 * section * length, "stress": stress, "buckling": stress / euler_stress}


def _beam(design: Design, scenarios: Columns) -> Columns:
    size, length = design["weld_size"], design["weld_length"]
    height, width = design["height"], design["width"]
    load, overhang = scenarios["load"], scenarios["overhang"]

    throat = np.sqrt(2) * size * length
    radius = np.hypot(length, size + height) / 2
    polar_moment = throat * (length**2 / 12 + (size + height) ** 2 / 4)
    direct = load / throat
    twisting = load * (overhang + length / 2) * radius / polar_moment
    shear = np.sqrt(direct**2 + direct * twisting * length / radius + twisting**2)

    stiffness = np.sqrt(_YOUNG_PSI * _SHEAR_PSI) * height * width**3 / 6
    load_on_top = 1 - height / (2 * overhang) * np.sqrt(_YOUNG_PSI / (4 * _SHEAR_PSI))
    return {
        "value": 1.10471 * size**2 * length + 0.04811 * height * width * (overhang + length),
        "shear": shear / 1000,
        "bending": 6 * load * overhang / (width * height**2) / 1000,
        "buckling": load * overhang**2 / (4.013 * stiffness * load_on_top),
    }
