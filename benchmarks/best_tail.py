"""`best_arm` on bounded arms that are ranked by their tails."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from benchmarks.runner import measured_once
from benchmarks.tables import mean_and_error
from riskbo import CVaR, VaR
from riskbo.bandits import BestArmResult, Bounded, best_arm

TAIL, DELTA, RUNS, BATCH = 0.1, 0.05, 1000, 200
LOW, HIGH = 0.0, 100.0


class Problem(NamedTuple):
    """`quantile(u, *parameters)` turns uniform numbers into outcomes. A row is one arm's."""

    quantile: Callable[..., np.ndarray]
    arms: list[tuple[float, ...]]
    epsilon: float

    def outcomes(self, arms: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        parameters = np.moveaxis(np.array(self.arms)[arms], -1, 0)
        return self.quantile(uniform, *parameters).clip(LOW, HIGH)

    def truth(self, risk: type, tail: float = TAIL) -> np.ndarray:
        """Each arm's risk, by the midpoint rule on its quantile function."""
        levels = np.array([tail]) if risk is VaR else tail * (np.arange(10**5) + 0.5) / 10**5
        return self.outcomes(np.arange(len(self.arms))[:, None], levels).mean(-1)


def normal(u: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return mean + sd * special.ndtri(u)


def failing(u: np.ndarray, usual: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Uniform within 5 of the usual outcome or, on a failure, in [0, 20]."""
    return np.where(u < chance, 20 * u / chance, usual - 5 + 10 * (u - chance) / (1 - chance))


def delayed(u: np.ndarray, best: np.ndarray, mean_loss: np.ndarray) -> np.ndarray:
    return best + mean_loss * np.log(u)


PROBLEMS = {
    "Spread": Problem(normal, [(50, 4), (54, 9), (58, 13), (62, 18), (45, 5)], 1.0),
    "Failures": Problem(failing, [(60, 0.005), (70, 0.04), (80, 0.06), (90, 0.08)], 1.0),
    "Long tail": Problem(delayed, [(70, 3), (80, 8), (90, 12), (100, 16), (64, 3), (75, 8)], 1.0),
    "Near miss": Problem(normal, [(50, 8), (52, 12.1), (54, 13.2)], 5.0),
}


def search(problem: Problem, risk: type, seed: int, strategy: str) -> BestArmResult:
    noise = np.random.default_rng(seed)
    found = best_arm(
        lambda arms: problem.outcomes(arms.numpy(), noise.random(len(arms))),
        len(problem.arms),
        family=Bounded(LOW, HIGH),
        risk=risk(tail=TAIL),
        epsilon=problem.epsilon,
        delta=DELTA,
        strategy=strategy,
        batch_size=BATCH,
        budget=10**7,
        seed=seed,
        progress=False,
    )
    if not found.certified:
        raise RuntimeError(f"Seed {seed} ran out of budget.")
    return found


def dkw_draws(problem: Problem, risk: type, seed: int) -> int:
    """The draws of equal sampling, until DKW bands part the leader from the rest.

    The bands are those for a sample size fixed in advance. Looking again and again voids their
    guarantee, so any valid use of them takes more draws than this.
    """
    noise, arms = np.random.default_rng(seed), np.arange(len(problem.arms))[:, None]
    ordered = np.empty((len(arms), 0))
    while True:
        more = max(BATCH // len(arms), ordered.shape[1] // 20)
        new = problem.outcomes(arms, noise.random((len(arms), more)))
        ordered = np.sort(np.hstack([ordered, new]))
        count = ordered.shape[1]
        shift = math.sqrt(math.log(2 * len(arms) / DELTA) / (2 * count))
        value, lower, upper = (shifted_risk(ordered, risk, by) for by in (0, -shift, shift))
        leader = value.argmax()
        if np.delete(upper, leader).max() - lower[leader] <= problem.epsilon:
            return ordered.size


def shifted_risk(ordered: np.ndarray, risk: type, shift: float) -> np.ndarray:
    """The risk once a mass of `shift` moves from the lowest outcomes to HIGH, or in reverse."""
    count = ordered.shape[1]
    start, end = shift * count, (shift + TAIL) * count
    ranks = np.arange(math.floor(start), math.ceil(end))
    values = np.where(ranks < 0, LOW, ordered[:, ranks.clip(0, count - 1)])
    values = np.where(ranks >= count, HIGH, values)
    if risk is VaR:
        return values[:, -1]
    return values @ np.diff(np.append(ranks, end).clip(start, end)) / (end - start)


def searches(name: str, risk: type, runs: int = RUNS) -> dict[str, object]:
    problem = PROBLEMS[name]
    truth = problem.truth(risk)
    if truth[problem.truth(CVaR, 1.0).argmax()] >= truth.max() - problem.epsilon:
        raise ValueError(f"In {name}, the arm of best mean is also a right answer.")
    results = [search(problem, risk, seed, "auto") for seed in range(runs)]
    wrong = sum(truth[found.arm] < truth.max() - problem.epsilon for found in results)
    missed = sum(
        ((truth < found.lower.numpy()) | (truth > found.upper.numpy())).any() for found in results
    )
    draws = [found.evaluations for found in results]
    equal = [search(problem, risk, seed, "round-robin").evaluations for seed in range(runs // 20)]
    dkw = [dkw_draws(problem, risk, seed) for seed in range(runs)]
    means = {"auto": draws, "round-robin": equal, "DKW": dkw}
    counts = {"Wrong": wrong, "Bounds missed": missed}
    return counts | {method: mean_and_error(each, ",.0f") for method, each in means.items()}


CASES = {name: (name, CVaR) for name in PROBLEMS} | {"Spread, by VaR": ("Spread", VaR)}
SUITES = {"draws": measured_once(searches, CASES)}
