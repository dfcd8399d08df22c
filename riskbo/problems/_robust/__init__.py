"""Design problems under uncertain conditions, each with its best risk."""

from riskbo.problems._robust.operations import cooling_plant, newsvendor, staffing
from riskbo.problems._robust.problem import Problem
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

__all__ = [
    "Problem",
    "branin",
    "compromise",
    "cooling_plant",
    "goldstein_price",
    "hartmann_1_5",
    "hartmann_5_1",
    "newsvendor",
    "portfolio",
    "robot_pushing",
    "solar_panel",
    "staffing",
    "two_bar_truss",
    "welded_beam",
    "yacht",
]
