"""Run the regret benchmark, or report on the runs so far."""

import argparse
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.regret.catalogue import GROUPS, HELD_OUT, PROBLEMS
from benchmarks.regret.records import Store
from benchmarks.regret.report import report
from benchmarks.regret.runner import plan, run_missing
from benchmarks.regret.suite import METHODS


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command == "quick":
        keys = plan(list(METHODS), ["branin"], [0]) + plan(["auto"], ["runaway", "tube"], [0])
        with tempfile.TemporaryDirectory() as folder:
            store = Store(Path(folder), Path(folder))
            run_missing(keys, store, quick=True)
            report(store)
        return
    store, problems = Store.tagged(options.tag), _expanded(options.problems)
    if options.command == "run":
        keys = plan(options.methods, problems, options.seeds)
        if options.tag and not problems:  # a tag is for tuning, which must not see these
            keys = [key for key in keys if key[0] not in HELD_OUT]
        run_missing(keys, store, data=options.data, short=options.short, workers=options.workers)
    elif options.publish and (options.tag or problems or options.seeds):
        parser.error("--publish shows all of the repository's runs; give no other option.")
    else:
        report(store, problems=problems, seeds=options.seeds, write=options.publish)


def _expanded(names: Sequence[str] | None) -> list[str] | None:
    return names and list(dict.fromkeys(one for name in names for one in GROUPS.get(name, [name])))


def _seed_range(text: str) -> range:
    found = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if not found or int(found[2] or found[1]) < int(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is no range of seeds; write 7, or 0-19.")
    return range(int(found[1]), int(found[2] or found[1]) + 1)


def _parser() -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--tag", help="keep riskbo's runs under this name, outside the repository")
    shared.add_argument("--problems", nargs="+", choices=[*GROUPS, *PROBLEMS], help="only these")
    shared.add_argument("--seeds", type=_seed_range, help="only these, such as 100-119")

    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", parents=[shared], help="do the runs that are missing")
    run.add_argument("--methods", nargs="+", choices=METHODS, default=["auto"])
    run.add_argument("--workers", type=int, default=1, help="how many processes to run at once")
    run.add_argument("--short", action="store_true", help="stop every run at its budget")
    run.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("RISKBO_DATA"),
        help="the folder with the data files (default: $RISKBO_DATA)",
    )
    show = commands.add_parser("report", parents=[shared], help="print the tables")
    show.add_argument("--publish", action="store_true", help="also write benchmarks.md")
    commands.add_parser("quick", help="try every method for a few trials, and keep nothing")
    return parser


if __name__ == "__main__":
    main()
