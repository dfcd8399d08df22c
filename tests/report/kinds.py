"""A kiln, posed as each kind of study, at each stage. Every answer can be worked out by hand."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

import riskbo as rb

DAMP = [1.0, 2.0, 3.0, 4.0]
MOISTURES = [2, 5, 8]
STAGES = ["too early", "under way", "validated", "failed"]
POPULATION = stats.norm(2.5, 1.5 / stats.norm.isf(1e-4))  # damper than 4 in 1 case in 10,000
FUMES = rb.Limit("fumes", upper=7, risk=rb.VaR(tail=0.25))  # so the heat is at most 3
OPTIONS = {
    "plain": {"direction": "minimize"},
    "limits": {"direction": "minimize", "constraints": [FUMES]},
    "yield": {"direction": "maximize", "formulas": {"value": "gain >= 6.5 and fumes <= 12"}},
    "context": {"direction": "minimize", "context": ["moisture"]},
    "whole runs": {"direction": "minimize", "constraints": [FUMES], "all_scenarios": True},
    "cheap runs": {"direction": "minimize", "fidelities": {"coarse": 1, "fine": 10}},
    "population": {
        "direction": "minimize",
        "constraints": [rb.Limit("fumes", upper=7, risk=rb.VaR(tail=1e-4))],
    },
    "objectives": {
        "objectives": [rb.Objective(name, direction="minimize") for name in ("value", "fumes")]
    },
}


def kiln(design, scenario):
    """The cost is least, and the gain most, at a heat of 4.3 or else of the moisture."""
    heat, damp = design["heat"], scenario["damp"]
    miss = (heat - scenario.get("moisture", 4.3)) ** 2
    return {"value": 3 * damp + miss, "fumes": heat + damp, "gain": 10 - miss / 4 - damp}


def simulator(kind):
    def simulate(design, scenario):
        found = kiln(design, scenario)
        return {name: found[name] for name in found if (name, kind) != ("value", "yield")}

    return simulate


def scenarios(kind, damp):
    moistures = MOISTURES if kind == "context" else [None]
    table = pd.DataFrame(itertools.product(damp, moistures), columns=["damp", "moisture"])
    return table.dropna(axis=1)


def study_of(kind, heats, **options):
    """With a result at each heat, in the scenarios by turns; a whole run is in all of them."""
    table = scenarios(kind, DAMP)
    environment = rb.Environment.from_table(table)
    if kind == "population":
        environment = rb.Environment.from_distributions({"damp": POPULATION})
        table = scenarios(kind, np.linspace(0.5, 4.5, 25))
    study = rb.Study(
        {"heat": rb.Real(0, 10)},
        environment,
        **{"risk": rb.Mean(), "seed": 0} | OPTIONS[kind] | options,
    )
    rows = table.to_dict("records")
    runs = [(heat, rows[place * 7 % len(rows)]) for place, heat in enumerate(heats)]
    if kind == "whole runs":
        runs = itertools.product(heats, rows)
    simulate = simulator(kind)
    results = pd.DataFrame({"heat": h} | row | simulate({"heat": h}, row) for h, row in runs)
    study.add(results)
    if kind == "cheap runs":
        study.add(results.assign(value=0.8 * results["value"] - 5, fidelity="coarse"))
    return study


def stages(kind):
    """Each of `STAGES`, as the one study that has reached it. The last lots are far damper."""
    yield study_of(kind, [1, 9])
    yield (study := study_of(kind, np.linspace(0, 10, 49 if kind == "context" else 25)))
    contexts = [{"moisture": moisture} for moisture in MOISTURES] if kind == "context" else [None]
    design = {"objectives": {"heat": 2.0}, "population": {"heat": 2.93}}.get(kind)
    runs = 300 if kind == "population" else None
    for context in contexts:
        study.validate(simulator(kind), design, runs=runs, context=context, progress=False)
    yield study
    if kind == "population":
        study.validate(
            lambda d, s: kiln(d, {"damp": s["damp"] + 5}), design, runs=runs, progress=False
        )
    else:
        damper = rb.Environment.from_table(scenarios(kind, np.linspace(6, 9, 40)))
        study.validate(simulator(kind), design, environment=damper, context=context, progress=False)
    yield study
