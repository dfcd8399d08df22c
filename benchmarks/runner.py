"""Runs a suite over (problem, method, seed), keeps each finished run, and reports on them.

A suite is an entry of `SUITES` in a module of this package, and is named `module.entry`.
"""

import importlib
import json
import multiprocessing
import re
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits

from benchmarks import common
from benchmarks.tables import every_figure, table

PUBLISHED = Path(__file__).parent / "results"
KEY = ["problem", "method", "seed"]
Key = tuple[str, str, int]

_RESAMPLES = 200


@dataclass(frozen=True, kw_only=True)
class Suite:
    """One benchmark, which gives one table.

    Attributes:
        run: Makes one run of `(problem, method, seed)`, and returns its figures as a dict for JSON.
        problems: Their names.
        methods: Their names.
        seeds: The seeds, or a function of `(problem, method)` that gives them. The defaults of
            riskbo are tuned on seeds below 1,000.
        table: Makes Markdown of a DataFrame with a row for each run. Its columns are `problem`,
            `method`, `seed`, `cpu_seconds` and the figures.
        score: Makes one number of such a DataFrame, by which two sets of runs are compared.
        figure: Draws such a DataFrame, as a Matplotlib figure.
        peers: The methods that do not depend on riskbo, whose published runs are used again.
    """

    run: Callable[[str, str, int], dict[str, Any]]
    problems: Sequence[str] = ("",)
    methods: Sequence[str] = ("",)
    seeds: Sequence[int] | Callable[[str, str], Sequence[int]] = range(1000, 1020)
    table: Callable[[pd.DataFrame], str] = every_figure
    score: Callable[[pd.DataFrame], float] | None = None
    figure: Callable[[pd.DataFrame], Any] | None = None
    peers: Sequence[str] = ()

    def plan(self, count: int | None = None, first: int | None = None) -> list[Key]:
        """The runs in the table's order, with at most `count` seeds each, from the seed `first`."""
        keys = []
        for problem in self.problems:
            for method in self.methods:
                seeds = self.seeds(problem, method) if callable(self.seeds) else self.seeds
                if seeds and first is not None and method not in self.peers:
                    seeds = range(first, first + (count or len(seeds)))
                keys += [(problem, method, seed) for seed in seeds[:count]]
        return keys


def measured_once(
    measure: Callable[..., dict[str, Any]], cases: Mapping[str, Sequence[Any]] | None = None
) -> Suite:
    """A suite without methods or seeds. Each of the named `cases` holds `measure`'s arguments."""
    cases = cases or {"": ()}
    return Suite(run=lambda case, *_: measure(*cases[case]), problems=list(cases), seeds=[0])


