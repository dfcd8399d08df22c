"""A trial's level of detail in tables, plans and updates, and repeats that have no scenario."""

import pandas as pd
import pytest

import riskbo as rb
from tests.study.helpers import LOTS, new_study, read_sheet, rows_of, save_sheet

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPACE = {"heat": rb.Real(20, 90)}
LEVELS = {"coarse": 1, "fine": 60}


def levels(study):
    return [row["fidelity"] for row in rows_of(study)]


@pytest.fixture
def study(path):
    study = new_study(path, space=SPACE, fidelities=LEVELS)
    book = {"heat": [50] * 3, "lot": ["A"] * 3, "value": [1] * 3}
    for order in (1, -1):
        study.add(book | {"fidelity": ["Coarse", None, "fine"][::order]})
    return study


def test_a_result_is_of_the_true_level_unless_it_says_otherwise(study, path):
    study.add({"heat": [60], "lot": ["A"], "value": [2]})
    assert levels(rb.Study.load(path)) == ["coarse", "fine", "fine", "fine"]
    with pytest.raises(ValueError, match="row 0, column 'fidelity'.*'coarse'.*'medium'"):
        study.add({"heat": [70], "lot": ["A"], "value": [2], "fidelity": ["medium"]})


def test_a_plan_or_tell_corrects_a_level(study, plan):
    study.add({"trial": [trial.id for trial in study.ask(3)], "fidelity": ["coarse"] * 3})
    study.tell(3, 1.0, scenario={"fidelity": "fine"})
    study.export(plan)
    rows = read_sheet(plan)
    rows[4] |= {"fidelity": "fine", "value": 2}
    rows[5] |= {"fidelity": None, "value": 3}
    save_sheet(plan, rows)
    study.add(plan)
    assert levels(study)[3:] == ["fine", "fine", "coarse"]


def test_levels_keep_their_names_through_updates(study, plan, path):
    study.update(fidelities=LEVELS | {"finest": 500})
    study.add({"heat": [60], "lot": ["A"], "value": [2]})
    expected = ["coarse", "fine", "fine", "finest"]
    study.export(plan)
    with pytest.warns(UserWarning, match=r"level 'finest' is gone.*trials \[3\]"):
        study.update(fidelities=LEVELS)
    study.add(plan)
    assert levels(rb.Study.load(path)) == expected
    with pytest.warns(UserWarning, match="level 'coarse' is gone"):
        study.update(fidelities={})
    study.export(plan, overwrite=True)
    study.add(plan)
    assert levels(study) == ["coarse", None, None, "finest"]


def test_whole_runs_of_one_design_are_told_apart_by_their_level():
    study = new_study(space=SPACE, fidelities=LEVELS, all_scenarios=True)
    runs = pd.concat(pd.DataFrame(LOTS).assign(fidelity=n, value=v) for n, v in LEVELS.items())
    for _ in range(2):
        study.add(runs.assign(heat=50).sort_values(["lot", "age"]))
    study.tell(study.ask()[0], [2] * 4, scenario={"fidelity": "coarse"})
    found = [(row["fidelity"], row["value"]) for row in rows_of(study)]
    assert found == [("coarse", 1)] * 4 + [("fine", 60)] * 4 + [("coarse", 2)] * 4


def test_repeats_with_no_scenario_are_each_kept_once():
    study = new_study(space=SPACE, environment=None)
    book = {"heat": [30, 40, 50] * 3, "value": [1, 2, 3, 1, 2.5, 3, 1, 2, 4]}
    for _ in range(2):
        study.add(book)
        assert study.to_frame()["value"].tolist() == book["value"]
