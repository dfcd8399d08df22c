"""The tables on the classic problems. A table has rows only for the runs that exist."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import common
from benchmarks.regret import scores
from benchmarks.regret.catalogue import CLASSIC
from benchmarks.regret.records import Record
from benchmarks.regret.scores import FULL, QUARTER, Estimate, Ratio, Results
from benchmarks.regret.suite import METHODS

SLOW_PEERS = ("botorch", "rho-kg")
_PAPER_METHODS = ("ucb", "thompson", "thompson-3")
CHECKPOINTS = {"at a quarter of the budget": QUARTER, "at the full budget": FULL}
_NONE = "–"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """With no rows, nothing."""
    return common.table(header, rows) if rows else ""


def regret(results: Results) -> str:
    rows = []
    for problem in results.problems("auto", "auto-8", "random", among=CLASSIC):
        typical = _number(scores.typical_regret(results.of(problem, "guess")))
        for method in ("auto", "auto-8", "random"):
            if records := results.of(problem, method):
                rows.append([problem, METHODS[method].label, *_summary(records), typical])
                typical = ""
    header = ["Problem", "Method", "Trials", "Seeds", "Median", "Mean ± s.e.", "A random design"]
    return table(header, rows)


def against_release(results: Results) -> str:
    rows, released = [], scores.released_regrets()
    for problem in results.problems("auto", among=CLASSIC):
        records = results.of(problem, "auto")
        now, then = Estimate.of(scores.final_regrets(records)), released[problem]
        rows.append([problem, len(records), now, then, _standing(now.less(then))])
    return table(["Problem", "Seeds", "Mean regret", "In the first release", "Now"], rows)


def intervals(results: Results) -> str:
    rows = []
    for problem in results.problems("auto", among=CLASSIC):
        records = results.of(problem, "auto")
        held = [f"{scores.coverage(records, place):.0%}" for place in CHECKPOINTS.values()]
        width = scores.relative_width(records, results.of(problem, "guess"))
        rows.append([problem, len(records), *held, _number(width)])
    return table(["Problem", "Seeds", *(f"Holds {when}" for when in CHECKPOINTS), "Width"], rows)


def optuna(results: Results) -> str:
    ratios = _optuna_ratios(results)
    rows = [
        [problem, *_summary(results.of(problem, "optuna")), ratio]
        for problem, ratio in ratios.items()
    ]
    if rows:
        rows.append(["Median", "", "", "", "", scores.median_ratio(list(ratios.values()))])
    return table(["Problem", "Simulator runs", "Seeds", "Median", "Mean ± s.e.", "Ratio"], rows)


def slow_peers(results: Results) -> str:
    rows = [
        [problem, METHODS[peer].label, *_summary(results.of(problem, peer)), difference]
        for problem, peer, difference in _slow_peer_differences(results)
        if difference
    ]
    header = ["Problem", "Peer", "Trials", "Seeds", "Median", "Mean ± s.e.", "riskbo less the peer"]
    return table(header, rows)


def paper(results: Results) -> str:
    rows = [
        [problem, METHODS[method].label, *_summary(records)]
        for problem in results.problems(*_PAPER_METHODS)
        for method in _PAPER_METHODS
        if (records := results.of(problem, method))
    ]
    return table(["Problem", "Method", "Trials", "Seeds", "Median", "Mean ± s.e."], rows)


def paper_findings(results: Results) -> str:
    rivals = {
        "ρKG-apx": ("rho-kg", 1),
        "CV-TS": ("thompson", 1),
        "Batches of 3, equal rounds": ("thompson-3", 3),
        "Batches of 3, equal trials": ("thompson-3", 1),
    }
    rows = []
    for problem in results.problems("ucb"):
        ucb = results.of(problem, "ucb")
        differences = [
            scores.paired_difference(ucb, results.of(problem, method), their_batch=batch)
            for method, batch in rivals.values()
        ]
        rows.append([problem, *map(_standing, differences)])
    return table(["CV-UCB against", *rivals], rows)


def _optuna_ratios(results: Results) -> dict[str, Ratio]:
    return {
        problem: scores.runs_ratio(ours, results.of(problem, "optuna"))
        for problem in results.problems("optuna")
        if (ours := results.of(problem, "auto"))
    }


def _slow_peer_differences(results: Results) -> Iterator[tuple[str, str, Estimate | None]]:
    for problem in results.problems(*SLOW_PEERS):
        for peer in SLOW_PEERS:
            if theirs := results.of(problem, peer):
                yield problem, peer, scores.paired_difference(results.of(problem, "auto"), theirs)


def _summary(records: Sequence[Record]) -> list[object]:
    """Simulator runs, seeds, median regret and mean regret, at the end."""
    regrets = scores.final_regrets(records)
    return [
        f"{records[0].runs[-1]:,}",
        len(records),
        _number(np.median(regrets)),
        Estimate.of(regrets),
    ]


def _standing(difference: Estimate | None) -> str:
    if difference is None:
        return _NONE
    if math.isnan(difference.error):
        return f"one seed ({difference})"
    if abs(difference.mean) <= 2 * difference.error:
        return f"level ({difference})"
    return f"{'better' if difference.mean < 0 else 'worse'} ({difference})"


def _number(value: float) -> str:
    return _NONE if math.isnan(value) else f"{value:.3g}"
