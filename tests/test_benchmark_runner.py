"""The runner that all the benchmarks share."""

import importlib
import json
import re

import pandas as pd
import pytest

from benchmarks import common, runner, tables
from benchmarks.__main__ import main


@pytest.fixture
def made(tmp_path, monkeypatch):
    """The runs made of a toy suite, which takes the place of `limits.penalty`."""
    made = []

    def run(problem, method, seed):
        if problem == "absent":
            common.data_file("absent.csv")
        made.append((problem, method, seed))
        return {"loss": seed * len(made), "held": seed > 1, "trials": 40}

    toy = runner.Suite(
        run=run,
        problems=("a", "b", "absent"),
        methods=("ours", "peer"),
        seeds=lambda problem, method: [1, 2, 3] if problem == "a" else [5] * (method == "ours"),
        score=lambda runs: runs.loss.mean(),
        peers=("peer",),
    )
    monkeypatch.setattr("benchmarks.limits.SUITES", {"toy": toy})
    monkeypatch.setenv("RISKBO_DATA", str(tmp_path))
    for module, folder in (common, "CACHE"), (common, "DOCS"), (runner, "PUBLISHED"):
        monkeypatch.setattr(module, folder, tmp_path / folder)
        (tmp_path / folder).mkdir()
    return made


def test_runs_go_seed_by_seed_and_only_the_missing_ones_are_made(made, capsys):
    main(["limits", "--seeds", "2"])
    first = [("a", "ours", 1), ("a", "peer", 1), ("b", "ours", 5), ("a", "ours", 2)]
    assert made == [*first, ("a", "peer", 2)]
    printed = capsys.readouterr().out
    assert "put absent.csv in the folder" in printed
    assert "| a | ours | 2 | 4.5 ± 3.5 | 1 of 2 | 40 |" in printed
    main(["limits", "--report"])
    main(["limits.toy", "--methods", "ours"])
    assert made[5:] == [("a", "ours", 3)]


def test_publishing_fills_the_page_and_later_runs_reuse_the_peers(made, tmp_path, capsys):
    page = common.DOCS / "page.md"
    page.write_text("Before\n<!-- limits.toy -->\nold\n<!-- /limits.toy -->\nAfter")
    with pytest.raises(SystemExit):
        main(["limits", "--publish"])
    assert "old" in page.read_text()
    (tmp_path / "absent.csv").touch()
    main(["limits", "--publish"])
    assert re.fullmatch(r"Before\n.*\| b \| ours .* on commit \w+.*After", page.read_text(), re.S)
    assert "old" not in page.read_text()
    made.clear()
    main(["limits", "--tag", "later", "--problems", "a"])
    assert made == [("a", "ours", seed) for seed in (1, 2, 3)]
    # The losses were 1, 8 and 18, and are 1, 4 and 9.
    assert "| All | 3 | 4.67 | 9 | -4.3 ± " in capsys.readouterr().out


def test_the_error_of_a_difference_is_that_of_the_pairs(made):
    def runs(losses):
        return [{"problem": "a", "method": "ours", "seed": s, "loss": y} for s, y in losses.items()]

    lines = map(json.dumps, runs({1: 100, 2: 200, 3: 300, 4: 0}))
    (common.CACHE / "limits.toy.jsonl").write_text("\n".join(lines))
    text = runner.comparison("limits.toy", runs({3: 306, 1: 100, 2: 203, 5: 0}), common.CACHE)
    mean, error = map(float, re.findall(r"(\S+) ± (\S+)", text)[-1])
    assert (mean, error) == (3, pytest.approx(3 / 3**0.5, rel=0.15))


@pytest.mark.parametrize(
    "arguments",
    [
        ["nothing"],
        ["limits.nothing"],
        ["limits", "--problems", "c"],
        ["limits", "--publish", "--first-seed", "0"],
    ],
)
def test_a_wrong_command_runs_nothing(made, arguments):
    with pytest.raises(SystemExit):
        main(arguments)
    assert not made


def test_tuning_takes_other_seeds_for_all_but_the_peers(made):
    main(["limits", "--first-seed", "70", "--seeds", "1", "--problems", "a"])
    assert made == [("a", "ours", 70), ("a", "peer", 1)]


@pytest.mark.parametrize(
    ("values", "text"),
    [([0.01234, 0.01434], "0.0133 ± 0.0010"), ([1200, 1700], "1,450 ± 250"), ([2 / 3], "0.667")],
)
def test_the_error_sets_the_digits_of_a_mean(values, text):
    assert tables.summary(pd.Series(values)) == text


@pytest.mark.parametrize("module", runner.modules())
def test_every_suite_loads_and_plans_distinct_runs(module):
    for suite in importlib.import_module(f"benchmarks.{module}").SUITES.values():
        assert len(set(suite.plan())) == len(suite.plan()) > 0