def modules() -> list[str]:
    """The modules that hold suites. They are found as text, since some import optional packages."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return [path.stem for path in paths if re.search("^SUITES = ", path.read_text("utf-8"), re.M)]


def suites(name: str) -> dict[str, Suite]:
    """The suite `module.entry`, or all the suites of `module`, by their full names."""
    module = name.partition(".")[0]
    if module not in modules():
        raise ValueError(f"There is no suite {name!r}; name one of {', '.join(modules())}.")
    entries = importlib.import_module(f"benchmarks.{module}").SUITES
    known = {f"{module}.{entry}": suite for entry, suite in entries.items()}
    if name != module and name not in known:
        raise ValueError(f"There is no suite {name!r}; name one of {', '.join(known)}.")
    return known if name == module else {name: known[name]}


@cache
def commit() -> str:
    command = ["git", "describe", "--always", "--dirty"]
    return subprocess.check_output(command, cwd=Path(__file__).parent, text=True).strip()


def stored(name: str, folder: Path) -> dict[Key, dict[str, Any]]:
    path = folder / f"{name}.jsonl"
    runs = map(json.loads, path.read_text("utf-8").splitlines()) if path.exists() else []
    return {(run["problem"], run["method"], run["seed"]): run for run in runs}


def finished(name: str, keys: Iterable[Key], folder: Path) -> list[dict[str, Any]]:
    """Those of the runs that are in the folder or, for a peer, published."""
    peers = suites(name)[name].peers
    known = {key: run for key, run in stored(name, PUBLISHED).items() if key[1] in peers}
    known |= stored(name, folder)
    return [known[key] for key in keys if key in known]


def run_missing(name: str, keys: Sequence[Key], folder: Path, *, workers: int = 1) -> None:
    """Go seed by seed, so that a benchmark that is cut short has some runs of everything."""
    done = {tuple(map(run.get, KEY)) for run in finished(name, keys, folder)}
    places = pd.DataFrame(keys, columns=KEY).groupby(KEY[:2]).cumcount()
    missing = [keys[i] for i in np.argsort(places, kind="stable") if keys[i] not in done]
    folder.mkdir(parents=True, exist_ok=True)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        runs = (pool.map if workers > 1 else map)(partial(_run, name, commit()), missing)
        for count, line in enumerate(filter(None, runs), start=1):
            with (folder / f"{name}.jsonl").open("a", encoding="utf-8") as file:
                print(line, file=file)
            print(f"{count} of {len(missing)}: {line[:200]}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)


def _run(name: str, revision: str, key: Key) -> str | None:
    suite, start = suites(name)[name], time.process_time()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            figures = suite.run(*key)
    except common.MissingData as error:
        print(f"Skipping {key}: {error}")
        return None
    except Exception as error:
        error.add_note(f"In the run {key} of {name}.")
        raise
    about = {"cpu_seconds": round(time.process_time() - start, 1), "commit": revision}
    return _line(dict(zip(KEY, key, strict=True)) | figures | about)


def _line(run: dict[str, Any]) -> str:
    return json.dumps(run, separators=(",", ":"), default=lambda number: number.tolist())


def report(name: str, runs: Sequence[dict[str, Any]]) -> str:
    """The table, and under it the command and the commit that it was measured with."""
    suite = suites(name)[name]
    commits = dict.fromkeys(run["commit"] for run in runs if run["method"] not in suite.peers)
    source = f"`python -m benchmarks {name}`, on commit {', '.join(commits)}."
    return f"{suite.table(pd.DataFrame(runs))}\n\n{source}"


def comparison(name: str, runs: Sequence[dict[str, Any]], folder: Path) -> str:
    """The score of the runs less that of the same runs in the folder, with its standard error."""
    suite, others = suites(name)[name], stored(name, folder)
    pairs = [
        (run, others[key])
        for run in runs
        if (key := tuple(map(run.get, KEY))) in others and run["method"] not in suite.peers
    ]
    if not pairs or suite.score is None:
        return ""
    ours, theirs = map(pd.DataFrame, zip(*pairs, strict=True))
    cases, generator = ours.groupby(KEY[:2], sort=False).indices, np.random.default_rng(0)

    def row(label: str, groups: Sequence[np.ndarray]) -> list[Any]:
        def scores(places: Sequence[np.ndarray]) -> list[float]:
            return [suite.score(side.iloc[np.concatenate(places)]) for side in (ours, theirs)]

        # A bootstrap of n - 1 seeds in n has the right variance, also when there are few.
        resampled = [
            np.subtract(*scores([generator.choice(each, max(len(each) - 1, 1)) for each in groups]))
            for _ in range(_RESAMPLES)
        ]
        error = f" ± {np.std(resampled):.2g}" if min(map(len, groups)) > 1 else ""
        now, then = scores(groups)
        return [
            label,
            sum(map(len, groups)),
            f"{now:.3g}",
            f"{then:.3g}",
            f"{now - then:.2g}{error}",
        ]

    rows = [row(" ".join(case), [places]) for case, places in cases.items()]
    header = ["", "Pairs", "Score", f"In {folder.name}", "Difference"]
    return table(header, [*rows, row("All", list(cases.values()))])


def publish(name: str, runs: Sequence[dict[str, Any]]) -> None:
    """Keep the runs in the repository, and write the report between its marks in the docs."""
    marks = re.compile(f"(<!-- {re.escape(name)} -->).*?(<!-- /{re.escape(name)} -->)", re.DOTALL)
    pages = [page for page in common.DOCS.rglob("*.md") if marks.search(page.read_text("utf-8"))]
    if not pages:
        raise ValueError(f"No page has a place for it; add <!-- {name} --> and <!-- /{name} -->.")
    text = report(name, runs)
    for page in pages:
        filled = marks.sub(lambda found: f"{found[1]}\n{text}\n{found[2]}", page.read_text("utf-8"))
        page.write_text(filled, "utf-8")
    if draw := suites(name)[name].figure:
        draw(pd.DataFrame(runs)).savefig(common.DOCS / "figures" / f"{name}.png", dpi=80)
    PUBLISHED.mkdir(exist_ok=True)
    (PUBLISHED / f"{name}.jsonl").write_text("".join(f"{_line(run)}\n" for run in runs), "utf-8")
