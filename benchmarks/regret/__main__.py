"""Run the regret benchmark, or report on the runs so far."""

import argparse
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.regret.records import Store
from benchmarks.regret.report import report
from benchmarks.regret.runner import plan, run_missing
from benchmarks.regret.suite import METHODS, PROBLEMS
from riskbo._runtime import one_thread


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    with one_thread():
        if options.command == "quick":
            with tempfile.TemporaryDirectory() as folder:
                store = Store(Path(folder), Path(folder))
                run_missing(plan(list(METHODS), ["branin"], [0]), store, data=None, quick=True)
                report(store)
        elif options.command == "run":
            keys = plan(options.methods, options.problems, options.seeds)
            run_missing(keys, Store.tagged(options.tag), data=options.data, quick=False)
        else:
            store = Store.tagged(options.tag)
            report(store, problems=options.problems, seeds=options.seeds, write=options.publish)


def _seed_range(text: str) -> range:
    found = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if not found or int(found[2] or found[1]) < int(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is no range of seeds; write 7, or 0-19.")
    return range(int(found[1]), int(found[2] or found[1]) + 1)


def _parser() -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--tag", default="default", help="the name of this set of riskbo's runs")
    shared.add_argument("--problems", nargs="+", choices=PROBLEMS, help="only these")
    shared.add_argument("--seeds", type=_seed_range, help="only these, such as 100-119")

    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", parents=[shared], help="do the runs that are missing")
    run.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    run.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("RISKBO_DATA"),
        help="the folder with the yacht and portfolio files (default: $RISKBO_DATA)",
    )
    show = commands.add_parser("report", parents=[shared], help="print the tables")
    show.add_argument("--publish", action="store_true", help="also write docs/benchmarks.md")
    commands.add_parser("quick", help="try every method for a few trials, and keep nothing")
    return parser


if __name__ == "__main__":
    main()
