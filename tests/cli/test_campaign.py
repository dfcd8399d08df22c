"""Five weeks in a lab, with nothing but the command line, a text editor and a spreadsheet."""

import itertools
import json
import random
from contextlib import contextmanager
from pathlib import Path

import openpyxl
import pytest

DESCRIPTION = """
direction = "maximize"
risk = { measure = "cvar", tail = 0.5 }
seed = SEED

[variables]
heat = { low = 20, high = 60, step = 10 }
ligand = { file = "ligands.csv", label = "name" }
base = { options = ["K2CO3", "KOH"] }

[scenarios]
file = "lots.csv"
"""
CONES = {"L1": 120, "L2": 140, "L3": 160, "L4": 180}
LOTS = {"A": 0.5, "B": 1.0, "C": 2.0, "D": 4.0}


def true_yield(heat, ligand, base, lot):
    """Wet lots yield less and need more heat. Bulky ligands and the strong base help."""
    wet = LOTS[lot]
    ideal = 65 + 5 * wet
    return 60 - (heat - ideal) ** 2 / 60 + (CONES[ligand] - 120) / 2 + 4 * (base == "KOH") - 4 * wet


def worst_half(design):
    return sum(sorted(true_yield(*design, lot) for lot in LOTS)[:2]) / 2


def edit(path, old, new):
    assert old in Path(path).read_text()
    Path(path).write_text(Path(path).read_text().replace(old, new))


@contextmanager
def spreadsheet():
    book = openpyxl.load_workbook("plan.xlsx")
    header, *rows = book.active.iter_rows()
    yield [{name.value: cell for name, cell in zip(header, row, strict=True)} for row in rows]
    book.save("plan.xlsx")


def play(riskbo, seed):
    noise, notebook = random.Random(seed), {}

    def week(options=""):
        riskbo(f"ask lab.db -n 10 --out plan.xlsx {options}")
        with spreadsheet() as rows:
            planned = [row for row in rows if row["status"].value == "pending"]
            for row in planned:
                run = tuple(row[name].value for name in ("heat", "ligand", "base", "lot"))
                row["value"].value = round(true_yield(*run) + noise.gauss(0, 0.3), 1)
                notebook[row["trial"].value] = (*run, row["value"].value)
        return [notebook[row["trial"].value] for row in planned]

    Path("lab.toml").write_text(DESCRIPTION.replace("SEED", str(seed)))
    Path("ligands.csv").write_text("name,cone\nL1,120\nL2,140\nL3,160\n")
    Path("lots.csv").write_text("lot,moisture\nA,0.5\nB,1.0\nC,2.0\n")
    riskbo("new lab.toml")

    # Week 1: a flask breaks, and a decimal point slips.
    week()
    with spreadsheet() as rows:
        rows[2]["value"].value = "failed"
        rows[5]["value"].value *= 10
    notebook[2] = (*notebook[2][:4], None)
    assert "9 results, 1 failed" in riskbo("add lab.db plan.xlsx").output

    # Week 2: the typo is corrected.
    with spreadsheet() as rows:
        rows[5]["value"].value = notebook[5][-1]
    riskbo("add lab.db plan.xlsx")
    week()
    riskbo("add lab.db plan.xlsx")

    # Week 3: the bound is widened. A wetter lot arrives, and is all that is left in stock.
    edit("lab.toml", "high = 60", "high = 100")
    edit("lots.csv", "C,2.0\n", "C,2.0\nD,4.0\n")
    assert "+ Variable: heat: 20 to 100" in riskbo("update lab.db lab.toml").output
    assert {lot for *_, lot, _ in week("--scenario D")} == {"D"}

    # Week 4: a new ligand, which is unsafe with KOH. Last week's results go in after the change.
    edit("ligands.csv", "L3,160\n", "L3,160\nL4,180\n")
    edit("lab.toml", "[scenarios]", '[[forbid]]\nligand = "L4"\nbase = "KOH"\n\n[scenarios]')
    assert "10 pending" in riskbo("update lab.db lab.toml").output
    riskbo("add lab.db plan.xlsx")
    week()
    riskbo("add lab.db plan.xlsx")

    # Week 5.
    week()
    riskbo("add lab.db plan.xlsx")
    return notebook


def test_a_campaign_ends_at_the_best_conditions_with_no_result_lost(riskbo):
    notebook = play(riskbo, seed=0)
    assert not any(run[1:3] == ("L4", "KOH") for run in notebook.values())

    designs = itertools.product(range(20, 101, 10), CONES, ["K2CO3", "KOH"])
    known = max((d for d in designs if d[1:] != ("L4", "KOH")), key=worst_half)
    assert known == (80, "L4", "K2CO3")
    best = json.loads(riskbo("best lab.db --json").stdout)
    assert tuple(best["design"].values()) == known
    assert best["value"] == pytest.approx(worst_half(known), abs=1.5)

    riskbo("export lab.db --out plan.xlsx --overwrite")
    with spreadsheet() as rows:
        names = ("heat", "ligand", "base", "lot", "value")
        assert {r["trial"].value: tuple(r[n].value for n in names) for r in rows} == notebook
    assert len(notebook) == 50

    riskbo("report lab.db --out report.html")
    page = Path("report.html").read_text("utf-8")
    for said in ("heat = 80, ligand = L4 and base = K2CO3", "49 results, 1 failed", "never ligand"):
        assert said in page
