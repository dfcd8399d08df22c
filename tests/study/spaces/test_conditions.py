import math
import sys

import pandas as pd
import pytest

import riskbo as rb
from tests.study.spaces.cases import MODELS, asked, distinct, loss, names_for, study_of, tried

POLY = {"kernel": "poly", "gamma": 1.0, "degree": 4, "basis": "plain", "tile": 2}


@pytest.fixture(scope="module")
def searched():
    study = study_of(MODELS, strategy="auto")
    study.optimize(loss, 30, progress=False)
    return study


def test_a_design_has_just_the_variables_that_apply(searched):
    designs = asked(study_of(MODELS), 60) + tried(searched)
    assert all(set(design) == names_for(design) for design in designs)
    assert {len(design) for design in designs} == {2, 3, 4, 5}
    assert {design.get("degree") for design in designs} == {None, 2, 4, 6}


def test_the_search_finds_the_best_branch(searched):
    best = searched.recommend().design
    assert list(best) == ["kernel", "gamma", "tile"]
    assert (best["kernel"], best["tile"]) == ("rbf", 4)
    assert loss(best, {"shift": 0}) < 0.05


def test_a_value_that_does_not_apply_tells_nothing(searched):
    linear = {"kernel": "linear", "tile": 2}
    assert searched.assess(POLY | linear) == searched.assess(linear)
    with pytest.raises(ValueError, match=r"lacks \['gamma'\]"):
        searched.assess({"kernel": "rbf", "tile": 2})


def test_a_variable_that_never_applies_has_no_importance():
    study = study_of(MODELS, strategy="auto", constraints=["kernel != 'poly'"])
    study.optimize(loss, 12, progress=False)
    shares = study.importance()["share"]
    assert shares["degree"] == shares["basis"] == 0 < shares["gamma"]


def test_a_small_space_is_asked_whole_before_any_repeat():
    space = {"on": rb.Choice([False, True]), "level": rb.Integer(1, 3, when={"on": True})}
    trials = study_of(space).ask(12)
    assert len({(*trial.design.items(), trial.scenario["fold"]) for trial in trials}) == 12
    assert len(distinct(trial.design for trial in trials)) == 4


@pytest.mark.parametrize("strategy", ["random", "auto"])
def test_fixing_a_variable_keeps_to_the_designs_that_have_it(strategy):
    study = study_of(MODELS, strategy=strategy)
    study.optimize(loss, 10, progress=False)
    designs = asked(study, 3, fixed={"basis": "plain"})
    assert all(set(d) == set(MODELS) and d["basis"] == "plain" for d in designs)
    assert all(set(d) == {"kernel", "tile"} for d in asked(study, 2, fixed={"kernel": "linear"}))
    with pytest.raises(ValueError, match="'gamma' applies in no design"):
        study.ask(1, fixed={"kernel": "linear", "gamma": 1})


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": rb.Real(0, 1, when={"kernl": "rbf"})}, "'kernl' .did you mean 'kernel'"),
        ({"a": rb.Real(0, 1, when={"kernel": "RBF"})}, "'kernel' is 'RBF'; use one of"),
        ({"a": rb.Real(0, 1, when={"degree": 3})}, "'degree' is 3, which"),
        ({"a": rb.Real(0, 1, when={"gamma": 1})}, "'gamma', which is continuous"),
        ({"kernel": rb.Choice(["poly", "rbf"], when={"degree": 2})}, "circle: .*'degree'"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_named(space, message):
    with pytest.raises(ValueError, match=message):
        study_of(MODELS | space)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.Real(0, 1, when={"a": []}), "never holds"),
        (lambda: rb.Real(0, 1, when="a == 1"), "when= takes a dict"),
        (lambda: rb.Real(0, 1, when={"a": 1}, tolerance=0.1), "tolerance= and when="),
        (lambda: rb.Integer(1, 9, step=2, log=True), "exclude each other"),
        (lambda: rb.Integer(1, 9, step=1.5), "step"),
        (lambda: rb.Choice([1, 4, 2], ordered=True), "out of order"),
    ],
)
def test_a_variable_that_cannot_be_meant_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_steps_and_levels_are_asked_as_given():
    space = {"block": rb.Integer(16, 70, step=16), "heat": rb.Choice(["lo", "hi"], ordered=True)}
    designs = asked(study_of(space), 24)
    assert {(d["block"], type(d["block"])) for d in designs} == {(n, int) for n in (16, 32, 48, 64)}
    assert {design["heat"] for design in designs} == {"lo", "hi"}


