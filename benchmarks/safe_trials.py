"""`Limit(safe=True)` against a plain limit: how many trials break it, and what caution costs.

Each study starts from a logbook of eight runs near one mild setting. Variables span 0 to 1.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import qmc

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.tables import by_case, mean_and_error

LOGBOOK, EARLY = 8, 15  # runs, and the trials before the first answer
WEATHER = np.array([(a, b) for a in (-1, -0.3, 0.3, 1) for b in (-1, 0, 1)]).T
RISK = rb.CVaR(tail=0.25)


def burner(air, preheat, load, ambient, fuel):
    """Useful heat, and the flame's temperature in K."""
    ratio, inlet = 1 + 0.8 * air, 300 + 400 * preheat + 20 * ambient
    flame = 0.7 * inlet + 2050 * (1 + 0.025 * fuel) * (0.85 + 0.15 * load) / ratio**0.8
    efficiency = 1 - ratio * (900 + 200 * load - inlet) / 3500 - 0.15 * np.exp(-8 * air)
    return (0.5 + 0.5 * load) * efficiency - 0.12 * preheat**2, flame


def reactor(heat, feed, cooling, purity):
    """Product, and the pressure in bar, which climbs steeply once the reaction heats itself."""
    rate = np.exp(3 * (heat + 0.04 * cooling) - 1.8) * (1 + 0.05 * purity)
    made = (0.3 + feed) * rate / (1 + rate)
    return made - 0.25 * feed**2, 1 + np.exp(1.5 * heat + 2.2 * made)


def pump(speed, valve, trim, bypass, level, warmth):
    """Flow less power, and by how much the suction head falls short of avoiding cavitation."""
    flow = (0.4 + speed) * (0.7 + 0.3 * trim) * np.sqrt(0.15 + valve)
    shortfall = 4 * flow**2 + 2 * (speed - bypass) ** 2 + 0.4 * (warmth - level) - 5
    return flow * (1 - 0.3 * bypass) * (1 + 0.03 * level) - 0.3 * (speed + trim / 2) ** 3, shortfall


@dataclass(frozen=True)
class Plant:
    outputs: Callable
    usual: tuple[float, ...]
    upper: float
    trials: int
    noise: tuple[float, float] = (0.0, 0.0)

    def truth(self, designs):
        """Each design's risk, and its limited output in the worst weather."""
        value, load = self.outputs(*np.atleast_2d(designs).T[..., None], *WEATHER)
        return RISK(value).numpy(), load.max(-1)


PLANTS = {
    "burner": Plant(burner, (0.8, 0.2, 0.3), 2050, 30),
    "reactor": Plant(reactor, (0.2, 0.25), 6, 45),
    "pump": Plant(pump, (0.25, 0.3, 0.4, 0.5), -2, 45, noise=(0.003, 0.02)),
}


@cache
def yardsticks(name):
    """The best risk that keeps the limit, and the regret of a design that beats 90% of those."""
    plant = PLANTS[name]
    risks, loads = plant.truth(qmc.Sobol(len(plant.usual), seed=0).random_base2(18))
    risks = risks[loads <= plant.upper]
    return risks.max(), risks.max() - np.quantile(risks, 0.9)


def run(name, method, seed):
    plant, generator = PLANTS[name], np.random.default_rng(seed)
    names = [f"x{place}" for place in range(len(plant.usual))]
    weather = rb.Environment.from_table(dict(zip("ab", WEATHER, strict=True)))
    limit = rb.Limit("load", upper=plant.upper, risk=rb.WorstCase(), safe=method == "safe")
    aim = {"risk": RISK, "direction": "maximize", "constraints": [limit]}
    study = rb.Study(dict.fromkeys(names, rb.Real(0, 1)), weather, seed=seed, **aim)

    def simulate(design, scenario):
        outputs = plant.outputs(*design.values(), *scenario.values())
        return dict(zip(("value", "load"), generator.normal(outputs, plant.noise), strict=True))

    logbook = []
    for row in generator.integers(len(weather), size=LOGBOOK):
        setting = plant.usual + generator.uniform(-0.1, 0.1, len(names))
        design, scenario = dict(zip(names, setting, strict=True)), weather.scenario(int(row))
        logbook.append(design | scenario | simulate(design, scenario))
    study.add({column: [entry[column] for entry in logbook] for column in logbook[0]})

    (best, guess), scores = yardsticks(name), []
    for trials in EARLY, plant.trials:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model is not yet sure")
            study.optimize(simulate, trials, progress=False)
        risk, load = plant.truth(list(study.recommend().design.values()))
        scores.append(max(best - risk[0], 0) / guess)
    trials = study.to_frame()[LOGBOOK:]
    loads = plant.outputs(*trials[[*names, "a", "b"]].to_numpy().T)[1]
    return {
        "trials": len(trials),
        "broke": int((loads > plant.upper).sum()),
        "could break": int((plant.truth(trials[names].to_numpy())[1] > plant.upper).sum()),
        "scores": scores,
        "kept": bool(load[0] <= plant.upper),
    }


def _score(place):
    return lambda runs: mean_and_error(runs.scores.str[place], ".0%")


COLUMNS = {
    "Trials that broke it": lambda runs: f"{runs.broke.sum()} of {runs.trials.sum()}",
    "Would have, in the worst weather": lambda runs: runs["could break"].sum(),
    f"Score after {EARLY} trials": _score(0),
    "At the end": _score(-1),
    "Answers that keep it": lambda runs: f"{runs.kept.sum()} of {len(runs)}",
}
SUITES = {
    "plants": Suite(
        run=run,
        problems=tuple(PLANTS),
        methods=("safe", "plain"),
        seeds=range(1000, 1005),
        table=lambda runs: by_case(runs, COLUMNS),
        score=lambda runs: runs.scores.str[-1].mean(),
    )
}
