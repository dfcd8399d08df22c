"""Outputs that are awkward in shape or size, over scenarios that their features describe fully."""

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._robust.grids import numbered, scattered
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Real

_CONTROL_STEPS = 40
_SECTION_LEVERAGE = np.array([37, 19, 7, 1])  # i³ - (i - 1)³, from the root to the tip
_DAY = np.linspace(0, 2 * np.pi, 30)
_DAY_SHAPES = np.stack([np.ones_like(_DAY), np.sin(_DAY), np.cos(_DAY)])
_SHORTAGE_PRICE = 4
_BEST_SETTINGS = (
    0.5461884, 0.4560895, 0.2609436, 0.4083176, 0.5733752, 0.2126584, 0.7247149,
    0.7134556, 0.2245162, 0.6860430, 0.3094332, 0.6218378, 0.2896502, 0.6168504,
    0.7737342, 0.7856461, 0.6033171, 0.2993682, 0.4352240, 0.3640796,
)  # fmt: skip


def delay() -> Problem:
    """Two gains that act one and two steps late. The squared error explodes when unstable."""
    return Problem(
        name="delay",
        space={"gain": Real(0, 1.2), "damping": Real(0, 0.8)},
        environment=scattered({"drift": (0.85, 1.05), "response": (0.7, 1.4)}, size=32, seed=11),
        risk=CVaR(tail=0.15),
        direction="minimize",
        noise_sd=0.0,
        best_design={"gain": 0.59277627, "damping": 0.13439662},
        _function=_squared_error,
    )


def decades() -> Problem:
    """The Goldstein-Price function with no logarithm, under small shifts of its inputs."""
    return Problem(
        name="decades",
        space={"x": Real(-2, 2), "y": Real(-2, 2)},
        environment=scattered({"x_shift": (-0.1, 0.1), "y_shift": (-0.1, 0.1)}, size=32, seed=12),
        risk=CVaR(tail=0.2),
        direction="minimize",
        noise_sd=0.0,
        best_design={"x": -0.011966929, "y": -0.9941043},
        _function=_goldstein_price,
    )


def beam() -> Problem:
    """A stepped cantilever's weight, plus a deflection that grows as one over each height cubed."""
    return Problem(
        name="beam",
        space=numbered("height", [Real(0.5, 5)] * len(_SECTION_LEVERAGE)),
        environment=scattered({"load": (0.5, 1.5), "stiffness": (0.8, 1.2)}, size=32, seed=15),
        risk=CVaR(tail=0.15),
        direction="minimize",
        noise_sd=0.02,
        best_design={
            "height1": 3.5937742,
            "height2": 3.0421858,
            "height3": 2.3701482,
            "height4": 1.45712,
        },
        _function=_weight_and_deflection,
    )


def curves() -> Problem:
    """A day's supply plan against 80 demand curves, each given as 30 correlated features."""
    generator = np.random.default_rng(17)
    swings = generator.normal(size=(80, 3)) * [2, 1.5, 1]
    demand = 10 + swings @ _DAY_SHAPES + generator.normal(scale=0.2, size=(80, len(_DAY)))
    periods = numbered("demand", list(demand.T))

    def cost(design: Design, days: Columns) -> np.ndarray:
        supply = _vector(design) @ _DAY_SHAPES
        shortage = (np.column_stack([days[period] for period in periods]) - supply).clip(min=0)
        return supply.mean() + _SHORTAGE_PRICE * shortage.mean(axis=1)

    return Problem(
        name="curves",
        space={"level": Real(6, 16), "morning": Real(-3, 3), "night": Real(-3, 3)},
        environment=Environment.from_table(periods),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.02,
        best_design={"level": 14.261062, "morning": -0.28087428, "night": 0.47156938},
        _function=cost,
    )


def many() -> Problem:
    """Twenty settings, of which five matter. Two disturbances move the ideal of each."""
    generator = np.random.default_rng(16)
    ideal = generator.uniform(0.2, 0.8, size=20)
    by_heat, by_wear = generator.normal(scale=0.12, size=(2, 20))
    importance = generator.permutation([10, 10, 7, 5, 4, *[0.2] * 15])

    def loss(design: Design, scenarios: Columns) -> np.ndarray:
        moved = ideal + np.outer(scenarios["heat"], by_heat) + np.outer(scenarios["wear"], by_wear)
        return np.log1p(np.square(_vector(design) - moved) @ importance)

    return Problem(
        name="many",
        space=numbered("setting", [Real(0, 1)] * len(ideal)),
        environment=scattered({"heat": (-1, 1), "wear": (-1, 1)}, size=32, seed=16),
        risk=CVaR(tail=0.2),
        direction="minimize",
        noise_sd=0.005,
        best_design=numbered("setting", _BEST_SETTINGS),
        _function=loss,
    )


def runaway() -> Problem:
    """A reactor's yield, which rises until the batch overheats. The scenario moves that edge."""
    return Problem(
        name="runaway",
        space={"temperature": Real(20, 120), "catalyst": Real(0, 5)},
        environment=scattered({"purity": (0.8, 1.2), "ambient": (-10, 10)}, size=64, seed=13),
        risk=CVaR(tail=0.1),
        direction="maximize",
        noise_sd=0.3,
        best_design={"temperature": 74.761006, "catalyst": 3.1279527},
        _function=_net_yield,
    )


def _vector(design: Design) -> np.ndarray:
    return np.array(list(design.values()))


def _squared_error(design: Design, plants: Columns) -> np.ndarray:
    errors = [np.ones_like(plants["drift"])] * 3
    for _ in range(_CONTROL_STEPS):
        push = design["gain"] * errors[-2] - design["damping"] * errors[-3]
        errors.append(plants["drift"] * errors[-1] - plants["response"] * push)
    return np.square(errors[3:]).sum(axis=0)


def _goldstein_price(design: Design, shifts: Columns) -> np.ndarray:
    x, y = design["x"] + shifts["x_shift"], design["y"] + shifts["y_shift"]
    # Each of the textbook's two factors is a quartic in one combination of x and y.
    u, v = x + y, 2 * x - 3 * y
    return (1 + (u + 1) ** 2 * (19 - 14 * u + 3 * u**2)) * (30 + v**2 * (18 - 16 * v + 3 * v**2))


def _weight_and_deflection(design: Design, scenarios: Columns) -> np.ndarray:
    heights = _vector(design)
    sag_per_load = _SECTION_LEVERAGE @ heights**-3.0 / scenarios["stiffness"]
    return heights.sum() + scenarios["load"] * sag_per_load


def _net_yield(design: Design, batches: Columns) -> np.ndarray:
    temperature, catalyst, purity = design["temperature"], design["catalyst"], batches["purity"]
    converted = -100 * np.expm1(-0.006 * temperature * (1 + catalyst) * purity)
    peak = temperature + batches["ambient"] + 10 * catalyst * purity
    return (converted - 3 * catalyst) * np.where(peak > 120, 0.3, 1.0)
