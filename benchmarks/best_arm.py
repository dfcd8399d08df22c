"""Measure best-arm identification and write docs/evidence/best-arm-benchmarks.md.

    python -m benchmarks.best_arm [section ...]

Finished cells are kept in benchmarks/.cache/best_arm.json, so an interrupted run resumes.
Delete that file to measure again.
"""

import argparse
import json
import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from benchmarks.best_arm_cases import TABLE_ONE, bump, cliques, path
from benchmarks.best_arm_runs import Runs, simulate
from benchmarks.common import CACHE, machine, publish, side_by_side, table
from riskbo.bandits import Bernoulli, Gaussian, Graph, best_arm, characteristic_time
from riskbo.bandits._best_arm import STRATEGIES
from riskbo.bandits._families import Question
from riskbo.bandits._graph import Oracle
from riskbo.bandits._graph_strategies import EitherRule
from riskbo.bandits._sampling import Step, Strategy, Tally
from riskbo.bandits._strategies import RoundRobin

DELTA = 0.1
UNIT = Gaussian(sigma=1.0)

PUBLISHED = {
    "track-and-stop": {"f1": 171, "f2": 162, "f3": 501},
    "kl-lucb": {"f1": 322, "f2": 345, "f3": 1236},
    "ugape": {"f1": 324, "f2": 344, "f3": 1199},
    "kl-racing": {"f1": 372, "f2": 402, "f3": 1348},
}

# The problem and epsilon.
GRAPH_CASES = {
    "Cliques, ε = 0.2": (cliques, 0.2),
    "Cliques, ε = 0.1": (cliques, 0.1),
    "Path, ε = 0.2": (path, 0.2),
}


class Cells:
    """Measurements by name, each made once."""

    def __init__(self) -> None:
        self._file = CACHE / "best_arm.json"
        self._known = json.loads(self._file.read_text()) if self._file.exists() else {}

    def measure(self, name: str, job: Callable[[], dict[str, float]]) -> dict[str, float]:
        if name not in self._known:
            start = time.process_time()
            self._known[name] = {**job(), "seconds": time.process_time() - start}
            CACHE.mkdir(exist_ok=True)
            self._file.write_text(json.dumps(self._known, indent=1))
            print(name, self._known[name], flush=True)
        return self._known[name]

    def simulate(self, name: str, *problem: Any, **options: Any) -> dict[str, float]:
        return self.measure(name, lambda: summarise(simulate(*problem, **options)))

    def seconds(self, prefix: str) -> float:
        return sum(cell["seconds"] for name, cell in self._known.items() if name.startswith(prefix))


def summarise(runs: Runs) -> dict[str, float]:
    return {
        "runs": len(runs.draws),
        "draws": float(runs.draws.mean()),
        "error": float(runs.draws.std()) / math.sqrt(len(runs.draws)),
        "wrong": int(runs.wrong.sum()),
        "unfinished": int(runs.unfinished.sum()),
    }


def draws(cell: dict[str, float], reference: float | None = None) -> str:
    text = f"{cell['draws']:,.0f} ± {cell['error']:,.0f}"
    if reference is not None:
        text += f" ({reference:,}, {cell['draws'] / reference - 1:+.0%})"
    return text + (f" ({cell['unfinished']} cut off)" if cell["unfinished"] else "")


def draws_table(header: list[str], rows: dict[str, list[Any]], references: Any = None) -> str:
    """A table of mean draws, and under it the highest error rate of any of its cells."""
    lines = []
    for label, row in rows.items():
        expected = (references or {}).get(label, [None] * len(row))
        lines.append([label, *map(draws, row, expected)])
    worst = max(cell["wrong"] / cell["runs"] for row in rows.values() for cell in row)
    return f"{table(header, lines)}\n\nThe highest share of wrong answers in a cell: {worst:.1%}."


def coin_question(name: str, *, proven: bool) -> tuple[tuple[float, ...], Question]:
    means, epsilon = TABLE_ONE[name]
    return means, Question(family=Bernoulli(), epsilon=epsilon, delta=DELTA, proven=proven)


def table_one(cells: Cells) -> str:
    rows = {
        strategy: [
            cells.simulate(
                f"table-one/{name}/{strategy}",
                *coin_question(name, proven=False),
                strategy,
                runs=1000,
            )
            for name in TABLE_ONE
        ]
        for strategy in (*PUBLISHED, "eb-tc", "auto")
    }
    references = {strategy: list(row.values()) for strategy, row in PUBLISHED.items()}
    return draws_table(["Strategy", *TABLE_ONE], rows, references)


def strategies(cells: Cells) -> str:
    exact = Question(family=UNIT, epsilon=0.0, delta=DELTA)
    problems = {name: coin_question(name, proven=True) for name in TABLE_ONE}
    problems["Tied pair"] = ([1, 0.5, 0.5, 0, 0], exact)
    problems["Ladder"] = ([0.5 * step for step in range(20)], exact)
    rows = {
        strategy: [
            cells.simulate(
                f"strategies/{name}/{strategy}", *problem, strategy, runs=200, budget=10**4
            )
            for name, problem in problems.items()
        ]
        for strategy in STRATEGIES
    }
    return draws_table(["Strategy", *problems], rows)


