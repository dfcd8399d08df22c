from pathlib import Path

import riskbo as rb
from tests.study.spaces.cases import MODELS, PUMPS

START = 'direction = "minimize"\nrisk = { measure = "mean" }\nseed = 0\n'
SCENARIOS = "[scenarios]\nseeds = 3\n"
VARIABLES = """
[variables]
kernel = { options = ["linear", "poly", "rbf"] }
gamma = { low = 1e-3, high = 10, log = true, when = { kernel = ["poly", "rbf"] } }
degree = { low = 2, high = 6, integer = true, step = 2, when = { kernel = "poly" } }
basis = { options = ["plain", "legendre"], when = { degree = [4, 6] } }
tile = { options = [1, 2, 4, 8], ordered = true }
"""
RULE = 'constraints = ["tile < 8"]\n'


def test_a_description_has_conditions_levels_steps_and_rules(riskbo):
    Path("s.toml").write_text(START + RULE + VARIABLES + SCENARIOS)
    riskbo("new s.toml")
    study = rb.Study.load("s.db")
    assert (study.space, study.constraints) == (MODELS, ("tile < 8",))
    header, row = riskbo("ask s.db --fix kernel=linear --fix tile=4").stdout.splitlines()
    assert header.split()[1:6] == list(MODELS)
    assert row[: header.index("tile") + 4].split() == ["0", "linear", "4"]


def test_a_description_has_a_table_of_designs(riskbo):
    PUMPS.assign(price=1).to_csv("pumps.csv", index=False)
    designs = f'[designs]\nfile = "pumps.csv"\ncolumns = {list(PUMPS)}\n'
    Path("s.toml").write_text(START + designs + SCENARIOS)
    riskbo("new s.toml")
    assert rb.Study.load("s.db").space == rb.Space.from_table(PUMPS)


def test_a_rule_that_is_wrong_or_misplaced_is_blamed(riskbo):
    Path("s.toml").write_text(START + 'constraints = ["tyle < 8"]' + VARIABLES + SCENARIOS)
    assert riskbo("new s.toml", fails=True).startswith("s.toml: constraints: In the rule")
    Path("s.toml").write_text(START + VARIABLES + RULE + SCENARIOS)
    assert "move it to the file's top" in riskbo("new s.toml", fails=True)


def test_a_row_with_blanks_can_be_validated(riskbo):
    rows = "[designs]\nrows = [{ kw = 1.5, stages = 2 }, { kw = 2.2 }]\n"
    Path("s.toml").write_text(START + rows + SCENARIOS)
    riskbo("new s.toml")
    riskbo("validate s.db --set kw=2.2 -- echo {kw} --stages={stages}")
    assert rb.Study.load("s.db").to_frame()["value"].tolist() == [2.2] * 3
