"""A mixture of at most 3 of 12 ingredients: are the right three found, and what does an ask cost?

Each seed draws a problem. A blend has six properties, each the mean of its ingredients', which
vary from lot to lot. The aim is to match the properties of one blend of three.
"""

import time
from typing import Any

import numpy as np
import pandas as pd

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.tables import table

NAMES = [f"x{number}" for number in range(12)]
PROPERTIES, LOTS, TRIALS = 6, 8, 100
STEPS = {"continuous": None, "steps of 0.05": 0.05}
MIXTURE = rb.LinearConstraint(dict.fromkeys(NAMES, 1), lower=1, upper=1)
CONSTRAINTS = {"AtMost": [MIXTURE, rb.AtMost(3, of=NAMES)], "plain mixture": [MIXTURE]}


def run(problem: str, method: str, seed: int) -> dict[str, Any]:
    generator = np.random.default_rng(seed)
    properties = generator.normal(size=(PROPERTIES, len(NAMES)))
    right = generator.choice(len(NAMES), 3, replace=False)
    target = properties[:, right] @ [0.45, 0.35, 0.2]
    drift = 0.05 * generator.normal(size=PROPERTIES)

    def miss(design: dict[str, float], scenario: dict[str, float]) -> float:
        blend = properties @ [design[name] for name in NAMES] + drift * scenario["moisture"]
        return float(np.sum((blend - target) ** 2))

    study = rb.Study(
        dict.fromkeys(NAMES, rb.Real(0, 1, step=STEPS[problem])),
        rb.Environment.from_table({"moisture": np.linspace(-1, 1, LOTS)}),
        direction="minimize",
        risk=rb.CVaR(tail=0.25),
        constraints=CONSTRAINTS[method],
        seed=seed,
    )
    start = time.process_time()
    study.optimize(miss, TRIALS, progress=False)
    seconds = (time.process_time() - start) / TRIALS
    best = study.recommend().design
    return {
        "most": int((study.to_frame()[NAMES] != 0).sum(axis=1).max()),
        "found": {name for name in NAMES if best[name]} == {NAMES[place] for place in right},
        "seconds": seconds,
    }


def summary(runs: pd.DataFrame) -> str:
    rows = [
        [
            *case,
            own["most"].max(),
            f"{own['found'].sum()} of {len(own)}",
            f"{own['seconds'].mean():.2f}",
        ]
        for case, own in runs.groupby(["problem", "method"], sort=False)
    ]
    header = [
        "Shares",
        "Posed with",
        "Most ingredients in a trial",
        "Right three",
        "Seconds an ask",
    ]
    return table(header, rows)


def seeds(problem: str, method: str) -> range:
    """The plain mixture is there only to be timed."""
    return range(1000, 1008 if method == "AtMost" else 1002)


SUITES = {
    "three": Suite(
        run=run, problems=list(STEPS), methods=list(CONSTRAINTS), seeds=seeds, table=summary
    )
}
