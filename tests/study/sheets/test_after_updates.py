"""Tables keep their meaning when outputs are missing, computed, or the study has changed."""

import pandas as pd
import pytest

import riskbo as rb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LOTS = {"lot": ["A", "B", "C"], "moist": [1.0, 2.0, 3.0], "temp": [20.0, 25.0, 30.0]}
X = {"x": rb.Real(0, 10)}


def study_of(*objectives, space=X, **settings):
    aim = {"objectives": aims(*objectives)} if objectives else {"direction": "maximize"}
    lots = rb.Environment.from_table(LOTS)
    return rb.Study(space, lots, risk=rb.Mean(), strategy="random", seed=0, **aim, **settings)


def aims(*names):
    return [rb.Objective(name, direction="maximize") for name in names]


def column(study, name):
    return [None if pd.isna(cell) else cell for cell in study.to_frame()[name]]


def edit(path, **columns):
    pd.read_csv(path).assign(**columns).to_csv(path, index=False)


@pytest.mark.parametrize("order", ["ab", "ba"])
@pytest.mark.parametrize("planned", [False, True])
def test_a_row_keeps_every_output_that_it_has(order, planned):
    study = study_of(*order)
    rows = {"x": [1, 2, 3, 4], "lot": list("ABCA")}
    if planned:
        rows = {"trial": [trial.id for trial in study.ask(4)]}
    table = rows | {"a": [1, "NA", 3, "NA"], "b": [5, 6, "NA", "NA"]}
    for _ in range(2):
        study.add(table, missing="NA")
        assert column(study, "status") == ["done"] * 3 + ["pending"] * planned
        assert (column(study, "a")[:3], column(study, "b")[:3]) == ([1, None, 3], [5, 6, None])
    study.add(table | {"a": [1, 2, 3, "NA"]}, missing="NA")
    assert column(study, "a") == [1, 2, 3] + [None] * planned


def test_a_logbook_counts_once_after_a_new_first_objective():
    study, logbook = study_of("b"), {"x": [1, 1, 2], "lot": list("AAB"), "b": [5, 5, 6]}
    study.add(logbook)
    study.update(objectives=aims("a", "b"))
    for _ in range(2):
        study.add(logbook | {"a": [7, 8, 9]})
        assert (column(study, "a"), column(study, "b")) == ([7, 8, 9], [5, 5, 6])


@pytest.mark.parametrize("moist", [None, 1.0])
def test_a_logbook_counts_once_after_a_lot_was_corrected(moist):
    study, logbook = study_of(), {"x": [1, 2], "lot": ["A", "B"], "value": [5, 6]}
    if moist:
        logbook |= {"moist": [moist, 2.0], "temp": [20.0, 25.0]}
    study.add(logbook)
    study.update(environment=rb.Environment.from_table(LOTS | {"moist": [1.5, 2.0, 3.0]}))
    study.add(logbook)
    assert column(study, "value") == [5, 6]

    corrected = logbook | {"moist": [1.5, 2.0]}
    with pytest.warns(UserWarning, match="repeats the past result 0, but with {'moist': 1.5}"):
        study.add(corrected)
    for table in (corrected, logbook):
        study.add(table)
        assert (column(study, "value"), column(study, "moist")) == ([5, 6], [1.5, 2.0])


@pytest.mark.parametrize("order", [1, -1])
def test_equal_results_in_a_lot_and_in_a_variant_of_it_are_two(order):
    study = study_of()
    table = pd.DataFrame({"x": 1, "lot": "A", "moist": [1.2, 1.0], "temp": 20.0, "value": 5})
    study.add(table[:1])
    study.add(table[::order])
    assert column(study, "moist") == [1.2, 1.0]


@pytest.mark.filterwarnings("ignore:The results differ")
def test_what_is_typed_for_a_removed_variable_is_kept(tmp_path):
    plan, both = tmp_path / "plan.csv", X | {"y": rb.Real(0, 10)}
    study = study_of(space=both, storage=tmp_path / "s.db")
    study.ask(1)
    study.update(space=X)
    study.ask(1)
    study.export(plan)
    edit(plan, y=[3.5, 4.5], value=[1, 2])
    study.add(plan)
    study.add({"x": [1], "y": [5.5], "lot": ["A"], "value": [3]})
    study = rb.Study.load(tmp_path / "s.db")
    study.export(plan)
    assert pd.read_csv(plan)["y"].tolist() == [3.5, 4.5, 5.5]

    edit(plan, y=[3.5, 4.5, 6.5])
    with pytest.raises(ValueError, match=r"add\(\) it first"):
        study.export(plan)
    study.update(space=both)
    assert column(study, "y") == [3.5, 4.5, 5.5]


def test_a_plan_with_a_dropped_trial_takes_a_later_limit(tmp_path):
    study, plan = study_of(), tmp_path / "plan.csv"
    study.ask(2)
    study.export(plan)
    edit(plan, value=[1, 2], impurity=[0.1, 0.2])
    study.add(plan)
    study.drop(0)
    study.update(constraints=[rb.Limit("impurity", upper=1)])
    study.add(plan)
    assert column(study, "impurity") == [0.2]
    with pytest.raises(ValueError, match="dropped"):
        study.add({"trial": [0], "value": [9], "impurity": [0.1]})
    study.export(plan)
    assert pd.read_csv(plan)["trial"].tolist() == [1]


@pytest.mark.parametrize(
    "said", [{"moist": 2.0, "temp": None}, {"moist": 7, "temp": None}, {"temp": None}]
)
def test_a_feature_that_was_not_measured_is_refused_with_the_remedy(said):
    study = study_of()
    [trial] = study.ask(scenarios=["A"])
    with pytest.raises(ValueError, match="'temp'.*best estimate.*keep the planned 20.0"):
        study.tell(trial, 80, scenario=said)
    study.tell(trial, 80, scenario={"lot": "B", "moist": None, "temp": None})
    assert column(study, "temp") == [25.0]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_columns_of_formulas_fill_themselves(tmp_path, suffix):
    study = study_of(formulas={"value": "gain * sealed - moist"})
    plan = tmp_path / f"plan.{suffix}"
    study.ask(3, scenarios=["B"])
    study.export(plan)
    read, write = (pd.read_csv, "to_csv") if suffix == "csv" else (pd.read_excel, "to_excel")
    filled = read(plan).assign(gain=[10, 20, None], sealed=[True, False, None])
    getattr(filled, write)(plan, index=False)
    study.add(plan)
    study.export(plan)
    assert column(study, "value") == [8, -2, None]
    getattr(read(plan).assign(gain=[12, 20, None]), write)(plan, index=False)
    study.add(plan)
    assert column(study, "value") == [10, -2, None]


def test_a_table_of_scores_is_not_taken_for_an_output():
    study = study_of(formulas={"value": "gain - moist"})
    with pytest.raises(ValueError, match="no column 'gain'; .* with rename="):
        study.add({"x": [1], "lot": ["A"], "value": [3]})
    with pytest.raises(ValueError, match="computes 'value' from its outputs"):
        study.add({"x": [1], "lot": ["A"], "score": [3]}, value="score")
