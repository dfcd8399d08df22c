"""Made-up problems that are awkward in the ways that real simulators are, looked up by name.

Their outputs blow up, span decades or fall off a cliff, or their scenarios differ in ways that the
features do not show.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from riskbo._checks import one_of
from riskbo.environment import Environment
from riskbo.problems import _applied, _held_out, _of_outputs
from riskbo.problems._papers import goldstein_price_function
from riskbo.problems._problem import Columns, Design, Problem, lognormal, numbered, sobol_rows
from riskbo.risk import CVaR, Mean, VaR
from riskbo.study import Limit, Real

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

_RECORDS, _MONTHS, _DROUGHT_MONTHS = 60, 36, 8
_DAYS, _PATIENTS = 100, 20

TUBE_SPACE = {"width": Real(20, 60), "height": Real(40, 120), "wall": Real(1.5, 5)}
TUBE_TOLERANCE_SD = {"width": 0.5, "height": 0.5, "wall": 0.12}

# The tube's.
_LENGTH_MM = 1000
_YOUNG_MPA = 70_000
_KG_PER_MM3 = 2.7e-6
_TIP_KG = 8
_DAMPING_RATIO = 0.15


def rough(name: str, *, split: bool = False) -> Problem:
    """A made-up problem whose output blows up, spans decades, or has kinks or cliffs.

    Args:
        name: "delay", "decades", "beam", "curves", "many", "reservoir", "weak", "clinic",
            "runaway", "tube", "dosing", "fishery", "radio_link", "web_service", "overbooking",
            "freeze_drying", "amplifier", "retaining_wall", "opamp", "spring", "fast_charge" or
            "storm_basin". The page on problems describes them.
        split: Whether the simulator returns its physical outputs, without noise, and leaves the
            value to the problem's `formulas`. The page says which problems can be split.
    """
    problem = _BUILDERS[one_of("name", name, _BUILDERS)]()
    if not split:
        return problem
    if problem._split is None:
        known = ", ".join(repr(each) for each, build in _BUILDERS.items() if build()._split)
        raise ValueError(f"{name!r} has no split form; leave out split, or take one of {known}.")
    return replace(
        problem,
        noise_sd=0.0,
        formulas=problem._split.formulas,
        output_ranges=problem._split.output_ranges,
        _function=problem._split.outputs_and_value,
        _add_noise=lognormal,
    )


def delay() -> Problem:
    """Two gains that act one and two steps late. The squared error explodes when unstable."""
    return Problem(
        name="delay",
        space={"gain": Real(0, 1.2), "damping": Real(0, 0.8)},
        environment=sobol_rows({"drift": (0.85, 1.05), "response": (0.7, 1.4)}, size=32, seed=11),
        risk=CVaR(tail=0.15),
        direction="minimize",
        best_design={"gain": 0.59277627, "damping": 0.13439662},
        _function=_squared_error,
    )


def decades() -> Problem:
    """The Goldstein-Price function with no logarithm, under small shifts of its inputs."""
    return Problem(
        name="decades",
        space={"x": Real(-2, 2), "y": Real(-2, 2)},
        environment=sobol_rows({"x_shift": (-0.1, 0.1), "y_shift": (-0.1, 0.1)}, size=32, seed=12),
        risk=CVaR(tail=0.2),
        direction="minimize",
        best_design={"x": -0.011966929, "y": -0.9941043},
        _function=lambda design, shifts: goldstein_price_function(
            design["x"] + shifts["x_shift"], design["y"] + shifts["y_shift"]
        ),
    )


def beam() -> Problem:
    """A stepped cantilever's weight, plus a deflection that grows as one over each height cubed."""
    return Problem(
        name="beam",
        space=numbered("height", [Real(0.5, 5)] * len(_SECTION_LEVERAGE)),
        environment=sobol_rows({"load": (0.5, 1.5), "stiffness": (0.8, 1.2)}, size=32, seed=15),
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
        environment=sobol_rows({"heat": (-1, 1), "wear": (-1, 1)}, size=32, seed=16),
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
        environment=sobol_rows({"purity": (0.8, 1.2), "ambient": (-10, 10)}, size=64, seed=13),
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


def _weight_and_deflection(design: Design, scenarios: Columns) -> np.ndarray:
    heights = _vector(design)
    sag_per_load = _SECTION_LEVERAGE @ heights**-3.0 / scenarios["stiffness"]
    return heights.sum() + scenarios["load"] * sag_per_load


def _net_yield(design: Design, batches: Columns) -> np.ndarray:
    temperature, catalyst, purity = design["temperature"], design["catalyst"], batches["purity"]
    converted = -100 * np.expm1(-0.006 * temperature * (1 + catalyst) * purity)
    peak = temperature + batches["ambient"] + 10 * catalyst * purity
    return (converted - 3 * catalyst) * np.where(peak > 120, 0.3, 1.0)


def reservoir() -> Problem:
    """A reservoir's capacity and promised supply, over 60 inflow records with two features."""
    return _reservoir("reservoir", features=["total", "driest"])


def weak() -> Problem:
    """The reservoir, with one feature that says almost nothing about droughts."""
    return _reservoir("weak", features=["wettest"])


def clinic() -> Problem:
    """Appointment lengths, in minutes. A scenario is a random seed, in a numeric column."""
    visits = np.array(
        [np.random.default_rng(seed).lognormal(2.3, 0.5, _PATIENTS) for seed in range(_DAYS)]
    )
    arch = np.sin(np.linspace(0, np.pi, _PATIENTS))

    def cost(design: Design, days: Columns) -> np.ndarray:
        overruns = visits[days["seed"]] - (design["slot"] + design["midday_extra"] * arch)
        waits, idle = _queue(overruns, start=0.0)
        return (waits + 3 * idle).mean(axis=1)

    return Problem(
        name="clinic",
        space={"slot": Real(6, 20), "midday_extra": Real(-4, 4)},
        environment=Environment.from_table({"seed": np.arange(_DAYS)}),
        risk=CVaR(tail=0.1),
        direction="minimize",
        best_design={"slot": 11.762533, "midday_extra": 4.0},
        _function=cost,
    )


def _reservoir(name: str, *, features: list[str]) -> Problem:
    shocks = np.random.default_rng(14).normal(scale=0.5, size=(_MONTHS, _RECORDS)).T
    inflow = 10 * np.exp(scipy.signal.lfilter([1], [1, -0.7], shocks) - 0.25)
    spells = np.lib.stride_tricks.sliding_window_view(inflow, _DROUGHT_MONTHS, axis=1)
    table = {
        "record": np.arange(_RECORDS),
        "total": inflow.sum(axis=1),
        "driest": spells.sum(axis=2).min(axis=1),
        "wettest": inflow.max(axis=1),
    }

    def profit(design: Design, records: Columns) -> np.ndarray:
        capacity, supply = design["capacity"], design["supply"]
        _, unmet = _queue(inflow[records["record"]] - supply, start=capacity / 2, most=capacity)
        return _MONTHS * supply - 0.8 * capacity - 4 * unmet.sum(axis=1)

    return Problem(
        name=name,
        space={"capacity": Real(0, 100), "supply": Real(2, 12)},
        environment=Environment.from_table(table, features=features),
        risk=CVaR(tail=0.1),
        direction="maximize",
        best_design={"capacity": 41.429257, "supply": 5.8617113},
        _function=profit,
    )


def _queue(
    changes: np.ndarray, *, start: float, most: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """A level held between 0 and `most`, and how far it would have fallen below 0, by step."""
    unbounded, level = np.empty_like(changes), np.full(len(changes), start)
    for step, change in enumerate(changes.T):
        unbounded[:, step] = level + change
        level = unbounded[:, step].clip(0, most)
    return unbounded.clip(0, most), (-unbounded).clip(min=0)


def tube() -> Problem:
    """The least deflection, under a limit on stress and a cap on cost.

    Each of the 64 scenarios holds a load and an offset for each dimension.
    """
    offsets = {f"{name}_offset": scipy.stats.norm(0, sd) for name, sd in TUBE_TOLERANCE_SD.items()}
    return Problem(
        name="tube",
        space=dict(TUBE_SPACE),
        environment=Environment.from_table(
            Environment.from_distributions(offsets | tube_loads()).to_frame()
        ),
        risk=CVaR(tail=0.1),
        direction="minimize",
        best_design={"width": 22.139146, "height": 103.05011, "wall": 1.5},
        constraints=(
            Limit("stress", upper=120, risk=VaR(tail=0.05)),
            Limit("cost", upper=8, risk=Mean()),
        ),
        _function=_as_built,
    )


def tube_loads() -> dict[str, Any]:
    """The distributions of the force at the tip, in N, and of its frequency, in rad/s."""
    return {"force": scipy.stats.gumbel_r(500, 70), "frequency": scipy.stats.uniform(20, 30)}


def tube_response(
    *, width: Any, height: Any, wall: Any, force: Any, frequency: Any
) -> dict[str, Any]:
    """The "deflection" (mm), "stress" (MPa) and "cost" of a tube as built. Arrays broadcast."""
    hole_width, hole_height = width - 2 * wall, height - 2 * wall
    second_moment = (width * height**3 - hole_width * hole_height**3) / 12
    kilograms = _KG_PER_MM3 * _LENGTH_MM * (width * height - hole_width * hole_height)
    newtons_per_mm = 3 * _YOUNG_MPA * second_moment / _LENGTH_MM**3
    # By Rayleigh's method, 24% of a cantilever's mass moves with its tip.
    tuning = frequency / np.sqrt(1000 * newtons_per_mm / (_TIP_KG + 0.24 * kilograms))
    amplified = force / np.hypot(1 - tuning**2, 2 * _DAMPING_RATIO * tuning)
    return {
        "deflection": amplified / newtons_per_mm,
        "stress": amplified * _LENGTH_MM * height / (2 * second_moment),
        "cost": 6 * kilograms + 0.02 * height,
    }


def _as_built(design: Design, scenarios: Columns) -> Columns:
    built = {name: size + scenarios[f"{name}_offset"] for name, size in design.items()}
    outputs = tube_response(**built, force=scenarios["force"], frequency=scenarios["frequency"])
    return {"value": outputs.pop("deflection"), **outputs}


_BUILDERS = {
    build.__name__: build
    for group in (
        (delay, decades, beam, curves, many, reservoir, weak, clinic, runaway, tube),
        (_applied.dosing, _applied.fishery, _applied.radio_link, _applied.web_service),
        (_held_out.overbooking, _held_out.freeze_drying, _held_out.amplifier),
        (_held_out.retaining_wall, _of_outputs.opamp, _of_outputs.spring),
        (_of_outputs.fast_charge, _of_outputs.storm_basin),
    )
    for build in group
}
