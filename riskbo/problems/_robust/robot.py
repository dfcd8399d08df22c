"""A robot hand pushes a disc across a table, from a start that it does not hit exactly."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from riskbo._checks import optional_module
from riskbo.problems._robust.grids import bell, grid
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Real

_GOAL = (3.0, 2.0)
_TIME_STEP = 0.01
_SPEED = 5.0
_GAIN = 3.6
_COASTING_STEPS = 100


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
        environment=grid({"dx": errors, "dy": errors}, weight=bell(centre=0, width=0.4)),
        risk=CVaR(tail=0.1),
        direction="maximize",
        noise_sd=0.0,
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
