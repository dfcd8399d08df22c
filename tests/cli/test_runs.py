"""Whole runs, a context and related results, from the command line."""

import json
import sys
from pathlib import Path

import pytest

import riskbo as rb

DESCRIPTION = """
direction = "minimize"
risk = { measure = "mean" }
seed = 0
SETTING
[variables]
heat = { low = 0, high = 10 }
[scenarios]
rows = [{ wet = 2, age = 0 }, { wet = 2, age = 1 }, { wet = 8, age = 0 }, { wet = 8, age = 1 }]
"""


def made(riskbo, setting=""):
    Path("lab.toml").write_text(DESCRIPTION.replace("SETTING", setting))
    return riskbo("new lab.toml").stdout


def test_whole_runs(riskbo):
    assert "one run in all the scenarios" in made(riskbo, "all_scenarios = true")
    Path("year.py").write_text(
        "import csv, sys\n"
        "print([float(sys.argv[1]) * int(r['wet']) for r in csv.DictReader(open(sys.argv[2]))])"
    )
    done = riskbo(f"run lab.db --budget 2 -- {sys.executable} year.py {{heat}} {{scenarios}}")
    assert "2 results" in done.stdout
    riskbo("ask lab.db --out plan.csv")
    assert len(Path("plan.csv").read_text().splitlines()) == 1 + 3 * 4
    frame = rb.Study.load("lab.db").to_frame()[:8]
    assert frame["value"].tolist() == pytest.approx((frame["heat"] * frame["wet"]).tolist())
    Path("lab.toml").write_text(DESCRIPTION.replace("SETTING", ""))
    assert "all_scenarios" in riskbo("update lab.db lab.toml", fails=True)


def test_a_context(riskbo):
    assert "wet is known before" in made(riskbo, 'context = ["wet"]')
    assert riskbo("ask lab.db --context wet=7").stdout.split()[-2] == "7"
    study = rb.Study.load("lab.db")
    study.optimize(lambda d, s: (d["heat"] - s["wet"]) ** 2, 12, batch_size=6, progress=False)
    best = json.loads(riskbo("best lab.db --context wet=8 --json").stdout)
    assert best["design"] == study.recommend(context={"wet": 8}).design
    assert "at wet = 8" in riskbo("best lab.db --context wet=8").stdout
    assert "Set the heat by the wet" in riskbo("best lab.db").stdout
    check = riskbo(
        f"validate lab.db --context wet=2 -- {sys.executable} -c 'print({{heat}} * {{wet}})'"
    )
    assert "in 2 scenarios" in check.stdout
    Path("lab.toml").write_text(DESCRIPTION.replace("SETTING", ""))
    assert "- Context" in riskbo("update lab.db lab.toml").stdout
    assert "no context" in riskbo("ask lab.db --context wet=7", fails=True)


@pytest.mark.parametrize("typed", ["TRUE", "true", "True"])
def test_true_and_false_may_be_typed_in_any_case(riskbo, typed):
    text = DESCRIPTION.replace("wet = 2", "wet = true").replace("wet = 8", "wet = false")
    text = text.replace("[scenarios]", "fan = { options = [false, true] }\n[scenarios]")
    Path("lab.toml").write_text(text.replace("SETTING", 'context = ["wet"]'))
    riskbo("new lab.toml")
    assert not riskbo(f"ask lab.db --context wet={typed} --fix fan={typed}").stderr
    riskbo(f"ask lab.db --scenario wet={typed} --fix fan={typed}")
    assert "true or false, not 'yes'" in riskbo("ask lab.db --context wet=yes", fails=True)
    assert rb.Study.load("lab.db").to_frame()[["wet", "fan"]].values.tolist() == [[True, True]] * 2


def test_a_batch_may_share_a_setting_and_a_level_of_detail(riskbo):
    text = DESCRIPTION.replace("[scenarios]", "fan = { low = 0, high = 1 }\n[scenarios]")
    Path("lab.toml").write_text(text.replace("SETTING", "fidelities = { coarse = 1, fine = 9 }"))
    riskbo("new lab.toml")
    assert riskbo("ask lab.db -n 4 --same heat --fidelity coarse").stdout.count("coarse") == 4
    trials = rb.Study.load("lab.db").to_frame()
    assert trials[["heat", "fan"]].nunique().tolist() == [1, 4]


def test_related_results(riskbo):
    made(riskbo)
    riskbo("new lab.toml --out old.db")
    rb.Study.load("old.db").optimize(lambda design, _: design["heat"], 3, progress=False)
    assert "--related" in riskbo("add lab.db old.db", fails=True)
    assert "0 results, 3 related results" in riskbo("add lab.db old.db --related").stdout
