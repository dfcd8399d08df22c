"""Prints the tables, and writes them and the curves into the docs."""

from collections.abc import Sequence
from functools import partial

from benchmarks import common
from benchmarks.regret import rough_tables, tables
from benchmarks.regret.catalogue import APPLIED, CLASSIC, HELD_OUT, ROUGH
from benchmarks.regret.records import Store
from benchmarks.regret.scores import Results
from benchmarks.regret.suite import METHODS

_SECTIONS = {
    "regret-summary": rough_tables.summary,
    "regret-rough": partial(rough_tables.by_problem, names=ROUGH),
    "regret-applied": partial(rough_tables.by_problem, names=APPLIED),
    "regret-held-out": partial(rough_tables.by_problem, names=HELD_OUT),
    "regret-continued": rough_tables.continued,
    "regret-tube": rough_tables.tube,
    "regret-reactions": rough_tables.reactions,
    "regret": tables.regret,
    "regret-coverage": rough_tables.overall_coverage,
    "regret-intervals": tables.intervals,
    "regret-optuna": tables.optuna,
    "regret-slow-peers": tables.slow_peers,
    "regret-paper": tables.paper,
    "regret-paper-findings": tables.paper_findings,
}


def report(
    store: Store,
    *,
    problems: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    write: bool = False,
) -> None:
    """`seeds` picks among riskbo's runs only, so that tuning runs still meet the peers."""
    results = Results(
        record
        for record in store.load().values()
        if (problems is None or record.problem in problems)
        and (seeds is None or record.seed in seeds or METHODS[record.method].is_peer)
    )
    if write and not results.problems("auto"):
        raise ValueError(f"{store.own} has no runs of 'auto' to publish; do the runs first.")
    texts = {name: section(results) for name, section in _SECTIONS.items()}
    texts["regret-machine"] = " ".join(f"Measured on: {machine}." for machine in store.machines)
    # The manual describes this version alone, so the comparison with the release is only printed.
    for name, text in (texts | {"against-release": tables.against_release(results)}).items():
        if text:
            print(f"## {name}\n\n{text}\n")
    if write:
        for name, text in texts.items():
            common.publish("benchmarks.md", name, text or "Not measured for this version.")
        _write_curves(results)


def _write_curves(results: Results) -> None:
    from benchmarks.regret.curves import draw  # only publishing needs Matplotlib

    if problems := results.problems("auto", among=CLASSIC):
        figure = draw(results, problems, ("auto", "random", "optuna", *tables.SLOW_PEERS))
        (common.DOCS / "figures").mkdir(exist_ok=True)
        figure.savefig(common.DOCS / "figures" / "regret.png", dpi=90)
