"""Tree search: the tables and figures of the HOO-MB and StoSOO papers, and its speed."""

import math
import tracemalloc
from functools import partial

import numpy as np
import torch

from benchmarks.common import side_by_side
from benchmarks.runner import Suite, measured_once
from benchmarks.tables import by_case, by_method, mean_and_error
from riskbo import bandits, problems

SEEDS = range(1000, 1020)  # the defaults were chosen on seeds below 100
JUDGING_RUNS = 50_000
AT_ONCE = 16_384

# The options of `maximize` for each method. Smart sampling is a search of its own.
METHODS = {
    "auto": {},
    "HOO-MB": {"strategy": "hoo"},
    # The authors' scripts all but remove the bonus on the conceptual peak.
    "HOO-MB, σ = 0.0001": {"strategy": "hoo", "noise_sd": 1e-4},
    "HOO-MB, b = 10, ρ = 0.8": {"strategy": "hoo", "repeats": 10, "noise_sd": 0.01, "rho": 0.8},
    "HOO-MB, b = 1, ρ = 0.6": {"strategy": "hoo", "repeats": 1, "noise_sd": 0.01},
    "StoSOO": {"strategy": "stosoo"},
    "stochastic DOO, 12|x − y|": {"strategy": "stochastic-doo", "diameter": lambda h: 6 * 3.0**-h},
    "stochastic DOO, 144|x − y|²": {
        "strategy": "stochastic-doo",
        "diameter": lambda h: 36 * 9.0**-h,
    },
}
# The HOO-MB paper's smallest and largest budgets, and one between.
MODEL_BUDGETS = {
    "sl_platoon": (85_000, 250_000, 800_000),
    "ml_platoon": (85_000, 200_000, 511_000),
    "merging": (65_000, 150_000, 356_000),
    "detect_brake": (65_000, 200_000, 526_000),
}
MODELS = {f"{name}, {n:,}": (name, n) for name, each in MODEL_BUDGETS.items() for n in each}
LARGEST = {f"{name}, {each[-1]:,}" for name, each in MODEL_BUDGETS.items()}
PEAKS = {
    f"s = {width}, {place}, {budget:,}": (width, place, budget)
    for place in ("centred", "moved")
    for width in (0.1, 0.01, 0.001, 0.0003)
    for budget in (41_000, 120_000, 300_000)
}
# The settings of that paper's Tables 2 and 3, and its probabilities.
SETTINGS = {
    f"{symbol} = {value}": ({option: value}, probability)
    for symbol, option, paper in [
        ("b", "repeats", {10: 0.9745, 100: 0.9756, 1600: 0.9667, 6400: 0.8942}),
        ("ρ", "rho", {0.95: 0.9644, 0.8: 0.9740, 0.01: 0.9722}),
    ]
    for value, probability in paper.items()
}
# Its Table 1: each budget, and the distance from the best gains.
LQR = {f"{n:,} ({paper})": n for n, paper in {1000: 0.594, 4000: 0.222, 32000: 0.022}.items()}
STOSOO = {f"{name}, {n:,}": (name, n) for name in ("two_sine", "garland") for n in (1000, 10_000)}
CURVES = {
    f"{name}, noise {noise}{rival}, {n}": (name, noise, n)
    for name, noise, rival in [
        *(("two_sine", noise, "") for noise in (0.01, 0.1, 1)),
        ("two_sine", 0.1, " against DOO"),
        *(("garland", noise, "") for noise in (0.01, 0.1)),
    ]
    for n in (50, 200, 500, 1000)
}
# "HOO" has PyXAB's settings: one tree, one evaluation a cell, and a noise scale of 1.
TIMED = {
    "StoSOO": {"strategy": "stosoo"},
    "HOO": {"strategy": "hoo", "trees": 1, "repeats": 1, "rho": 0.5, "noise_sd": 1},
    "auto": {},
}