def test_an_untried_level_is_predicted_from_its_neighbours():
    levels = list("abcdefghi")
    study = study_of({"size": rb.Choice(levels, ordered=True)}, strategy="auto")
    study.add({"size": levels[::2], "fold": ["a"] * 5, "value": [0, 2, 4, 6, 8]})
    means = [study.predict({"size": size})["mean"][0] for size in levels[1::2]]
    assert means == pytest.approx([1, 3, 5, 7], abs=0.6)


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_plan_has_blanks_and_comes_back_the_same(tmp_path, name):
    study = study_of(MODELS, storage=tmp_path / "study.db")
    trials = study.ask(12)
    study.export(path := tmp_path / name)
    plan = pd.read_csv(path) if name.endswith("csv") else pd.read_excel(path)
    assert [set(row.dropna().index) for _, row in plan[list(MODELS)].iterrows()] == [
        set(trial.design) for trial in trials
    ]
    study.add(plan.assign(value=1.0))
    again, other = rb.Study.load(tmp_path / "study.db"), study_of(MODELS)
    other.add(study.to_frame().drop(columns="trial"))
    assert again.space == MODELS
    for one in (again, other):
        assert tried(one) == [trial.design for trial in trials]


def test_a_sheet_can_move_a_trial_to_another_branch():
    study = study_of(MODELS)
    study.ask(1, fixed=POLY)
    study.add({"trial": [0], "kernel": ["linear"], "value": [1.0]})
    assert tried(study)[0] == {"kernel": "linear", "tile": 2}
    with pytest.raises(ValueError, match=r"lacks \['gamma'\]"):
        study.add({"trial": [0], "kernel": ["rbf"], "value": [1.0]})


def test_a_new_branch_needs_no_fill_and_an_old_one_can_go(tmp_path):
    study = study_of(MODELS)
    study.optimize(loss, 12, progress=False)
    before = tried(study)
    kernels = rb.Choice(["linear", "poly", "rbf", "tanh"])
    study.update(space=MODELS | {"kernel": kernels, "a": rb.Real(0, 1, when={"kernel": "tanh"})})
    assert tried(study) == before
    with pytest.warns(UserWarning, match="no longer has the options"):
        study.update(space={"kernel": rb.Choice(["linear"]), "tile": MODELS["tile"]})
    study.export(tmp_path / "plan.csv")
    study.update(space=MODELS)
    assert tried(study) == before


def test_a_wider_condition_needs_a_fill():
    study = study_of(MODELS)
    study.ask(1, fixed={"kernel": "linear"})
    wider = MODELS | {"gamma": rb.Real(1e-3, 10, log=True)}
    with pytest.raises(ValueError, match="no value for 'gamma'"):
        study.update(space=wider)
    study.update(space=wider, fill={"gamma": 1})
    assert tried(study)[0]["gamma"] == 1


def test_in_a_formula_a_variable_that_does_not_apply_is_0():
    formulas = {"size": "tile + degree + (basis == 'plain')", "value": "miss + degree"}
    limit = rb.Limit("size", upper=7)
    study = study_of(MODELS, strategy="auto", formulas=formulas, constraints=[limit])
    study.optimize(lambda design, fold: {"miss": loss(design, fold)}, 14, progress=False)
    for d, row in zip(tried(study), study.to_frame().to_dict("records"), strict=True):
        size = d["tile"] + d.get("degree", 0) + (d.get("basis") == "plain")
        assert row["size"] == size <= 7
        assert row["value"] == row["miss"] + d.get("degree", 0)
    best = study.recommend()
    assert best.value == pytest.approx(loss(best.design, {"shift": 0.3}), abs=0.5)


def test_plots_and_the_report_cross_branches(searched, tmp_path):
    ax = rb.plots.landscape(searched, "kernel")
    assert all(map(math.isfinite, ax.lines[0].get_ydata()))
    assert "degree=" in ax.get_title()
    rb.plots.landscape(searched, "degree", "gamma", design=POLY)
    with pytest.raises(ValueError, match="'degree' does not apply"):
        rb.plots.landscape(searched, "degree")
    searched.report(path := tmp_path / "report.html")
    assert "only for kernel poly or rbf" in path.read_text("utf-8")


def test_a_program_is_not_given_the_options_that_do_not_apply():
    program = [sys.executable, "-c", "import sys; print(len(sys.argv) - 1)", "{kernel}{tile}{fold}"]
    study = study_of(MODELS)
    options = ["--gamma={gamma}", "--degree", "{degree}", "{basis}"]
    study.optimize(rb.Command(program + options), 8, progress=False)
    counts = {"linear": 2, "rbf": 3, "poly": 5}
    assert dict(study.to_frame()[["kernel", "value"]].to_numpy()) == counts


def test_whole_runs_take_conditions():
    study, other = (study_of(MODELS, strategy="auto", all_scenarios=True) for _ in range(2))
    study.optimize(lambda design, folds: list(loss(design, folds)), 11, progress=False)
    assert set(best := study.recommend().design) == names_for(best)
    other.add(study.to_frame().drop(columns="trial"))
    assert tried(other) == tried(study)
