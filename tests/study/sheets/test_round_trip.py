import datetime as dt
import math

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import riskbo as rb
from tests.study.helpers import (
    PURITY,
    new_study,
    read_sheet,
    rows_of,
    run,
    save_sheet,
    statuses,
    study_of_every_kind,
)

PAST = {"heat": [50.0, 95.0], "stirs": [2, 3], "salt": ["Pd", None], "lot": ["A", "NA"]}
PAST |= {"value": [70.0, 60.0]}


def add_twice(study, table, **options):
    study.add(table, **options)
    once = study._ledger.read().records
    study.add(table, **options)
    assert study._ledger.read().records == once
    return rows_of(study)


def edit(plan, edits):
    rows = read_sheet(plan)
    for row in rows:
        row.update(edits.get(int(row["trial"]), {}))
    save_sheet(plan, rows)


def planned(plan, count=3, **changes):
    study = new_study(**changes)
    study.ask(count, scenarios=[0])
    study.export(plan)
    return study


def third_week(path, plan, pipe):
    study = rb.Study.load(path)
    study.add(plan)
    study.export(plan)
    pipe.send((rows_of(study), study.ask()[0].id, study.recommend().failures))


def test_three_weeks_in_a_lab(path, plan, processes, start):
    study = new_study(path, constraints=[PURITY])
    study.ask(6)
    study.export(plan)
    expected = rows_of(study)

    # Week 1: half of the plan is run, one trial hotter than asked; someone sorts the sheet.
    week = {
        0: {"value": 91.0, "impurity": 1.5},
        1: {"value": 72.5, "impurity": 0.5, "heat": 93.5},
        2: {"value": 64.0, "impurity": 2.5},
    }
    edit(plan, week | {2: week[2] | {"notes": "=cloudy, see; book 3"}})
    save_sheet(plan, sorted(read_sheet(plan), key=lambda row: -float(row["heat"])))
    for number, cells in week.items():
        expected[number] |= cells | {"status": "done"}
    assert add_twice(study, plan) == expected

    # Week 2: a typo is found, a flask breaks, a trial is given up, and more are planned.
    study = new_study(path, constraints=[PURITY])
    study.ask(2)
    study.export(plan)
    expected += rows_of(study)[6:]
    study.drop(5)
    edit(plan, {0: {"value": 19.0}, 3: {"value": "Failed", "error": "flask broke"}})
    expected[0]["value"] = 19.0
    expected[3] |= {"status": "failed", "error": "flask broke"}
    del expected[5]
    assert add_twice(study, plan) == expected

    # Week 3, on another computer: a result, and an unplanned run with a lot of its own.
    edit(plan, {6: {"value": 80.0, "impurity": 1.0}})
    extra = {"heat": 55.0, "stirs": 2, "salt": "Ni", "lot": "E", "moisture": 3.25, "age": 12}
    extra |= {"value": 77.0, "impurity": 0.25}
    save_sheet(plan, [*read_sheet(plan), extra])
    expected[5] |= {"value": 80.0, "impurity": 1.0, "status": "done"}
    expected.append({"trial": 8, "status": "done", "error": None} | extra)
    ours, theirs = processes.Pipe()
    start(third_week, path, plan, theirs)
    theirs.close()
    assert ours.recv() == (expected, 9, 1)
    assert rows_of(study)[:-1] == expected
    assert read_sheet(plan)[2]["notes"].removeprefix("'") == "=cloudy, see; book 3"


def test_every_kind_of_cell_comes_back_as_it_went(plan):
    study = study_of_every_kind()
    for row in range(4):
        study.ask(3, scenarios=[row])
    before = study._ledger.read().records
    study.export(plan)
    outputs = dict.fromkeys(["value", "stress", "life", "noise", "cost"], 1.5)
    edit(plan, dict.fromkeys(range(12), outputs))
    for table in (plan, study.to_frame()):
        add_twice(study, table)
        after = study._ledger.read().records
        assert [(r.design, r.scenario, r.row) for r in after] == [
            (r.design, r.scenario, r.row) for r in before
        ]
        assert [r.outcomes for r in after] == [outputs] * 12


@settings(max_examples=20)
@given(
    labels=st.lists(
        st.text("=+-@'\",;\t\n 01.eé%", min_size=1, max_size=5).filter(str.strip),
        min_size=2,
        max_size=3,
        unique=True,
    ),
    value=st.floats(allow_nan=False, allow_infinity=False),
    suffix=st.sampled_from([".csv", ".xlsx"]),
)
def test_any_text_and_number_reach_another_study(tmp_path_factory, labels, value, suffix):
    plan = tmp_path_factory.mktemp("plans") / f"plan{suffix}"
    first, second = (new_study(space={"salt": rb.Choice(labels)}) for _ in range(2))
    for label in labels:
        first.tell(first.ask(fixed={"salt": label})[0], value)
    first.export(plan)
    second.add(plan, rename={"A": None})
    assert rows_of(second) == rows_of(first)
    if suffix == ".xlsx":
        cells = [cell for row in openpyxl.load_workbook(plan).active.rows for cell in row]
        assert all(cell.data_type != "f" for cell in cells)
    else:
        assert all(row["salt"].lstrip()[0] not in "=+-@" for row in read_sheet(plan))


