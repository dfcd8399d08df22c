"""Results that come in parts, and numbers typed where the study computes them."""

import pandas as pd
import pytest

import riskbo as rb
from tests.study.helpers import PURITY, new_study, read_sheet, rows_of, save_sheet, statuses

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def results(study, *names):
    return [tuple(row[name] for name in ("status", *names)) for row in rows_of(study)]


def edit(plan, *cells):
    save_sheet(plan, [row | own for row, own in zip(read_sheet(plan), cells, strict=True)])


@pytest.fixture
def study(path):
    study = new_study(path, constraints=[PURITY])
    study.ask(2)
    return study


def test_tell_keeps_a_trial_pending_until_its_last_part(study, path):
    for _ in range(2):
        study.tell(0, {"impurity": 1.5}, design={"heat": 33})
    study.tell(1, {"value": 7})
    study = rb.Study.load(path)
    assert results(study, "value", "impurity") == [("pending", None, 1.5), ("pending", 7, None)]
    study.tell(0, {"value": 80, "hours": 72})
    study.tell(0, {"impurity": 1.5})
    study.tell(1, {"impurity": None})
    found = results(study, "value", "impurity", "hours")
    assert found == [("done", 80, 1.5, 72), ("failed", 7, None, None)]
    assert rows_of(study)[0]["heat"] == 33
    with pytest.raises(ValueError, match="already has the impurity 1.5"):
        study.tell(0, {"impurity": 1.6})


@pytest.mark.parametrize(
    ("result", "words"),
    [
        ({"value": 1, "impurty": 2}, "lacks 'impurity'.*Was 'impurty' meant"),
        ({"value": 1, "dirt": 2}, "lacks 'impurity'"),
        ({"valeu": 1}, "Was 'valeu' meant"),
        (1.0, "lacks 'impurity'"),
    ],
)
def test_a_mistyped_output_is_no_part(study, result, words):
    with pytest.raises(ValueError, match=words):
        study.tell(0, result)
    assert results(study, "value") == [("pending", None)] * 2


def test_a_part_informs_the_model_of_its_output():
    study = new_study(space={"heat": rb.Real(20, 90)}, constraints=[PURITY])
    for number, trial in enumerate(study.ask(16)):
        late = {"value": 1.0 + number} if number < 2 else {}
        study.tell(trial, {"impurity": trial.design["heat"] / 30} | late)
    found = study.assess({"heat": 45}).outcomes["impurity"]
    assert found.value == pytest.approx(1.5, abs=0.02)


def test_a_plan_is_filled_in_over_several_days(study, plan):
    study.export(plan)
    blank = plan.read_bytes()
    edit(plan, {"impurity": 1.5, "heat": 33}, {"impurity": 0.5})
    with pytest.raises(ValueError, match=r"add\(\) it first"):
        study.export(plan)
    study.add(plan)
    plan.write_bytes(blank)
    study.add(plan)  # an old copy undoes nothing
    assert results(study, "impurity") == [("pending", 1.5), ("pending", 0.5)]
    assert rows_of(study)[0]["heat"] == 33
    study.export(plan)
    edit(plan, {"value": 80}, {"value": "NA"})
    study.add(plan, missing="NA")
    assert results(study, "value", "impurity") == [("done", 80, 1.5), ("done", None, 0.5)]


def test_a_copy_from_between_two_parts_undoes_no_setting(study, plan):
    study.tell(0, {"impurity": 1.5})
    study.export(plan)
    study.tell(0, {"value": 80}, design={"heat": 33})
    study.add(plan)
    study.export(plan)
    assert results(study, "heat", "value")[0] == ("done", 33, 80)


def test_a_table_may_have_only_its_own_part(study):
    study.add({"trial": [0, 1], "impurity": [1.5, 0.5], "analyst": ["Kim", "Ola"]})
    study.add({"trial": [1], "value": [80]})
    assert results(study, "value", "impurity") == [("pending", None, 1.5), ("done", 80, 0.5)]


@pytest.mark.parametrize("header", ["impurty", "dirt"])
def test_a_column_of_numbers_may_be_the_missing_output(study, header):
    table = {"trial": [0], "value": [80], header: [1.5]}
    with pytest.raises(
        ValueError, match=f"no column 'impurity'.*rename={{'{header}': 'impurity'}}"
    ):
        study.add(table)
    study.add(table, rename={header: None})
    assert statuses(study)[0] == "pending"
    study.add(table, rename={header: "impurity"})
    assert statuses(study)[0] == "done"


def test_past_results_keep_the_outputs_that_they_have():
    study = new_study(space={"heat": rb.Real(20, 90)}, constraints=[PURITY])
    book = pd.DataFrame({"heat": range(30, 50), "lot": "A", "value": range(20), "impurity": 1.0})
    with pytest.warns(UserWarning, match="'impurity' is blank in 5 of 20 new results.* row 3 "):
        study.add(book.assign(impurity=[1.0, 1.0, 1.0, None] * 5))
    frame = study.to_frame()
    assert (frame["value"].tolist(), frame["impurity"].count()) == (list(range(20)), 15)
    assert set(frame["status"]) == {"done"}
    study.add(book)
    assert study.to_frame()["impurity"].tolist() == [1.0] * 20


@pytest.fixture
def scored(plan):
    study = new_study(formulas={"value": "gain - moisture"})
    study.ask(2, scenarios=["A"])
    study.tell(0, {"gain": 10})
    study.export(plan)
    return study


def test_a_score_in_place_of_its_outputs_is_refused(scored, plan):
    edit(plan, {}, {"value": 71.5})
    before = plan.read_bytes()
    for attempt in (scored.add, scored.export):
        with pytest.raises(ValueError, match=r"71.5 in row 3, column 'value'.*fill in \['gain'\]"):
            attempt(plan)
    assert plan.read_bytes() == before
    scored.add(plan, rename={"value": None})


def test_a_number_typed_over_a_score_is_pointed_out_and_never_erased(scored, plan):
    edit(plan, {"value": 12}, {})
    with pytest.warns(UserWarning, match="12 in row 2, column 'value'.* is ignored"):
        scored.add(plan)
    with pytest.warns(UserWarning, match="keeps them under"):
        scored.export(plan)
    scored.export(plan)
    first = read_sheet(plan)[0]
    assert (float(first["value"]), float(first["value (old plan)"])) == (9.5, 12)
