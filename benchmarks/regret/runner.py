"""Runs what is still missing, and scores each answer against the truth."""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from benchmarks.regret.protocol import sign_of
from benchmarks.regret.records import Key, Record, Store
from benchmarks.regret.suite import DATA_FILES, METHODS, load_problem
from riskbo.problems import Problem


def plan(
    methods: Sequence[str], problems: Sequence[str] | None, seeds: Sequence[int] | None
) -> Iterator[Key]:
    """The runs, seed by seed, so that a benchmark that is cut short is still balanced."""
    keys = [
        (problem, method, seed)
        for method in methods
        for problem in problems or METHODS[method].problems
        for seed in seeds or range(METHODS[method].seeds)
    ]
    yield from sorted(keys, key=lambda key: key[2])


def run_missing(keys: Iterator[Key], store: Store, *, data: Path | None, quick: bool) -> None:
    skipped = set()
    for name, method, seed in keys:
        # Read afresh each time: another process may be working on the same store.
        if name in skipped or (name, method, seed) in store.load():
            continue
        if not (problem := load_problem(name, data)):
            print(f"Skipping {name}: put {DATA_FILES[name]} in a folder, and pass it as --data.")
            skipped.add(name)
            continue
        entry = METHODS[method]
        trials = entry.quick_trials if quick else entry.trials(problem)
        record = measure(problem, method, seed, trials)
        store.add(record)
        print(
            f"{name} {method} seed {seed}: regret {record.regret[-1]:.3g} in {record.seconds} s",
            flush=True,
        )


def measure(problem: Problem, method: str, seed: int, trials: int) -> Record:
    start = time.process_time()
    answers = list(METHODS[method].run(problem, seed, trials))

    @cache  # Optuna gives the same answer many times over, and the robot is slow to score
    def risk_of(items: tuple[tuple[str, object], ...]) -> float:
        return problem.risk_of(dict(items))

    risks = [risk_of(tuple(answer.design.items())) for answer in answers]
    intervals = [(a.interval, risk) for a, risk in zip(answers, risks, strict=True) if a.interval]
    return Record(
        problem.name,
        method,
        seed,
        runs=[answer.runs for answer in answers],
        regret=[_short(sign_of(problem) * (problem.optimum - risk)) for risk in risks],
        seconds=round(time.process_time() - start, 1),
        covered=[bool(low <= risk <= high) for (low, high), risk in intervals],
        width=[_short(high - low) for (low, high), _ in intervals],
    )


def _short(number: float) -> float:
    return float(f"{number:.4g}")
