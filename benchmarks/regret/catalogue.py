"""The problems of the benchmark: their groups, budgets, seeds and yardsticks."""

from functools import cache
from pathlib import Path

from riskbo import problems
from riskbo.problems import Problem

PAPER_PROBLEMS = (
    "branin",
    "goldstein_price",
    "hartmann_5_1",
    "hartmann_1_5",
    "yacht",
    "portfolio",
    "robot_pushing",
)
CLASSIC = (*PAPER_PROBLEMS, "compromise", "solar_panel", "newsvendor", "cooling_plant", "staffing")
ROUGH = ("delay", "decades", "beam", "curves", "many", "reservoir", "weak", "clinic", "runaway")
APPLIED = ("dosing", "fishery", "radio_link", "web_service")
HELD_OUT = ("overbooking", "freeze_drying", "amplifier", "retaining_wall")
TUBE, REACTIONS = "tube", "deoxyfluorination"
PROBLEMS = (*ROUGH, TUBE, REACTIONS, *APPLIED, *HELD_OUT, *CLASSIC)
GROUPS = {"rough": ROUGH, "applied": APPLIED, "held-out": HELD_OUT, "classic": CLASSIC}

# On these, a run of "auto" goes on to LONGER times its budget.
CONTINUED, LONGER = ("reservoir", "weak", "clinic", "runaway"), 3

_BY_BUDGET = {
    40: (
        *("branin", "goldstein_price", "hartmann_1_5", "solar_panel", "newsvendor"),
        *("delay", "decades", "reservoir", "runaway", "fishery", "overbooking"),
    ),
    60: ("curves", "weak", TUBE, "dosing", "freeze_drying"),
    120: ("retaining_wall",),
    160: ("many",),
}
BUDGETS = dict.fromkeys(PROBLEMS, 80) | {
    name: budget for budget, names in _BY_BUDGET.items() for name in names
}

# The regret of the design that beats 90% of 1,000 random ones. A test recomputes it.
GOOD_GUESS = {
    "delay": 0.8612,
    "decades": 414.1,
    "beam": 2.058,
    "curves": 0.8368,
    "many": 0.9284,
    "reservoir": 14.05,
    "weak": 14.05,
    "clinic": 2.174,
    "runaway": 8.571,
    "dosing": 2.918,
    "fishery": 329.7,
    "radio_link": 196.9,
    "web_service": 39.32,
    "overbooking": 531.5,
    "freeze_drying": 41.53,
    "amplifier": 6.095,
    "retaining_wall": 1107.0,
}

DATA_FILES = {
    "yacht": "yacht_hydrodynamics.data",
    "portfolio": "portfolio_evaluations.csv",
    REACTIONS: "deoxyfluorination.csv",
}


def seeds(name: str, count: int) -> range:
    """The seeds that are published, and so never tuned on."""
    first = 0 if name in CLASSIC else 1000
    return range(first, first + count)


def lacks_data(name: str, data: Path | None) -> bool:
    return name in DATA_FILES and not (data and (data / DATA_FILES[name]).is_file())


@cache
def load_problem(name: str, data: Path | None) -> Problem:
    if name in DATA_FILES:
        return getattr(problems, name)(data / DATA_FILES[name])
    is_rough = name in (*ROUGH, *APPLIED, *HELD_OUT, TUBE)
    return problems.rough(name) if is_rough else getattr(problems, name)()
