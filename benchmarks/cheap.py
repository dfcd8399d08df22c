"""What cheaper levels of detail gain, or cost when they mislead, at the price of 20 true runs."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

import riskbo as rb
from benchmarks.common import kept
from benchmarks.real import Table
from benchmarks.runner import Suite
from benchmarks.studies import design_at, holds, random_designs, scenarios_of, sign_of, suite_score
from benchmarks.tables import by_case, mean_and_error
from riskbo import problems

BUDGET = 20
TABLE_LEVELS = {
    "panel_cutout": {"coarse": 0.0167, "medium": 0.125, "fine": 1.0},
    "battery_cell": {"SPM": 0.093, "SPMe": 0.173, "DFN": 1.0},
}
MISLEADING = "SPM", "DFN"  # the first ranks the battery's designs wrongly


@dataclass(frozen=True)
class Case:
    """`outcomes(design, level)` gives one for each scenario. The last level of `costs` is true."""

    space: dict
    environment: rb.Environment
    risk: rb.CVaR
    direction: str
    costs: dict
    outcomes: Callable

    @property
    def true_level(self):
        return list(self.costs)[-1]

    def risk_of(self, design, level=None):
        sign = sign_of(self)
        return sign * float(self.risk(sign * self.outcomes(design, level or self.true_level)))


def table_case(name):
    levels = {level: Table(name, "fidelity", level) for level in TABLE_LEVELS[name]}
    *_, truth = levels.values()
    arguments, row_of = truth.posed()
    return Case(
        arguments["space"],
        rb.Environment.from_table(truth.scenarios),
        truth.risk,
        truth.about["direction"],
        TABLE_LEVELS[name],
        lambda design, level: levels[level].outcomes[row_of(design)],
    )


def heat_sink():
    """A heat sink's rise in temperature plus its price, with fins of 2 or of 40 finite volumes."""
    watts, air = qmc.scale(qmc.Sobol(2, rng=5).random(16), [30, 30], [70, 90]).T

    def outcomes(design, level):
        cells = {"coarse": 2, "fine": 40}[level]
        length, root, gap = (design[name] / 1000 for name in ("length", "root", "gap"))
        step, film = length / cells, air * np.tanh(gap / (0.002 + 0.03 * length)) ** 2
        conductance = 0.0  # in W/K for a metre of fin, built up from the tip
        for thickness in root * np.interp(
            (np.arange(cells) + 0.5) / cells, [0, 1], [design["taper"], 1]
        ):
            conductance = 1 / (step / (200 * thickness) + 1 / (conductance + 2 * film * step))
        metres = 0.08 * 0.08 / (root + gap)
        kilograms = 2700 * metres * length * root * (1 + design["taper"]) / 2
        return watts / (metres * conductance) + 40 * kilograms

    space = {
        "length": rb.Real(10, 80),
        "root": rb.Real(0.2, 3),
        "gap": rb.Real(1.5, 10),
        "taper": rb.Real(0.1, 1),
    }
    environment = rb.Environment.from_table({"watts": watts, "air": air})
    costs = {"coarse": 0.05, "fine": 1.0}
    return Case(space, environment, rb.CVaR(tail=0.25), "minimize", costs, outcomes)


def unrelated():
    """The rough beam without its noise. Its cheap level is a random smooth function."""
    beam, random = problems.rough("beam"), np.random.default_rng(0)
    load, stiffness = beam.environment.points.numpy().T
    waves, phases = random.normal(0, [0.7] * 4 + [3, 7], (32, 6)), random.uniform(0, 2 * np.pi, 32)

    def outcomes(design, level):
        heights = np.array([design[name] for name in beam.space])
        if level == "true":
            return heights.sum() + load / stiffness * ([37, 19, 7, 1] @ heights**-3.0)
        points = np.column_stack([np.tile(heights, (len(load), 1)), load, stiffness])
        return 25 + 1.5 * np.cos(points @ waves.T + phases).sum(1)

    costs = {"cheap": 0.1, "true": 1.0}
    return Case(dict(beam.space), beam.environment, beam.risk, beam.direction, costs, outcomes)


@cache
def load_case(name):
    if name in TABLE_LEVELS:
        return table_case(name)
    return {"heat_sink": heat_sink, "unrelated": unrelated}[name]()


@kept
def yardsticks(name):
    """The best risk, and the regret of a good guess."""
    case = load_case(name)
    if name in TABLE_LEVELS:
        truth = Table(name, "fidelity", case.true_level)
        return float(truth.risks[truth.regrets.argmin()]), float(truth.yardstick)
    best = differential_evolution(
        lambda shares: case.risk_of(design_at(case.space, shares)),
        [(0, 1)] * len(case.space),
        rng=0,
    ).fun
    guesses = list(map(case.risk_of, random_designs(case, 0, 1000)))
    return best, float(np.quantile(guesses, 0.1) - best)


def run(name, method, seed):
    case, (optimum, unit) = load_case(name), yardsticks(name)
    runs, rows = Counter(), scenarios_of(case)

    def simulate(design, scenario):
        scenario = dict(scenario)
        runs[level := scenario.pop("fidelity", case.true_level)] += 1
        return float(case.outcomes(design, level)[rows.index(scenario)])

    if method == "botorch":
        from benchmarks.peers import multi_fidelity

        design, runs = multi_fidelity.run(case, seed, BUDGET)
        found = {}
    else:
        levels = {"alone": [], "all": case.costs, "misleading": MISLEADING}[method]
        options = {"fidelities": {level: case.costs[level] for level in levels}} if levels else {}
        aim = {"risk": case.risk, "direction": case.direction}
        study = rb.Study(case.space, case.environment, seed=seed, **aim, **options)
        study.optimize(simulate, BUDGET, progress=False)
        design, interval = (best := study.recommend()).design, best.interval
        found = {"held": holds(interval, case.risk_of(design))}
    return found | {
        "score": abs(case.risk_of(design) - optimum) / unit,
        "cost": sum(case.costs[level] * count for level, count in runs.items()),
        "runs": [runs[level] for level in case.costs],
    }


def seeds(name, method):
    if method == "misleading" and name != "battery_cell":
        return []
    return range(1000, 1001 if method == "botorch" else 1020)  # the peer takes minutes a seed


COLUMNS = {
    "Seeds": len,
    "Mean score": lambda runs: mean_and_error(runs.score, ".0%"),
    "Held": lambda runs: f"{runs.held.mean():.0%}" if "held" in runs.dropna(axis=1) else "",
    "Cost": lambda runs: f"{runs.cost.mean():.1f}",
    "Runs, cheapest level first": lambda runs: ", ".join(
        f"{n:.0f}" for n in np.mean(list(runs.runs), 0)
    ),
}
SUITES = {
    "levels": Suite(
        run=run,
        problems=[*TABLE_LEVELS, "heat_sink", "unrelated"],
        methods=["alone", "all", "misleading", "botorch"],
        seeds=seeds,
        table=lambda runs: by_case(runs, COLUMNS),
        score=suite_score,
        peers=["botorch"],
    )
}
