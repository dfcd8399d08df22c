"""The problems of Nguyen et al. (2021): test functions, models of data, and a robot."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import scipy

from riskbo._checks import optional_module
from riskbo.problems._problem import (
    Columns,
    Design,
    Problem,
    gaussian_weights,
    grid,
    numbered,
    unit_cube_problem,
)
from riskbo.risk import CVaR
from riskbo.study import Real

_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_SHARPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)

# The robot's.
_GOAL = (3.0, 2.0)
_TIME_STEP = 0.01
_SPEED = 5.0
_GAIN = 3.6
_COASTING_STEPS = 100


def branin() -> Problem:
    """Branin-Hoo, negated and rescaled: 1 design variable, 30 scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "branin",
        _branin,
        best_design={"x": 0.274688804},
        axes={"w": np.linspace(0, 1, 30)},
        noise_sd=0.1,
    )


def goldstein_price() -> Problem:
    """Minus the log of Goldstein-Price: 1 design variable, 50 scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "goldstein_price",
        lambda inputs: 8.693 - np.log(goldstein_price_function(*(4 * inputs - 2).T)),
        best_design={"x": 0.801553746},
        axes={"w": np.linspace(0, 1, 50)},
        noise_sd=0.1,
    )


def hartmann_5_1() -> Problem:
    """Hartmann-6 with its last input as 15 weighted scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "hartmann_5_1",
        _rescaled_hartmann,
        best_design=numbered("x", [0.191133, 0.152342, 0.495375, 0.268202, 0.316566]),
        axes={"w": np.linspace(0.3, 0.7, 15)},
        bell_width=0.2,
        noise_sd=0.1,
    )


def hartmann_1_5() -> Problem:
    """Hartmann-6 with its last five inputs as 243 weighted scenarios (Nguyen et al., 2021)."""
    return unit_cube_problem(
        "hartmann_1_5",
        _rescaled_hartmann,
        best_design={"x": 0.254506},
        axes=numbered("w", [[0.3, 0.5, 0.7]] * 5),
        bell_width=0.2,
        noise_sd=0.01,
    )


def compromise() -> Problem:
    """Hartmann-6 with its last input free over 30 scenarios: the best design is on no peak."""
    return unit_cube_problem(
        "compromise",
        _hartmann,
        best_design=numbered("x", [0.3515048, 0.5598755, 0.6247503, 0.397573, 0.2951923]),
        axes={"w": np.linspace(0, 1, 30)},
        noise_sd=0.01,
    )


def _branin(inputs: np.ndarray) -> np.ndarray:
    a, b = 15 * inputs[:, 0] - 5, 15 * inputs[:, 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return -(valley**2 + (10 - 10 / (8 * np.pi)) * np.cos(a) - 44.81) / 51.95


def goldstein_price_function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    # Each of the textbook's two factors is a quartic in one combination of x and y.
    u, v = x + y, 2 * x - 3 * y
    return (1 + (u + 1) ** 2 * (19 - 14 * u + 3 * u**2)) * (30 + v**2 * (18 - 16 * v + 3 * v**2))


def _hartmann(inputs: np.ndarray) -> np.ndarray:
    """Minus the standard function, so that its peaks are positive."""
    distances = (_HARTMANN_SHARPNESS * (inputs[:, None] - _HARTMANN_CENTRES) ** 2).sum(-1)
    return np.exp(-distances) @ _HARTMANN_HEIGHTS


def _rescaled_hartmann(inputs: np.ndarray) -> np.ndarray:
    return 10 * (2.58 + _hartmann(inputs)) / 1.94


def yacht(path: str | os.PathLike[str]) -> Problem:
    """A hull with the least resistance over 15 speeds (Nguyen et al., 2021).

    Args:
        path: `yacht_hydrodynamics.data`, the Yacht Hydrodynamics data set of the UCI
            Machine Learning Repository (CC BY 4.0). riskbo does not ship it.
    """
    table = _read(path, shape=(308, 7), kind="the UCI file yacht_hydrodynamics.data")
    inputs, resistance = table[:, :6], table[:, 6]
    # The paper's own hyperparameters. A refit would be another problem, with another optimum.
    function = _negated_mean(
        (inputs - inputs.min(0)) / np.ptp(inputs, axis=0),
        (resistance - resistance.mean()) / resistance.std(),
        lengthscales=[9.35893041, 10.43829134, 12.18593558, 8703.0148, 2.36916150, 2.09000715],
        variance=146.41676169,
        noise=1.05635453e-4,
        mean=13.37917662,
    )
    return unit_cube_problem(
        "yacht",
        function,
        best_design={
            "buoyancy_centre": 0.35521,
            "prismatic": 1.0,
            "length_displacement": 0.0,
            "beam_draught": 0.0,
            "length_beam": 0.858596,
        },
        axes={"froude": np.linspace(0, 1, 15)},
        tail=0.3,
        noise_sd=0.01,
    )


def portfolio(path: str | os.PathLike[str]) -> Problem:
    """A trading policy's return over 25 market conditions (Cakmak et al., 2020).

    Args:
        path: A CSV file of the 3,000 back-tests: a header, five inputs on [0, 1], and minus
            the return. riskbo does not ship it; the page on problems says how to make it.
    """
    table = _read(path, shape=(3000, 6), kind="the CSV file of 3,000 back-tests", csv=True)
    function = _negated_mean(
        table[:, :5],
        table[:, 5],
        lengthscales=[0.2472, 37.90, 0.2230, 0.3385, 1.814],
        variance=4906,
        noise=0.1681,
        mean=-15.25,
    )
    levels = np.linspace(0.25, 0.75, 5)
    return unit_cube_problem(
        "portfolio",
        function,
        best_design={"risk_aversion": 0.0, "trade_aversion": 1.0, "holding_cost": 0.081982},
        axes={"bid_ask_spread": levels, "borrow_cost": levels},
        bell_width=0.15,
        tail=0.2,
        noise_sd=0.01,
    )


def _read(
    path: str | os.PathLike[str], *, shape: tuple[int, int], kind: str, csv: bool = False
) -> np.ndarray:
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}; pass the path of {kind}.")
    try:
        table = np.loadtxt(path, delimiter="," if csv else None, skiprows=int(csv))
    except ValueError as error:
        raise ValueError(f"{path} is no table of numbers ({error}); pass {kind}.") from error
    if table.shape != shape or not np.isfinite(table).all():
        raise ValueError(
            f"{path} has shape {table.shape}, and must hold {shape[0]} x {shape[1]} finite "
            f"numbers; pass {kind}."
        )
    return table


