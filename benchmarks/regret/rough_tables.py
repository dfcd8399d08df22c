"""The tables on the rough problems, the tube and the reactions."""

from collections.abc import Sequence

import numpy as np

from benchmarks.regret import scores
from benchmarks.regret.catalogue import (
    APPLIED,
    CLASSIC,
    CONTINUED,
    HELD_OUT,
    REACTIONS,
    ROUGH,
    TUBE,
)
from benchmarks.regret.records import Record
from benchmarks.regret.scores import FULL, Results
from benchmarks.regret.tables import CHECKPOINTS, table

_SCORE_HEADER = ["Trials", "Seeds", "Mean score", "Median score", "Worse than a good guess"]


def summary(results: Results) -> str:
    members = {"Rough": ROUGH, "Applied": APPLIED, "Held-out": HELD_OUT}
    groups = {name: _runs(results, names) for name, names in members.items()}
    columns = {f"{name} problems": _figures(runs) for name, runs in groups.items() if runs}
    labels = next(iter(columns.values()), {})
    rows = [[label, *(column[label] for column in columns.values())] for label in labels]
    return table(["", *columns], rows)


def by_problem(results: Results, names: Sequence[str]) -> str:
    rows = [
        [
            *_scored(records),
            *(f"{scores.coverage(records, place):.0%}" for place in CHECKPOINTS.values()),
            f"{scores.scored_width(records):.3g}",
        ]
        for records in _runs(results, names)
    ]
    holds = [f"Interval holds {when}" for when in CHECKPOINTS]
    return table(["Problem", *_SCORE_HEADER, *holds, "Width"], rows)


def continued(results: Results) -> str:
    rows = [
        [*_scored(records), f"{scores.coverage(records, FULL):.0%}"]
        for records in map(results.continued, CONTINUED)
        if records
    ]
    return table(["Problem", *_SCORE_HEADER, "Interval holds"], rows)


def tube(results: Results) -> str:
    rows = []
    for records in _runs(results, [TUBE]):
        truths = [record.feasible[-1] for record in records if record.claimed[-1]]
        feasible = sum(record.feasible[-1] for record in records)
        rows.append([records[0].runs[-1], len(records), len(truths), sum(truths), feasible])
    claims = ["Runs that say `feasible=True`", "Of those, truly feasible", "Truly feasible in all"]
    return table(["Trials", "Seeds", *claims], rows)


def reactions(results: Results) -> str:
    rows = [
        [
            records[0].runs[-1],
            len(records),
            scores.final_regrets(records).count(0),
            f"{scores.coverage(records, FULL):.0%}",
        ]
        for records in _runs(results, [REACTIONS])
    ]
    return table(["Trials", "Seeds", "Runs that find the best conditions", "Interval holds"], rows)


def overall_coverage(results: Results) -> str:
    runs = _runs(results, (*ROUGH, *APPLIED, *HELD_OUT, *CLASSIC))
    if not runs:
        return ""
    every = _pooled(runs)
    shares = [f"**{scores.coverage(every, at):.1%}** {when}" for when, at in CHECKPOINTS.items()]
    return f"Over {len(every)} runs on {len(runs)} problems, it held in {', and '.join(shares)}."


def _runs(results: Results, names: Sequence[str]) -> list[list[Record]]:
    return [results.of(name, "auto") for name in results.problems("auto", among=names)]


def _pooled(runs: Sequence[Sequence[Record]]) -> list[Record]:
    return [record for records in runs for record in records]


def _figures(runs: Sequence[Sequence[Record]]) -> dict[str, str]:
    every = _pooled(runs)
    figures = {
        "Runs": f"{len(every)} on {len(runs)} problems",
        "Suite score": f"{scores.suite_score(runs):.1%}",
        "Runs worse than a good guess": f"{np.mean(scores.final_scores(every) > 1):.1%}",
    }
    for when, place in CHECKPOINTS.items():
        worst = min(scores.coverage(records, place) for records in runs)
        figures[f"Interval holds {when}: all runs; the worst problem"] = (
            f"{scores.coverage(every, place):.1%}; {worst:.0%}"
        )
    width = np.median([scores.scored_width(records) for records in runs])
    return figures | {"Width, median of the problems": f"{width:.3g}"}


def _scored(records: Sequence[Record]) -> list[object]:
    found = scores.final_scores(records)
    return [
        records[0].problem,
        records[0].runs[-1],
        len(records),
        *("over 1,000%" if s > 10 else f"{s:.1%}" for s in (found.mean(), np.median(found))),
        f"{np.mean(found > 1):.0%}",
    ]
