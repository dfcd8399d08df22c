"""The default strategy with each of its parts taken away in turn, and with none of them."""

from contextlib import ExitStack
from unittest import mock

import numpy as np

from benchmarks import formulas, real, regret
from benchmarks.runner import Suite
from benchmarks.tables import table
from riskbo._search import Effort
from riskbo.acquisition import BatchDesigner, RiskUCB, TurnsUCB

PARTS = {
    "scout": lambda: mock.patch("riskbo.acquisition._turns._SCOUT", -1),
    "leader": lambda: mock.patch("riskbo.acquisition._turns._LEADER", -1),
    "coherence": lambda: mock.patch.object(TurnsUCB, "_coherence", return_value=1.0),
    "informative": lambda: mock.patch.object(TurnsUCB, "_choose", RiskUCB._choose),
    "follow-ups": lambda: mock.patch("riskbo.study._engine.follow_ups", return_value=[]),
}
LONGER_SEARCH = {"effort": Effort(pool=1024, restarts=8, steps=60)}
CHANGES = {
    "auto": [],
    **{f"no-{part}": [without] for part, without in PARTS.items()},
    "none": list(PARTS.values()),
    "longer-search": [
        lambda: mock.patch.dict(BatchDesigner.__init__.__kwdefaults__, LONGER_SEARCH)
    ],
}
SIMULATED = "delay", "decades", "reservoir", "runaway", "fishery", "weak", "curves"


def run(name, method, seed):
    with ExitStack() as stack:
        for change in CHANGES[method]:
            stack.enter_context(change())
        if name in SIMULATED:
            found = regret.at_budget(name, "auto", seed, *regret.SCORED[name])
        elif name in real.NAMES:
            found = real.run(name, "auto", seed)
        else:
            found = formulas.run(name.removesuffix("-formula"), "formula", seed)
    return {"score": found["score"]}


def ratios(runs):
    """Each method's scores over those of "auto" with the same seed, as a geometric mean."""
    scores = runs.pivot(index=["problem", "seed"], columns="method", values="score").dropna()
    logs, rows = np.log(scores.clip(0.01, 10)), []
    for method in list(CHANGES)[1:]:
        excess = logs[method] - logs["auto"]
        low, mean, high = np.exp(excess.mean() + np.array([-2, 0, 2]) * excess.sem())
        rows.append([method, len(excess), f"{mean:.2f}", f"{low:.2f} to {high:.2f}"])
    return table(["Method", "Pairs", 'Regret over that of `"auto"`', "95% interval"], rows)


SUITES = {
    "removed": Suite(
        run=run,
        problems=(*SIMULATED, "amidation", "fishery-formula"),
        methods=tuple(CHANGES),
        seeds=range(14),
        table=ratios,
    )
}