def test_digits_lost_in_saving_are_no_edit(tmp_path):
    plan = tmp_path / "plan.csv"
    study = new_study(environment=rb.Environment([math.pi, math.e / 1e5]))
    run(study, lambda design, _: design["heat"] / 7, 4)
    before = study._ledger.read().records
    study.to_frame().to_csv(plan, sep=";", decimal=",", float_format="%.6g", index=False)
    study.add(plan)
    assert study._ledger.read().records == before


@pytest.mark.parametrize(
    "spelling",
    [
        *("2024/01/31", "31 Jan 2024", "31-Jan-24", "January 31, 2024", "1/31/24", "31.01.2024"),
        *(45322, "1/31/2024 12:00 AM"),
    ],
)
def test_a_date_that_a_spreadsheet_rewrote_is_no_edit(plan, spelling):
    days = {"day": [dt.date(2024, 1, 31), dt.date(2024, 2, 1)]}
    study = planned(plan, environment=rb.Environment.from_table(days))
    edit(plan, {0: {"day": spelling, "value": 1}, 1: {"day": "1 feb 2024", "value": 1}})
    assert [row["day"] for row in add_twice(study, plan)[:2]] == days["day"]


def test_a_small_correction_of_a_typed_number_is_one():
    study = new_study()
    study.tell(study.ask()[0], 100000.4)
    assert add_twice(study, {"trial": [0], "value": [100000]})[0]["value"] == 100000


def test_another_lots_name_brings_its_features(plan):
    study = planned(plan)
    for lot, features in [("B", [1.5, 2]), ("007", [4.0, 10]), ("A", [0.5, 1])]:
        edit(plan, {0: {"lot": lot, "value": 1 + features[0]}})
        row = add_twice(study, plan)[0]
        assert [row["lot"], row["moisture"], row["age"]] == [lot, *features]


def test_an_edited_condition_makes_a_scenario_of_its_own(plan):
    study = planned(plan)
    edit(plan, {0: {"age": 7, "value": 1}, 1: {"age": 1.5}, 2: {"moisture": 1.5, "age": 2}})
    rows = add_twice(study, plan)
    found = [(row["lot"], row["moisture"], row["age"]) for row in rows]
    assert found == [("A", 0.5, 7), ("A", 0.5, 1.5), ("A", 1.5, 2)]


def test_tell_takes_what_was_really_run():
    study = new_study()
    trials = study.ask(3, scenarios=[0])
    study.tell(trials[0], 1, design={"heat": 99}, scenario={"lot": "B"})
    study.tell(trials[1], 1, scenario=3)
    study.tell(trials[2], 1, scenario={"moisture": 9})
    rows = rows_of(study)
    assert rows[0]["heat"] == 99
    assert [(row["lot"], row["moisture"]) for row in rows] == [("B", 1.5), ("007", 4), ("A", 9)]


@pytest.mark.parametrize("cell", [None, "none"])
def test_a_setting_can_be_edited_to_the_option_none(plan, cell):
    study = new_study()
    study.ask(fixed={"salt": "Pd"})
    study.export(plan)
    edit(plan, {0: {"salt": cell, "value": 1}})
    assert add_twice(study, plan)[0]["salt"] is None


def test_an_old_copy_undoes_no_result_unnoticed(plan):
    study = planned(plan)
    study.tell(1, 5.0, design={"heat": 33})
    edit(plan, {0: {"value": 91}})
    assert [(row["value"], row["heat"]) for row in add_twice(study, plan)][1] == (5, 33)
    study.add({"trial": [0], "value": [19]})
    with pytest.warns(UserWarning, match=r"undid a correction of the trials \[0\]"):
        study.add(plan)


def test_the_text_nan_is_a_blank(plan):
    study = planned(plan)
    edit(plan, {0: {"value": "nan"}, 1: {"value": "inf"}})
    assert [row["status"] for row in add_twice(study, plan)] == ["pending", "failed", "pending"]


def test_a_status_can_fail_a_trial_and_a_value_can_mend_it(plan):
    study = planned(plan)
    study.tell(1, 5.0)
    edit(plan, {0: {"status": "FAILED"}, 1: {"status": "failed"}})
    rows = add_twice(study, plan)
    assert [(row["status"], row["value"]) for row in rows[:2]] == [("failed", None)] * 2
    edit(plan, {0: {"value": 3}})
    assert [row["status"] for row in add_twice(study, plan)] == ["done", "failed", "pending"]


def test_a_failure_value_never_passes_for_a_result(plan):
    study = new_study(constraints=[PURITY])
    with pytest.warns(UserWarning, match="Every trial"):
        run(study, lambda *_: None, 3, failure_value={"value": 0, "impurity": 9})
    study.export(plan)
    edit(plan, {1: {"impurity": 1}, 2: {"status": "done", "impurity": 1}})
    found = [(row["status"], row["value"], row["impurity"]) for row in add_twice(study, plan)]
    assert found == [("failed", 0, 9), ("failed", 0, 1), ("done", 0, 1)]
    other = new_study(constraints=[PURITY])
    add_twice(other, study.to_frame().drop(columns="trial"))
    assert statuses(other) == statuses(study)


