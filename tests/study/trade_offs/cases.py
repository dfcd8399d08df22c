"""A beam whose risks are easy to work out by hand."""

import riskbo as rb

LOADS = {"load": [1.0, 2.0, 3.0, 4.0]}
SAG = rb.Objective("sag", direction="minimize", risk=rb.CVaR(tail=0.5))
COST = rb.Objective("cost", direction="minimize")


def cost(design):
    return design["depth"] * design["width"]


def simulate(design, scenario):
    """The CVaR of sag is 3.5 / (depth² width), so the frontier takes all the depth it can."""
    return {
        "sag": scenario["load"] / (design["depth"] ** 2 * design["width"]),
        "stress": scenario["load"] / (design["depth"] + design["width"]),
    }


def beam(storage=None, **changes):
    settings = {
        "space": {"depth": rb.Real(1, 2), "width": rb.Real(1, 3)},
        "environment": rb.Environment.from_table(LOADS),
        "objectives": [SAG, COST],
        "formulas": {"cost": cost},
        "risk": rb.Mean(),
        "seed": 0,
    }
    return rb.Study(**settings | changes, storage=storage)


def run(study, budget, function=simulate, **options):
    study.optimize(function, budget, progress=False, **options)
    return study