def smart_sampling(simulate, bounds, budget, seed):
    """In the manner of PlasmaLab: as many random candidates as can be halved down to one."""
    rounds = math.ceil(math.log2(budget / math.log2(budget)))
    shares = np.random.default_rng(seed).random((budget // rounds, bounds.shape[1]))
    points, totals = bounds[0].lerp(bounds[1], bounds.new_tensor(shares)), torch.zeros(len(shares))
    while 1 < len(points) <= budget:
        repeats = max(1, budget // (math.ceil(math.log2(len(points))) * len(points)))
        budget -= repeats * len(points)
        outcomes = map(simulate, points.repeat_interleave(repeats, 0).split(AT_ONCE))
        totals = totals + torch.cat(list(outcomes)).view(-1, repeats).sum(1)
        better_half = totals.argsort(descending=True, stable=True)[: math.ceil(len(points) / 2)]
        points, totals = points[better_half], totals[better_half]
    return points[0]


def search(problem, method, budget, seed, *, dtype=torch.float32, **options):
    """One search, judged by the true mean at its answer."""
    bounds, found = problem.bounds.to(dtype), {"budget": budget}
    if method == "smart sampling":
        x = smart_sampling(problem.simulate, bounds, budget, seed)
    else:
        options |= METHODS[method] | {"max_batch_size": AT_ONCE, "progress": False}
        result = bandits.maximize(problem.simulate, bounds, budget=budget, seed=seed, **options)
        x, found = result.x, found | {"cells": len(result.cells)}
    # LQR's noise is tiny and its runs are long. Its regrets need float64.
    is_lqr = problem.name == "LQR"
    true = float(problem.mean(x.double() if is_lqr else x, runs=200 if is_lqr else JUDGING_RUNS))
    distance = float(torch.dist(x.double(), problem.best_x))
    return found | {"true": true, "regret": problem.best_value - true, "distance": distance}


def model(case, method, seed):
    name, budget = MODELS[case]
    return search(getattr(problems, name)(seed=seed), method, budget, seed)


def peak(case, method, seed):
    width, place, budget = PEAKS[case]
    # A stream of its own: smart sampling's first candidate must not be the peak.
    elsewhere = np.random.default_rng([seed, 1]).uniform(0.1, 0.9, 2).tolist()
    center = elsewhere if place == "moved" else [0.5, 0.5]
    return search(
        problems.conceptual_peak(width=width, center=center, seed=seed), method, budget, seed
    )


def setting(case, method, seed):
    options, paper = SETTINGS[case]
    return search(problems.sl_platoon(seed=seed), method, 800_000, seed, **options) | {
        "paper": paper
    }


def lqr(case, method, seed):
    return search(problems.lqr(seed=seed), method, LQR[case], seed)


def curve(name, noise, budget, method, seed):
    """The paper's methods search with the whole budget, as there. "auto" pays for fresh runs."""
    problem = getattr(problems, name)(noise_sd=noise, seed=seed)
    if method == "auto":
        return search(problem, method, budget, seed, dtype=torch.float64)
    found = search(problem, method, budget + 1, seed, dtype=torch.float64, fresh_runs=1)
    return found | {"budget": budget}


def curve_seeds(case, method):
    return SEEDS[:10] if method == "StoSOO" or ("DOO" in case) == ("DOO" in method) else []


def panels(runs, *, figure, label, columns):
    """A panel for each problem, with its figure against the budget."""
    from matplotlib.figure import Figure

    titled = runs.groupby(runs.problem.str.rpartition(", ")[0], sort=False)
    rows, styles, lines = math.ceil(len(titled) / columns), list(runs.method.unique()), {}
    drawn = Figure(figsize=(2.9 * columns, 2.5 * rows + 0.35), layout="constrained")
    for place, (title, own) in enumerate(titled, start=1):
        axes = drawn.add_subplot(rows, columns, place)
        for method, results in own.groupby("method", sort=False):
            found, style = (
                results.groupby("budget")[figure].agg(["mean", "sem"]),
                styles.index(method),
            )
            lines[method] = axes.errorbar(
                found.index, found["mean"], found["sem"], fmt=f"C{style}{'oDs^'[style]}-", ms=4
            )
        axes.set_title(title, fontsize=10)
        axes.xaxis.set_major_formatter(lambda n, _: f"{n / 1000:g}k" if n > 5000 else f"{n:g}")
        axes.grid(alpha=0.3)
    drawn.supxlabel("budget")
    drawn.supylabel(label)
    drawn.legend(lines.values(), lines, loc="outside upper center", ncols=4, frameon=False)
    return drawn


def models_table(runs):
    largest = by_method(runs[runs.problem.isin(LARGEST)], true_probability, rows="Model, budget")
    return f"{largest}\n\n![True probability against budget](../figures/trees.models.png)"


def true_probability(runs):
    return mean_and_error(runs.true, ".4f")


def _ours(method, budget):
    problem = problems.garland(seed=SEEDS[0])
    options = TIMED[method] | {"budget": budget, "seed": SEEDS[0], "progress": False}
    bandits.maximize(problem.simulate, problem.bounds, **options)


def _pyxab(method, budget):
    """Garland is in plain Python here, so that PyXAB pays for no tensors."""
    from PyXAB.algos.HOO import T_HOO
    from PyXAB.algos.StoSOO import StoSOO

    make = partial(StoSOO, n=budget) if method == "StoSOO" else partial(T_HOO, rounds=budget)
    algorithm, noises = (
        make(domain=[[0, 1]]),
        np.random.default_rng(SEEDS[0]).normal(0, 0.1, budget),
    )
    for step, noise in enumerate(noises.tolist(), 1):
        [x] = algorithm.pull(step)
        algorithm.receive_reward(step, x * (1 - x) * (4 - abs(math.sin(60 * x)) ** 0.5) + noise)


def _peak_megabytes(method, budget):
    tracemalloc.start()
    _ours(method, budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed(method):
    _ours(method, 100)  # the first call loads modules
    budgets, found = (10_000, 100_000), {}
    if method != "auto":
        jobs = partial(_ours, method, budgets[0]), partial(_pyxab, method, budgets[0])
        ours, theirs = side_by_side(*jobs, rounds=1)
        found = {"Faster than PyXAB": f"{theirs / ours:.0f}×"}
    seconds = side_by_side(*(partial(_ours, method, budget) for budget in budgets), rounds=3)
    memory = [_peak_megabytes(method, budget) for budget in budgets]
    return {
        "Seconds": "{:.2f} → {:.2f}".format(*seconds),
        "Peak MB": "{:.2f} → {:.2f}".format(*memory),
        **found,
    }


_probabilities = partial(panels, figure="true", label="true probability", columns=4)
SUITES = {
    "models": Suite(
        run=model,
        problems=list(MODELS),
        methods=["auto", "HOO-MB", "smart sampling"],
        seeds=lambda case, _: SEEDS[: 10 if case in LARGEST else 6],
        table=models_table,
        figure=_probabilities,
    ),
    "peaks": Suite(
        run=peak,
        problems=list(PEAKS),
        methods=["auto", "HOO-MB", "smart sampling", "HOO-MB, σ = 0.0001"],
        seeds=lambda case, _: SEEDS[: 10 if "moved" in case else 3],
        table=lambda _: "![True probability against budget](../figures/trees.peaks.png)",
        figure=_probabilities,
    ),
    "settings": Suite(
        run=setting,
        problems=list(SETTINGS),
        methods=["HOO-MB"],
        seeds=lambda case, _: SEEDS[: 10 if case == "b = 100" else 3],
        table=lambda runs: by_case(
            runs, {"Probability": true_probability, "Paper": lambda own: f"{own.paper.max():.4f}"}
        ),
    ),
    "lqr": Suite(
        run=lqr,
        problems=list(LQR),
        methods=["HOO-MB, b = 10, ρ = 0.8", "HOO-MB, b = 1, ρ = 0.6", "auto"],
        seeds=SEEDS[:2],
        table=lambda runs: by_method(
            runs,
            lambda own: f"{own.distance.mean():.3f} ({own.regret.mean():.5f})",
            rows="Budget (paper's distance)",
        ),
    ),
    "stosoo": Suite(
        run=lambda case, *rest: curve(STOSOO[case][0], 0.1, STOSOO[case][1], *rest),
        problems=list(STOSOO),
        methods=["StoSOO", "auto"],
        table=lambda runs: by_method(runs, lambda own: mean_and_error(own.regret, ".4f")),
    ),
    "curves": Suite(
        run=lambda case, *rest: curve(*CURVES[case], *rest),
        problems=list(CURVES),
        methods=["StoSOO", "auto", *(method for method in METHODS if "DOO" in method)],
        seeds=curve_seeds,
        table=lambda _: "![Regret against budget](../figures/trees.curves.png)",
        figure=partial(panels, figure="regret", label="regret", columns=3),
    ),
    "speed": measured_once(speed, {method: [method] for method in TIMED}),
}
