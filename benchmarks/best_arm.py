"""Best-arm identification by the mean. One run of a suite simulates many searches at once."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from benchmarks.common import side_by_side
from benchmarks.runner import Suite, measured_once
from benchmarks.tables import by_method
from riskbo._runtime import seeded_generator
from riskbo.bandits import Bernoulli, Gaussian, Graph, best_arm, characteristic_time

# The public functions make one search at a time, which would take days.
from riskbo.bandits._best_arm import STRATEGIES, make_strategy
from riskbo.bandits._families import Question
from riskbo.bandits._graph import Oracle
from riskbo.bandits._graph_strategies import EitherRule
from riskbo.bandits._sampling import Step, Strategy, Tally, run
from riskbo.bandits._strategies import RoundRobin

DELTA = 0.1
UNIT = Gaussian(sigma=1.0)

# Table 1 of Garivier's "The complexity of optimizing noisy functions on graphs" (2021):
# Bernoulli means, and epsilon.
TABLE_ONE = {
    "f1": ((0.2, 0.4, 0.5, 0.55, 0.7), 0.1),
    "f2": ((0.4, 0.5, 0.6, 0.7, 0.75, 0.8), 0.15),
    "f3": ((0.2, 0.3, 0.45, 0.55, 0.6, 0.6), 0.1),
}
PUBLISHED = {
    "track-and-stop": {"f1": 171, "f2": 162, "f3": 501},
    "kl-lucb": {"f1": 322, "f2": 345, "f3": 1236},
    "ugape": {"f1": 324, "f2": 344, "f3": 1199},
    "kl-racing": {"f1": 372, "f2": 402, "f3": 1348},
}


def cliques() -> tuple[torch.Tensor, Graph]:
    """Three separate groups of ten near-tied arms."""
    means = [level + 0.005 * rank for level in (0, 0.5, 1) for rank in range(10)]
    adjacency = torch.block_diag(*torch.ones(3, 10, 10, dtype=torch.float64))
    return torch.tensor(means, dtype=torch.float64), Graph(adjacency, smoothness=0.1)


def bump(nodes: int, *, smoothness: float) -> tuple[torch.Tensor, Graph]:
    """exp(−(x − 0.3)² / 0.02) on a grid over [0, 1]. Its ∫f′² is 8.86."""
    grid = Graph.from_grid([[0], [1]], nodes, smoothness=smoothness)
    return (-(grid.points[:, 0] - 0.3).square() / 0.02).exp(), grid


def path() -> tuple[torch.Tensor, Graph]:
    """The bump on 50 nodes joined by edges of weight 1."""
    means, grid = bump(50, smoothness=1)
    return means, Graph(grid.adjacency > 0, smoothness=0.2)


# The problem and epsilon.
GRAPH_CASES = {
    "Cliques, ε = 0.2": (cliques, 0.2),
    "Cliques, ε = 0.1": (cliques, 0.1),
    "Path, ε = 0.2": (path, 0.2),
}


class Runs(NamedTuple):
    draws: Tensor
    wrong: Tensor  # stopped on an arm more than epsilon below the best
    unfinished: Tensor


def simulate(
    means: Sequence[float] | Tensor,
    question: Question,
    strategy: str | Callable[[Generator], Strategy],
    *,
    runs: int,
    graph: Graph | None = None,
    batch_size: Callable[[int], int] = lambda _: 1,
    budget: int = 10**7,
    seed: int = 0,
) -> Runs:
    means = torch.as_tensor(means, dtype=torch.float64)
    noise, ties = seeded_generator(seed, 0), seeded_generator(seed, 1)

    def observe(draws: Tensor, tally: Tally) -> None:
        rows, arms = draws.nonzero(as_tuple=True)
        count, mean = draws[rows, arms], means[arms]
        if isinstance(question.family, Bernoulli):
            total = torch.binomial(count, mean, generator=noise)
        else:
            total = torch.normal(
                count * mean, question.family.sigma * count.sqrt(), generator=noise
            )
        tally.add(draws, torch.zeros_like(draws).index_put((rows, arms), total))

    tally = Tally.empty(runs, len(means), "cpu")
    observe(torch.ones_like(tally.counts), tally)
    rule = strategy(ties) if callable(strategy) else make_strategy(strategy, question, graph, ties)
    with torch.inference_mode():
        arm, done, draws = run(rule, tally, observe, budget=budget, batch_size=batch_size)
    wrong = means[arm] < means.max() - question.epsilon - 1e-12
    return Runs(draws.double(), wrong & done, ~done)


def figures(*problem, **options):
    runs = simulate(*problem, **options)
    return {
        "draws": f"{runs.draws.mean():,.0f} ± {runs.draws.std() / len(runs.draws) ** 0.5:,.0f}",
        "wrong": runs.wrong.double().mean(),
        "cut_off": runs.unfinished.sum(),
    }


def draws_table(runs):
    def cell(own):
        [found] = own.itertuples()
        cut = f" ({found.cut_off} cut off)" if found.cut_off else ""
        return found.draws + cut + getattr(found, "note", "")

    worst = f"The highest share of wrong answers in a cell: {runs.wrong.max():.1%}."
    return f"{by_method(runs, cell)}\n\n{worst}"


def coin_question(name: str, *, proven: bool) -> tuple[tuple[float, ...], Question]:
    means, epsilon = TABLE_ONE[name]
    return means, Question(family=Bernoulli(), epsilon=epsilon, delta=DELTA, proven=proven)


def table_one(name, strategy, seed):
    found = figures(*coin_question(name, proven=False), strategy, runs=1000, seed=seed)
    return found | {"note": f" ({PUBLISHED[strategy][name]:,})" if strategy in PUBLISHED else ""}


def strategies(name, strategy, seed):
    if name in TABLE_ONE:
        means, question = coin_question(name, proven=True)
    else:
        means = [1, 0.5, 0.5, 0, 0] if name == "Tied pair" else [0.5 * step for step in range(20)]
        question = Question(family=UNIT, epsilon=0.0, delta=DELTA)
    return figures(means, question, strategy, runs=200, budget=10**4, seed=seed)


def errors(threshold, strategy, seed):
    question = Question(family=UNIT, epsilon=0.5, delta=DELTA, proven=threshold == "proven")
    found = figures([0.51] + [0] * 99, question, strategy, runs=1000, seed=seed)
    return found | {"note": f" ({found['wrong']:.1%} wrong)"}


class NeverStops(RoundRobin):
    def step(self, tally: Tally, size: int) -> Step:
        step = super().step(tally, size)
        return step._replace(done=torch.zeros_like(step.done))


def graph_rule_alone(graph: Graph, question: Question, ties: torch.Generator) -> Strategy:
    oracle = Oracle.on(graph, UNIT.sigma, question.epsilon, ties.device)
    return EitherRule(NeverStops(question, ties), oracle, question, ties)


def on_graph(name, method, seed):
    case, epsilon = GRAPH_CASES[name]
    (means, graph), question = case(), Question(family=UNIT, epsilon=epsilon, delta=DELTA)
    growing = {"batch_size": lambda drawn: math.ceil(0.05 * drawn)}
    rules = growing | {"runs": 200 if case is cliques else 100}
    strategy, options = {
        "Plain rule": ("round-robin", rules),
        "Graph's rule": (partial(graph_rule_alone, graph, question), rules),
        "Both": ("round-robin", rules | {"graph": graph}),
        "auto, no graph": ("auto", {"runs": 50}),
        "auto": ("auto", {"runs": 50, "graph": graph}),
        "track-and-stop": ("track-and-stop", growing | {"runs": 8, "graph": graph}),
    }[method]
    return figures(means, question, strategy, seed=seed, **options)


def weights(nodes, solver):
    (means, grid), start = bump(nodes, smoothness=10), time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "After 1000 steps of mirror-ascent")
        found, _ = characteristic_time(means, UNIT, epsilon=0.2, graph=grid, solver=solver)
    seconds, (plain, _) = time.process_time() - start, characteristic_time(means, UNIT, epsilon=0.2)
    return {"No graph": plain, "With it": found, "CPU seconds": seconds}


def batches(size):
    means, question = coin_question("f3", proven=True)
    chances = torch.tensor(means)

    def one_search():
        noise = torch.Generator().manual_seed(0)
        best_arm(
            lambda arms: torch.bernoulli(chances[arms], generator=noise),
            len(means),
            family=Bernoulli(),
            batch_size=size,
            budget=2048,
            epsilon=0.01,  # too small to end before the budget
            seed=0,
            progress=False,
        )

    [seconds] = side_by_side(one_search, rounds=3)
    found = figures(means, question, "auto", runs=300, batch_size=lambda _: size)
    return {"Draws": found["draws"], "CPU µs a draw": 1e6 * seconds / 2048}


_draws = partial(Suite, seeds=[0], table=draws_table)
SUITES = {
    "table-one": _draws(
        run=table_one, problems=list(TABLE_ONE), methods=[*PUBLISHED, "eb-tc", "auto"]
    ),
    "strategies": _draws(
        run=strategies, problems=[*TABLE_ONE, "Tied pair", "Ladder"], methods=list(STRATEGIES)
    ),
    "errors": _draws(run=errors, problems=["heuristic", "proven"], methods=["auto"]),
    "graphs": _draws(
        run=on_graph,
        problems=list(GRAPH_CASES),
        methods=["Plain rule", "Graph's rule", "Both", "auto, no graph", "auto", "track-and-stop"],
    ),
    "weights": measured_once(
        weights,
        {"21 nodes, mirror ascent": (21, "mirror-ascent")}
        | {f"{nodes} nodes": (nodes, "cutting-planes") for nodes in (21, 81, 200)},
    ),
    "batches": measured_once(batches, {f"Batches of {size}": [size] for size in (1, 8, 64, 512)}),
}
