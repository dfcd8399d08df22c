"""Measure tree search, and write the results into docs/evidence/tree-search-benchmarks.md.

Finished runs are kept in benchmarks/.cache/trees.jsonl. Delete it to measure afresh.
"""

import argparse

import torch

from benchmarks.common import machine, publish
from benchmarks.trees import curves, hoo_tables, speed, verification

SECTIONS = {
    "models": verification.models,
    "speed": speed.against_pyxab,
    "growth": speed.growth,
    "stosoo-regret": curves.regret_table,
    "peaks": verification.peaks,
    "stosoo-figures": curves.figures,
    "batch-size": hoo_tables.batch_size,
    "smoothness": hoo_tables.smoothness,
    "lqr": hoo_tables.lqr,
    "budgets": verification.budget_curves,
    "accuracy": speed.accuracy,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    torch.set_num_threads(1)
    for name in names:
        text = SECTIONS[name]()
        print(f"{name}\n{text}\n", flush=True)
        publish("tree-search-benchmarks.md", name, text)
    publish("tree-search-benchmarks.md", "machine", f"Machine: {machine()}; one thread.")


main()
