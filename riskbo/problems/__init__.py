"""Benchmark problems with known optima."""

from riskbo.problems._populations import (
    bit_cell,
    cantilever,
    dryer,
    four_ways,
    oscillator,
    short_column,
)
from riskbo.problems._robust.operations import cooling_plant, newsvendor, staffing
from riskbo.problems._robust.problem import Problem
from riskbo.problems._robust.reactions import deoxyfluorination
from riskbo.problems._robust.robot import robot_pushing
from riskbo.problems._robust.solar import solar_panel
from riskbo.problems._robust.structures import two_bar_truss, welded_beam
from riskbo.problems._robust.surrogates import portfolio, yacht
from riskbo.problems._robust.synthetic import (
    branin,
    compromise,
    goldstein_price,
    hartmann_1_5,
    hartmann_5_1,
)
from riskbo.problems._rough import rough
from riskbo.problems._search.braking import detect_brake
from riskbo.problems._search.chains import random_motion
from riskbo.problems._search.functions import conceptual_peak, garland, two_sine
from riskbo.problems._search.problem import SearchProblem
from riskbo.problems._search.regulator import lqr
from riskbo.problems._search.traffic import merging, ml_platoon, sl_platoon

__all__ = [
    "Problem",
    "SearchProblem",
    "bit_cell",
    "branin",
    "cantilever",
    "compromise",
    "conceptual_peak",
    "cooling_plant",
    "deoxyfluorination",
    "detect_brake",
    "dryer",
    "four_ways",
    "garland",
    "goldstein_price",
    "hartmann_1_5",
    "hartmann_5_1",
    "lqr",
    "merging",
    "ml_platoon",
    "newsvendor",
    "oscillator",
    "portfolio",
    "random_motion",
    "robot_pushing",
    "rough",
    "short_column",
    "sl_platoon",
    "solar_panel",
    "staffing",
    "two_bar_truss",
    "two_sine",
    "welded_beam",
    "yacht",
]
