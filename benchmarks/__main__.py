"""Make the runs of a suite that are still missing, and print its table."""

import argparse
import os
from collections.abc import Sequence

from benchmarks import common, runner


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.data:
        os.environ["RISKBO_DATA"] = options.data
    if options.publish and (options.problems or options.methods or options.first_seed is not None):
        parser.error(
            "--publish takes the whole suite; give no --problems, --methods or --first-seed."
        )
    try:
        suites = {name: s for given in options.suites for name, s in runner.suites(given).items()}
    except ValueError as error:
        parser.error(str(error))
    for kind in ("problems", "methods"):
        known = dict.fromkeys(name for suite in suites.values() for name in getattr(suite, kind))
        if unknown := set(getattr(options, kind) or ()) - set(known):
            parser.error(f"--{kind} has {sorted(unknown)}; choose among {list(known)}.")

    print(f"Machine: {common.machine()}.")
    folder, other = (
        runner.PUBLISHED if tag == "published" else common.CACHE / tag
        for tag in (options.tag or runner.commit(), options.against)
    )
    for name, suite in suites.items():
        keys = [
            (problem, method, seed)
            for problem, method, seed in suite.plan(options.seeds, options.first_seed)
            if problem in (options.problems or [problem])
            and method in (options.methods or [method])
        ]
        if not (options.report or folder == runner.PUBLISHED):
            runner.run_missing(name, keys, folder, workers=options.workers)
        runs = runner.finished(name, keys, folder)
        if any(run["method"] not in suite.peers for run in runs):
            print("", runner.report(name, runs), "", sep="\n")
            if folder != other:
                print(runner.comparison(name, runs, other), flush=True)
        if options.publish and len(runs) < len(keys):
            parser.error(f"{name} lacks {len(keys) - len(runs)} runs, so it is not published.")
        if options.publish:
            runner.publish(name, runs)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, modules = parser.add_argument, ", ".join(runner.modules())
    add("suites", nargs="+", help=f"such as regret.rough, or all of one of these: {modules}")
    add("--problems", nargs="+", help="only these")
    add("--methods", nargs="+", help="only these")
    add("--seeds", type=int, help="at most so many seeds")
    add("--first-seed", type=int, help="for tuning, which must not use the published seeds")
    add("--workers", type=int, default=1, help="how many processes run at once")
    add("--data", help="the folder with the data files; by default $RISKBO_DATA")
    add("--tag", help="the folder of benchmarks/.cache for the runs; by default the commit")
    add("--against", default="published", help="the tag to compare the scores with")
    add("--report", action="store_true", help="run nothing, and show the runs so far")
    add("--publish", action="store_true", help="write the table into the docs, and keep its runs")
    return parser


if __name__ == "__main__":
    main()