def test_one_output_can_be_corrected_or_filled_in_later(path):
    run(new_study(path), budget=2)
    study = new_study(path, constraints=[PURITY])
    study.add({"trial": [0], "value": [5.0]})
    rows = add_twice(study, {"trial": [1], "impurity": [0.5]})
    assert [(row["status"], row["impurity"]) for row in rows] == [("done", None), ("done", 0.5)]
    assert rows[0]["value"] == 5


def test_a_growing_logbook_adds_only_its_new_rows(path):
    book = pd.DataFrame(PAST | {"impurity": [0.5, 1.0]}).rename(columns={"value": "yield"})
    study = new_study(path)
    assert len(add_twice(study, book, value="yield")) == 2
    study.add({"trial": [0], "value": [71.0]})  # the logbook keeps its typo
    study = new_study(path, constraints=[PURITY])
    rows = add_twice(study, book.iloc[[1, 0, 1]], value="yield")  # an equal repeat is a result
    assert [(row["value"], row["impurity"]) for row in rows] == [(71, 0.5), (60, 1), (60, 1)]
    assert len(add_twice(study, book.assign(impurity=[0.5, 3.0]), value="yield")) == 4


def test_a_repeat_written_under_its_twin_is_kept(plan):
    study = new_study()
    study.add(PAST)
    study.export(plan)
    rows = read_sheet(plan)
    save_sheet(plan, [*rows, rows[0] | {"trial": None}])
    assert [row["value"] for row in add_twice(study, plan)] == [70, 60, 70]


@pytest.mark.parametrize(
    ("cells", "match"),
    [
        ({"trial": 9}, "row 4 .* no trial 9"),
        ({"trial": 1.5}, "whole number"),
        ({"trial": 0}, "Trial 0 has an earlier row that differs"),
        ({"trial": 3}, "Trial 3 was dropped"),
        ({"value": "high"}, "'high' in row 4, column 'value'.*missing="),
        ({"status": "failed"}, "yet there is a value"),
        ({"salt": "Pt"}, "'salt' is 'Pt'"),
        ({"stirs": 2.5}, "'stirs' must be a whole number"),
        ({"age": "old"}, "'old' in row 4, column 'age'"),
        ({"trial": None, "heat": None}, r"lacks \['heat'\]"),
        ({"trial": None, "value": None, "impurity": None}, "value is blank"),
    ],
)
def test_one_bad_row_adds_nothing(path, plan, cells, match):
    study = planned(plan, storage=path, constraints=[PURITY])
    study.drop(study.ask()[0])
    good = {"value": 1, "impurity": 1}
    edit(plan, {0: good, 1: good, 2: good | cells})
    before = path.read_bytes()
    with pytest.raises(ValueError, match=match):
        study.add(plan)
    assert path.read_bytes() == before
    assert statuses(study) == ["pending"] * 3


def test_results_under_another_name_are_not_passed_over():
    study = new_study()
    study.ask()
    with pytest.raises(ValueError, match="no column 'value'.*value=.*'yield'"):
        study.add({"trial": [0], "heat": [50], "yield": [1]})
    with pytest.raises(ValueError, match="no column 'yeild'"):
        study.add({"trial": [0], "value": [1]}, value="yeild")


def test_another_numbering_overwrites_nothing():
    study = new_study()
    before = run(study)
    with pytest.raises(ValueError, match="ids seem not to be this study's"):
        study.add(run(new_study(seed=1), budget=3))
    assert study.to_frame().equals(before)


@pytest.mark.parametrize("cells", [{0: {"value": 2}}, {1: {"value": 2}}, {1: {"heat": 33}}])
def test_export_does_not_write_over_work_that_was_not_added(plan, cells):
    study = planned(plan)
    study.tell(0, 1.0)
    study.export(plan)
    edit(plan, cells)
    before = plan.read_bytes()
    with pytest.raises(ValueError, match=r"add\(\) it first"):
        study.export(plan)
    assert plan.read_bytes() == before
    study.export(plan, overwrite=True)
    assert plan.read_bytes() != before


def test_export_replaces_a_plan_that_the_study_has_outgrown(plan):
    study = planned(plan)
    study.tell(0, 1.0, design={"heat": 33})
    study.export(plan)
    study.add({"trial": [0, 1], "value": [2.0, None], "heat": [34, 35]})
    study.drop(2)
    study.export(plan)
    assert [float(row["heat"]) for row in read_sheet(plan)] == [34, 35]


def test_export_does_not_write_over_another_file_or_sheet(tmp_path):
    plan = tmp_path / "plan.xlsx"
    study = planned(plan)
    book = openpyxl.load_workbook(plan)
    book.create_sheet("Calibration").append(["slope", 1.02])
    book.save(plan)
    with pytest.raises(ValueError, match="other sheets"):
        study.export(plan)
    save_sheet(plan, [{"lot": "A", "price": 3}])
    with pytest.raises(ValueError, match="cannot be read as this study's plan"):
        study.export(plan)
