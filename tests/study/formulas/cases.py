"""An amplifier whose outputs are easy to work out by hand."""

import riskbo as rb

SPECS = "gain >= 6 and abs(offset) <= 2"
RESULTS = {"bias": [1, 2, 3], "heat": [1, 4, 4], "gain": [5, 8, 9], "offset": [0, -1, 3]}


def amplifier(storage=None, **changes):
    settings = {
        "space": {"bias": rb.Real(1, 4)},
        "environment": rb.Environment.from_table({"heat": [1.0, 2.0, 3.0, 4.0]}),
        "direction": "maximize",
        "risk": rb.Mean(),
        "formulas": {"value": SPECS},
        "strategy": "random",
        "seed": 0,
    }
    return rb.Study(**settings | changes, storage=storage)


def measured(storage=None, **changes):
    study = amplifier(storage, **changes)
    study.add(RESULTS)
    return study


def simulate(design, scenario):
    return {"gain": 4 * design["bias"] - scenario["heat"], "offset": design["bias"] - 1}


def column(study, name="value"):
    return study.to_frame()[name].tolist()