def errors(cells: Cells) -> str:
    rows = []
    for threshold, strategy, runs in [
        ("heuristic", "eb-tc", 4000),
        ("heuristic", "auto", 1000),
        ("proven", "eb-tc", 300),
        ("proven", "auto", 1000),
    ]:
        question = Question(family=UNIT, epsilon=0.5, delta=DELTA, proven=threshold == "proven")
        cell = cells.simulate(
            f"errors/{threshold}/{strategy}", [0.51] + [0] * 99, question, strategy, runs=runs
        )
        wrong = f"{cell['wrong']:,} of {runs:,} ({cell['wrong'] / runs:.1%})"
        rows.append([threshold, strategy, wrong, draws(cell)])
    return table(["Threshold", "Strategy", "Wrong", "Draws"], rows)


class NeverStops(RoundRobin):
    def step(self, tally: Tally, size: int) -> Step:
        step = super().step(tally, size)
        return step._replace(done=torch.zeros_like(step.done))


def graph_rule_alone(graph: Graph, question: Question, ties: torch.Generator) -> Strategy:
    oracle = Oracle.on(graph, UNIT.sigma, question.epsilon, ties.device)
    return EitherRule(NeverStops(question, ties), oracle, question, ties)


def growing(share: float) -> Callable[[int], int]:
    """Batches that are a share of the draws so far."""
    return lambda drawn: math.ceil(share * drawn)


def graph_rules(cells: Cells) -> str:
    rows = {}
    for name, (case, epsilon) in GRAPH_CASES.items():
        means, graph = case()
        question = Question(family=UNIT, epsilon=epsilon, delta=DELTA)
        measure = partial(
            cells.simulate, batch_size=growing(0.05), runs=200 if case is cliques else 100
        )
        alone = partial(graph_rule_alone, graph, question)
        rows[name] = [
            measure(f"graph-rules/{name}/plain", means, question, "round-robin"),
            measure(f"graph-rules/{name}/graph", means, question, alone),
            measure(f"graph-rules/{name}/both", means, question, "round-robin", graph=graph),
        ]
    return draws_table(["Problem", "Plain rule", "Graph's rule", "Both"], rows)


def graph_strategies(cells: Cells) -> str:
    rows = {}
    for name, (case, epsilon) in GRAPH_CASES.items():
        means, graph = case()
        problem = means, Question(family=UNIT, epsilon=epsilon, delta=DELTA)
        key, spectral = f"graph-strategies/{name}", {"runs": 8, "batch_size": growing(0.05)}
        rows[name] = [
            cells.simulate(f"{key}/plain", *problem, "auto", runs=50),
            cells.simulate(f"{key}/graph", *problem, "auto", graph=graph, runs=50),
            cells.simulate(f"{key}/spectral", *problem, "track-and-stop", graph=graph, **spectral),
        ]
    return draws_table(["Problem", "auto, no graph", "auto", "track-and-stop"], rows)


def weights(cells: Cells) -> str:
    def solve(nodes: int, solver: str) -> dict[str, float]:
        means, grid = bump(nodes, smoothness=10)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "After 1000 steps of mirror-ascent")
            return {
                "time": characteristic_time(means, UNIT, epsilon=0.2, graph=grid, solver=solver)[0]
            }

    rows = []
    for nodes, solver in [
        (21, "mirror-ascent"),
        *((nodes, "cutting-planes") for nodes in (11, 21, 41, 81, 200)),
    ]:
        cell = cells.measure(f"weights/{nodes}/{solver}", partial(solve, nodes, solver))
        plain, _ = characteristic_time(bump(nodes, smoothness=10)[0], UNIT, epsilon=0.2)
        rows.append(
            [nodes, solver, f"{plain:,.1f}", f"{cell['time']:.1f}", f"{cell['seconds']:.1f}"]
        )
    return table(["Nodes", "Solver", "T*, no graph", "Time of the weights", "CPU seconds"], rows)


def batches(cells: Cells) -> str:
    means, question = coin_question("f3", proven=True)
    chances, sizes = torch.tensor(means), (1, 8, 64, 512)

    def one_run(size: int) -> None:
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

    def timings() -> dict[str, float]:
        seconds = side_by_side(*(partial(one_run, size) for size in sizes), rounds=3)
        return {str(size): spent / 2048 for size, spent in zip(sizes, seconds, strict=True)}

    per_draw, rows = cells.measure("batches/seconds", timings), []
    for size in sizes:
        cell = cells.simulate(
            f"batches/{size}",
            means,
            question,
            "auto",
            runs=300,
            batch_size=lambda _, size=size: size,
        )
        spent = per_draw[str(size)]
        rows.append([size, draws(cell), f"{1e6 * spent:,.0f}", f"{per_draw['1'] / spent:.1f}×"])
    return table(["batch_size", "Draws", "CPU µs a draw", "Speed"], rows)


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (table_one, strategies, errors, graph_rules, graph_strategies, weights, batches)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    torch.set_num_threads(1)
    cells = Cells()
    for name in names:
        text = SECTIONS[name](cells)
        spent = cells.seconds(f"{name}/")
        source = f"`python -m benchmarks.best_arm {name}`: {spent:.0f} CPU seconds on {machine()}."
        publish("best-arm-benchmarks.md", name, f"{text}\n\n{source}")


if __name__ == "__main__":
    main()
