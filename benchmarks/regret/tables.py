"""The tables of docs/benchmarks.md. A table has rows only for the runs that exist."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.common import table
from benchmarks.regret import scores
from benchmarks.regret.records import Record
from benchmarks.regret.scores import Estimate, Ratio, Results
from benchmarks.regret.suite import METHODS, OPTUNA_RATIO_TARGET

SLOW_PEERS = ("botorch", "rho-kg")
PAPER_METHODS = ("ucb", "thompson", "thompson-3", "rho-kg")

_REGRET_TARGETS = (
    ("hartmann_5_1", "auto", 0.03),
    ("hartmann_5_1", "auto-8", 0.05),
    ("compromise", "auto", 0.06),
)
_CHECKPOINTS = {"a quarter of the budget": 0, "the full budget": -1}
_NONE = "–"


def regret(results: Results) -> str:
    rows = []
    for problem in results.problems("auto", "auto-8", "random"):
        typical = _number(scores.typical_regret(results.of(problem, "guess")))
        for method in ("auto", "auto-8", "random"):
            if records := results.of(problem, method):
                rows.append([problem, METHODS[method].label, *_summary(records), typical])
                typical = ""
    header = ["Problem", "Method", "Trials", "Seeds", "Median", "Mean ± s.e.", "A random design"]
    return table(header, rows)


def intervals(results: Results) -> str:
    rows = []
    for problem in results.problems("auto"):
        records = results.of(problem, "auto")
        held = [f"{scores.coverage(records, place):.0%}" for place in _CHECKPOINTS.values()]
        width = scores.relative_width(records, results.of(problem, "guess"))
        rows.append([problem, len(records), *held, _number(width)])
    return table(
        ["Problem", "Seeds", *(f"Holds at {when}" for when in _CHECKPOINTS), "Width"], rows
    )


def optuna(results: Results) -> str:
    ratios = _optuna_ratios(results)
    rows = [
        [problem, *_summary(results.of(problem, "optuna")), ratios.get(problem, _NONE)]
        for problem in results.problems("optuna")
    ]
    return table(["Problem", "Simulator runs", "Seeds", "Median", "Mean ± s.e.", "Ratio"], rows)


def slow_peers(results: Results) -> str:
    rows = [
        [problem, METHODS[peer].label, *_summary(results.of(problem, peer)), difference or _NONE]
        for problem, peer, difference in _slow_peer_differences(results)
    ]
    header = ["Problem", "Peer", "Trials", "Seeds", "Median", "Mean ± s.e.", "riskbo less the peer"]
    return table(header, rows)


def paper(results: Results) -> str:
    rows = [
        [problem, METHODS[method].label, *_summary(records)]
        for problem in results.problems("ucb", "thompson", "thompson-3")
        for method in PAPER_METHODS[:-1]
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


def targets(results: Results) -> str:
    rows = [
        *_regret_targets(results),
        *_peer_targets(results),
        *_interval_targets(results),
    ]
    return table(["What", "Target", "Measured", "Met"], rows)


def _regret_targets(results: Results) -> Iterator[list[object]]:
    for problem, method, most in _REGRET_TARGETS:
        if records := results.of(problem, method):
            mean = Estimate.of(scores.final_regrets(records)).mean
            what = f"Mean regret on {problem}: {METHODS[method].label}"
            yield [what, f"at most {most}", _number(mean), _yes(mean <= most)]


def _peer_targets(results: Results) -> Iterator[list[object]]:
    if pairs := [pair for *_, pair in _slow_peer_differences(results) if pair]:
        good = sum(pair.mean <= 0 or pair.mean <= pair.error for pair in pairs)
        what = "Mean regret below a slow peer's, or within one s.e."
        yield [what, "all pairs", f"{good} of {len(pairs)}", _yes(good == len(pairs))]
    if ratios := list(_optuna_ratios(results).values()):
        median = scores.median_ratio(ratios)
        met = median.value >= OPTUNA_RATIO_TARGET
        what = f"Optuna's simulator runs to match, median of {len(ratios)} problems"
        verdict = "undecided" if median.is_bound and not met else _yes(met)
        yield [what, f"at least {OPTUNA_RATIO_TARGET}×", median, verdict]


def _interval_targets(results: Results) -> Iterator[list[object]]:
    runs = {problem: results.of(problem, "auto") for problem in results.problems("auto")}
    if not runs:
        return
    for when, place in _CHECKPOINTS.items():
        overall = scores.coverage([r for records in runs.values() for r in records], place)
        worst = min(scores.coverage(records, place) for records in runs.values())
        for scope, share, least in (("all runs", overall, 0.93), ("worst problem", worst, 0.8)):
            what = f"The interval holds at {when}, {scope}"
            yield [what, f"at least {least:.0%}", f"{share:.1%}", _yes(share >= least)]
    widths = [scores.relative_width(runs[name], results.of(name, "guess")) for name in runs]
    if known := [width for width in widths if not math.isnan(width)]:
        narrow = sum(width < 1 / 3 for width in known)
        what = "Problems with a width under 1/3"
        yield [what, "all", f"{narrow} of {len(known)}", _yes(narrow == len(known))]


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
    if not abs(difference.mean) > 2 * difference.error:
        return f"level ({difference})"
    return f"{'better' if difference.mean < 0 else 'worse'} ({difference})"


def _number(value: float) -> str:
    return _NONE if math.isnan(value) else f"{value:.3g}"


def _yes(met: bool) -> str:
    return "yes" if met else "**no**"
