import json
from pathlib import Path

import pytest
import scipy.stats

import riskbo as rb
from tests.report.test_report import Page

DESCRIPTION = """
seed = 0
[variables]
gap = { low = 1, high = 2, tolerance = { distribution = "norm", scale = 0.02 } }
[[objective]]
name = "flow"
direction = "maximize"
[[objective]]
name = "<leak>"
direction = "minimize"
risk = { measure = "mean" }
"""


def test_objectives_and_tolerances_reach_the_answer_and_the_report(riskbo, tmp_path):
    Path("lab.toml").write_text(DESCRIPTION)
    made = riskbo("new lab.toml").output
    assert "minimize the average <leak>" in made
    assert "off by -0.0392 to 0.0392" in made
    study = rb.Study.load("lab.db")
    assert study.space == {"gap": rb.Real(1, 2, tolerance=scipy.stats.norm(0, 0.02))}
    gaps = [0.9 + 0.1 * step for step in range(13)]
    study.add({"gap": gaps, "flow": [3 * gap for gap in gaps], "<leak>": [gap**2 for gap in gaps]})

    found = json.loads(riskbo("best lab.db --objective flow --limit '<leak><=2.25' --json").stdout)
    assert found["design"]["gap"] == pytest.approx(1.5, abs=0.03)
    assert found["limits"][0]["met"]
    assert "has no <= or >=" in riskbo("best lab.db --limit flow=2", fails=True)

    lines = riskbo("best lab.db").stdout.splitlines()
    assert lines[0].startswith("There is a trade-off between flow and <leak>: choose")
    assert ["A", "2"] in [line.split()[:2] for line in lines]
    page = Page(study, tmp_path)
    header, first, *_, last = page.rows["frontier"]
    assert (header, first[1], last[1]) == (["", "gap", "flow", "<leak>"], "2", "1")
    assert "gap_offset" in page.rows["scenarios"][0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 0", 'direction = "maximize"', "objective: Give either direction"),
        ('direction = "minimize"', "", "objective[2].direction: This is missing"),
        ('"<leak>"', '"flow"', "objective[2]: Two objectives are named 'flow'"),
        ('name = "flow"', 'name = "flow"\nnoise_sd = 1', "move it to the file's top"),
        ("low = 1,", "integer = true, low = 1,", "gap.tolerance: An integer has none"),
        ('{ distribution = "norm", scale = 0.02 }', '"2%"', "variables.gap: tolerance"),
    ],
)
def test_a_mistake_is_named_by_its_key(riskbo, old, new, message):
    Path("lab.toml").write_text(DESCRIPTION.replace(old, new))
    assert message in riskbo("new lab.toml", fails=True)
