"""The problems of the StoSOO and HOO-MB papers, as batched torch simulators."""

from riskbo.problems._search.braking import detect_brake
from riskbo.problems._search.chains import random_motion
from riskbo.problems._search.functions import conceptual_peak, garland, two_sine
from riskbo.problems._search.problem import SearchProblem
from riskbo.problems._search.regulator import lqr
from riskbo.problems._search.traffic import merging, ml_platoon, sl_platoon

__all__ = [
    "SearchProblem",
    "conceptual_peak",
    "detect_brake",
    "garland",
    "lqr",
    "merging",
    "ml_platoon",
    "random_motion",
    "sl_platoon",
    "two_sine",
]
