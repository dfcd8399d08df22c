"""Runs what is still missing, and scores each answer against the truth."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache, partial
from pathlib import Path

from benchmarks.regret import catalogue
from benchmarks.regret.protocol import sign_of
from benchmarks.regret.records import Key, Record, Store
from benchmarks.regret.suite import METHODS
from riskbo._runtime import one_thread
from riskbo.problems import Problem


def plan(
    methods: Sequence[str], problems: Sequence[str] | None, seeds: Sequence[int] | None
) -> list[Key]:
    """The runs, seed by seed, so that a benchmark that is cut short is still balanced."""
    placed = [
        (place, (problem, method, seed))
        for method in methods
        for problem in problems or METHODS[method].problems
        for place, seed in enumerate(seeds or catalogue.seeds(problem, METHODS[method].seeds))
    ]
    return [key for _, key in sorted(placed, key=lambda pair: pair[0])]


def run_missing(
    keys: Iterable[Key],
    store: Store,
    *,
    data: Path | None = None,
    quick: bool = False,
    short: bool = False,
    workers: int = 1,
) -> None:
    """`short` stops every run at its budget. Without it, a run that was so stopped is redone."""
    done, jobs, skipped = store.load(), [], set()
    for key in keys:
        name, method, _ = key
        goes_on = method == "auto" and name in catalogue.CONTINUED and not (short or quick)
        if key in done and (not goes_on or done[key].runs[-1] > catalogue.BUDGETS[name]):
            continue
        if catalogue.lacks_data(name, data):
            skipped.add(name)
        else:
            jobs.append(partial(_run, key, data, quick=quick, goes_on=goes_on))
    for name in sorted(skipped):
        print(f"Skipping {name}: put {catalogue.DATA_FILES[name]} in the folder given as --data.")
    for count, record in enumerate(_finished(jobs, workers), start=1):
        store.add(record)
        print(
            f"{record.problem} {record.method} seed {record.seed}: regret "
            f"{record.regret[-1]:.3g} in {record.seconds} s ({count} of {len(jobs)})",
            flush=True,
        )


def _finished(jobs: Sequence[Callable[[], Record]], workers: int) -> Iterator[Record]:
    if workers == 1:
        yield from (job() for job in jobs)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from (future.result() for future in as_completed(map(pool.submit, jobs)))
    finally:
        pool.shutdown(cancel_futures=True)


def _run(key: Key, data: Path | None, *, quick: bool, goes_on: bool) -> Record:
    name, method, seed = key
    try:
        with one_thread():
            problem, entry = catalogue.load_problem(name, data), METHODS[method]
            trials = entry.quick_trials if quick else entry.trials(problem)
            return measure(problem, method, seed, trials * (catalogue.LONGER if goes_on else 1))
    except Exception as error:
        error.add_note(f"In the run of {method} on {name}, with seed {seed}.")
        raise


def measure(problem: Problem, method: str, seed: int, trials: int) -> Record:
    start = time.process_time()
    answers = list(METHODS[method].run(problem, seed, trials))

    @cache  # Optuna gives the same answer many times over, and the robot is slow to score
    def risk_of(items: tuple[tuple[str, object], ...]) -> float:
        return problem.risk_of(dict(items))

    risks = [risk_of(tuple(answer.design.items())) for answer in answers]
    intervals = [(a.interval, risk) for a, risk in zip(answers, risks, strict=True) if a.interval]
    claims = [answer for answer in answers if answer.claims_feasible is not None]
    return Record(
        problem.name,
        method,
        seed,
        runs=[answer.runs for answer in answers],
        regret=[_short(sign_of(problem) * (problem.optimum - risk)) for risk in risks],
        seconds=round(time.process_time() - start, 1),
        covered=[bool(low <= risk <= high) for (low, high), risk in intervals],
        width=[_short(high - low) for (low, high), _ in intervals],
        claimed=[answer.claims_feasible for answer in claims],
        feasible=[problem.is_feasible(answer.design) for answer in claims],
    )


def _short(number: float) -> float:
    return float(f"{number:.4g}")