def _negated_mean(
    inputs: np.ndarray,
    targets: np.ndarray,
    *,
    lengthscales: Sequence[float],
    variance: float,
    noise: float,
    mean: float,
) -> Callable[[np.ndarray], np.ndarray]:
    """Minus the posterior mean under a squared-exponential kernel."""
    scaled = inputs / lengthscales

    def kernel(points: np.ndarray) -> np.ndarray:
        return variance * np.exp(
            -scipy.spatial.distance.cdist(points / lengthscales, scaled, "sqeuclidean") / 2
        )

    factor = scipy.linalg.cho_factor(kernel(inputs) + noise * np.eye(len(inputs)))
    coefficients = scipy.linalg.cho_solve(factor, targets - mean)
    return lambda points: -(mean + kernel(points) @ coefficients)


def robot_pushing() -> Problem:
    """Push a disc to the point (3, 2), under 64 errors in the hand's start. Needs pymunk.

    The outcome is minus the distance left. The physics follows Wang and Jegelka (2017).
    `best_design` is the best that is known, so a regret may be slightly negative.
    """
    pymunk = optional_module("pymunk", extra="problems")

    def outcomes(design: Design, scenarios: Columns) -> np.ndarray:
        starts = zip(design["x"] + scenarios["dx"], design["y"] + scenarios["dy"], strict=True)
        ends = [push(pymunk, x, y, design["duration"]) for x, y in starts]
        return -np.linalg.norm(np.array(ends) - _GOAL, axis=-1)

    errors = np.linspace(-1, 1, 8)
    return Problem(
        name="robot_pushing",
        space={"x": Real(-5, 5), "y": Real(-5, 5), "duration": Real(1, 30)},
        environment=grid(
            {"dx": errors, "dy": errors}, weight=gaussian_weights(centre=0, width=0.4)
        ),
        risk=CVaR(tail=0.1),
        direction="maximize",
        best_design={"x": -5.0, "y": -3.375, "duration": 22.55},
        _function=outcomes,
    )


def push(pymunk: ModuleType, x: float, y: float, duration: float) -> tuple[float, float]:
    """Where the disc ends when the hand drives from (x, y) towards its start, the origin."""
    table = pymunk.Space()
    table.collision_slop = 0.005  # with the hand's rounded corners, this matches Box2D
    disc = pymunk.Body(0.05 * math.pi, 0.025 * math.pi)
    hand = pymunk.Body(0.12, 0.0436)
    heading = math.atan2(y, x)  # defined at the origin too
    hand.position, hand.angle = (x, y), heading
    disc_shape = pymunk.Circle(disc, 1.0)
    hand_shape = pymunk.Poly.create_box(hand, (0.6, 2.0), radius=0.01)
    disc_shape.friction, hand_shape.friction = 0.1, math.sqrt(0.1)  # pymunk multiplies them
    table.add(disc, disc_shape, hand, hand_shape)
    _add_dry_friction(pymunk, table, disc, force=5.0, torque=2.0)
    _add_dry_friction(pymunk, table, hand, force=2.0, torque=2.0)

    target = pymunk.Vec2d(-_SPEED, 0).rotated(heading)
    for _ in range(math.floor(10 * duration)):
        hand.force = _GAIN * (target - hand.velocity)
        hand.torque = -_GAIN * hand.angular_velocity
        table.step(_TIME_STEP)
    for _ in range(_COASTING_STEPS):
        table.step(_TIME_STEP)
    return disc.position.x, disc.position.y


def _add_dry_friction(
    pymunk: ModuleType, table: Any, body: Any, *, force: float, torque: float
) -> None:
    """Joints that resist motion up to a limit, and never pull the body back."""
    sliding = pymunk.PivotJoint(table.static_body, body, (0, 0), (0, 0))
    turning = pymunk.GearJoint(table.static_body, body, 0, 1)
    for joint, limit in ((sliding, force), (turning, torque)):
        joint.max_bias, joint.max_force = 0, limit
        table.add(joint)
