"""A mount for a machine that may run at any of 16 speeds: rubber, a spring or air, with or without
a tuned absorber.

An outcome is the force that reaches the floor, in decibels, plus a price for the parts and for sag.
"""

import functools

import numpy as np
import scipy.optimize

import riskbo as rb
from benchmarks.common import kept
from benchmarks.conditional.problem import Problem, every_design, risk_of

SPACE = {
    "hertz": rb.Real(3, 20, log=True),
    "mount": rb.Choice(["rubber", "spring", "air"]),
    "loss": rb.Real(0.05, 0.3, when={"mount": "rubber"}),
    "damper": rb.Choice(["none", "oil"], when={"mount": "spring"}),
    "damping": rb.Real(0.02, 1, log=True, when={"damper": "oil"}),
    "orifice": rb.Real(0.1, 10, log=True, when={"mount": "air"}),
    "absorber": rb.Choice(["none", "tuned"]),
    "mass": rb.Real(0.02, 0.3, when={"absorber": "tuned"}),
    "tuning": rb.Real(3, 30, log=True, when={"absorber": "tuned"}),
}
SPEEDS = np.geomspace(5, 40, 16)  # in hertz


def outcomes(design):
    ratio = SPEEDS / design["hertz"]
    if design["mount"] == "rubber":
        stiffness, price = 1 + 1j * design["loss"], 0.0
    elif design["mount"] == "air":  # two chambers, which the orifice parts at high speeds
        flow = 1j * ratio / design["orifice"]
        stiffness, price = 1 + 2 * flow / (1 + flow), 1.5
    elif design["damper"] == "oil":
        stiffness, price = 1 + 2j * design["damping"] * ratio, 2.0
    else:
        stiffness, price = 1 + 0.02j, 0.5
    inertia = 1.0
    if design["absorber"] == "tuned":
        tuned = SPEEDS / design["tuning"]
        inertia += design["mass"] * (1 + 0.4j * tuned) / (1 - tuned**2 + 0.4j * tuned)
        price += 0.5 + 5 * design["mass"]
    passed = np.abs(stiffness / (stiffness - inertia * ratio**2))
    sag = 248 / design["hertz"] ** 2  # in millimetres
    return 20 * np.log10(passed) + price + 0.5 * sag


def least_risk():
    """By differential evolution in each combination of options."""

    def risk(logs, design, names):
        return risk_of(outcomes(design | dict(zip(names, np.exp(logs), strict=True))))

    branches = {}
    for design in every_design(SPACE):
        options = {name: v for name, v in design.items() if isinstance(SPACE[name], rb.Choice)}
        branches[repr(options)] = options, [name for name in design if name not in options]
    return min(
        scipy.optimize.differential_evolution(
            risk, np.log([(SPACE[n].low, SPACE[n].high) for n in names]), (options, names), rng=0
        ).fun
        for options, names in branches.values()
    )


@functools.cache
def mounts():
    table = {"row": range(len(SPEEDS)), "octave": np.log2(SPEEDS)}
    environment = rb.Environment.from_table(table, features=["octave"])
    return Problem(SPACE, environment, outcomes, kept("conditional", least_risk))
