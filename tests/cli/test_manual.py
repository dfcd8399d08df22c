from pathlib import Path

import openpyxl

import riskbo as rb
from tests.test_docs import ROOT, blocks


def test_the_manuals_campaign_runs_as_printed(riskbo):
    page = ROOT / "docs" / "how-to" / "command-line.md"
    description, constraints, objectives, formulas = blocks(page, "toml")
    first_week, results, change = blocks(page, "sh")

    def type_in(lines):
        for line in lines.splitlines():
            riskbo(line.partition("#")[0].removeprefix("riskbo"))

    Path("lab.toml").write_text(description)
    type_in(first_week)
    book = openpyxl.load_workbook("plan.xlsx")
    for header, *cells in book.active.iter_cols():
        for number, cell in enumerate(cells if header.value == "value" else []):
            cell.value = 50 + number
    book.save("plan.xlsx")
    type_in(results)
    Path("lab.toml").write_text(description + constraints)
    type_in(change)

    study = rb.Study.load("lab.db")
    assert study.to_frame()["status"].tolist() == ["done"] * 8 + ["pending"] * 8
    assert len(study.constraints) == 3
    assert "8 results" in Path("report.html").read_text("utf-8")

    Path("lab.toml").write_text(description.partition("\n")[2] + objectives)
    type_in(change)
    assert study.objectives == (
        rb.Objective("yield", direction="maximize"),
        rb.Objective("usual waste", direction="minimize", output="waste", risk=rb.Mean()),
    )

    Path("scored.toml").write_text(description + formulas)
    riskbo("new scored.toml")
    Path("past.csv").write_text("heat,base,lot,yield_percent,impurity\n30,KOH,A,80,3\n")
    riskbo("add scored.db past.csv")
    assert rb.Study.load("scored.db").to_frame()["value"].tolist() == [75]
