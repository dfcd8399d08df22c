"""Prints the tables, and writes them and the curves into the docs."""

from collections.abc import Sequence

from benchmarks import common
from benchmarks.regret import tables
from benchmarks.regret.records import Store
from benchmarks.regret.scores import Results
from benchmarks.regret.suite import METHODS

_SECTIONS = {
    "regret-targets": tables.targets,
    "regret": tables.regret,
    "regret-intervals": tables.intervals,
    "regret-optuna": tables.optuna,
    "regret-slow-peers": tables.slow_peers,
    "regret-paper": tables.paper,
    "regret-paper-findings": tables.paper_findings,
    "regret-machine": lambda results: f"Measured on: {common.machine()}.",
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
        raise ValueError(f"{store.own} has no runs of 'auto' to publish; run them, or check --tag.")
    for name, section in _SECTIONS.items():
        text = section(results)
        print(f"## {name}\n\n{text}\n")
        if write:
            common.publish("benchmarks.md", name, text)
    if write:
        _write_curves(results)


def _write_curves(results: Results) -> None:
    from benchmarks.regret.curves import draw  # only publishing needs Matplotlib

    folder = common.DOCS / "figures"
    folder.mkdir(exist_ok=True)
    for name, methods in (
        ("regret.png", ("auto", "random", "optuna", *tables.SLOW_PEERS)),
        ("regret-paper.png", tables.PAPER_METHODS),
    ):
        if problems := results.problems(methods[0]):
            draw(results, problems, methods).savefig(folder / name, dpi=90)
