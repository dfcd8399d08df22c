"""Benchmark problems with known optima."""

from riskbo.problems._engineering import (
    cooling_plant,
    deoxyfluorination,
    newsvendor,
    solar_panel,
    staffing,
    two_bar_truss,
    welded_beam,
)
from riskbo.problems._markov_chains import (
    detect_brake,
    merging,
    ml_platoon,
    random_motion,
    sl_platoon,
)
from riskbo.problems._papers import (
    branin,
    compromise,
    goldstein_price,
    hartmann_1_5,
    hartmann_5_1,
    portfolio,
    robot_pushing,
    yacht,
)
from riskbo.problems._populations import (
    bit_cell,
    cantilever,
    dryer,
    four_ways,
    oscillator,
    short_column,
)
from riskbo.problems._problem import Problem
from riskbo.problems._rough import rough
from riskbo.problems._search_functions import SearchProblem, conceptual_peak, garland, lqr, two_sine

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
