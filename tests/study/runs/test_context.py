"""Studies in which some columns are known before the design is chosen."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import riskbo as rb
from riskbo import plots

GRID = pd.DataFrame(itertools.product([2, 4, 6, 8], [-1.0, 0.0, 2.0]), columns=["wet", "load"])


def new_study(storage=None, table=GRID, **changes):
    settings = {
        "space": {"heat": rb.Real(0, 10)},
        "environment": rb.Environment.from_table(table),
        "risk": rb.WorstCase(),
        "direction": "minimize",
        "seed": 0,
        "context": ["wet"],
    }
    return rb.Study(**settings | changes, storage=storage)


def dry(design, scenario):
    return (design["heat"] - scenario["wet"]) ** 2 / 4 + scenario["load"]


@pytest.fixture(scope="module")
def study():
    study = new_study()
    study.optimize(dry, 32, batch_size=4, progress=False)
    return study


def test_every_context_is_learnt_and_so_are_those_between(study):
    assert study.to_frame()["wet"].value_counts().between(6, 10).all()
    for wet in (2, 5.3, 8):
        best = study.recommend(context={"wet": wet})
        truth = dry(best.design, {"wet": wet, "load": 2})
        assert best.design["heat"] == pytest.approx(wet, abs=0.6)
        assert best.interval[0] <= truth <= best.interval[1]
        assert study.assess(best.design, context={"wet": wet}).value == best.value
    assert "one design for every wet" in study.recommend().doubts[-1]
    assert "outside the table's 2 to 8" in study.recommend(context={"wet": 11}).doubts[-1]


def test_the_risk_is_over_the_rows_of_a_context_only_if_they_are_many():
    table = pd.DataFrame({"wet": [1.0] * 8 + [2.0, 3.0], "load": range(10)})
    study = new_study(table=table, strategy="random", risk=rb.Mean())
    for wet, loads in {1: range(8), 2: range(10), 2.5: range(10)}.items():
        check = study.validate(dry, {"heat": wet}, context={"wet": wet}, progress=False)
        assert check.value == pytest.approx(np.mean(loads))
        predicted = study.predict({"heat": wet}, context={"wet": wet})
        assert predicted[["wet", "load"]].to_numpy().tolist() == [[wet, load] for load in loads]


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson", "random"])
def test_trials_keep_to_a_context_and_a_reopened_study_asks_the_same(tmp_path, strategy):
    frames = []
    for path in (None, tmp_path / "s.db"):
        study = new_study(path, strategy=strategy)
        for wet in (4, 3.5, 3.5):
            study = rb.Study.load(path) if path else study
            for trial in study.ask(3, context={"wet": wet}):
                assert trial.scenario["wet"] == wet
                study.tell(trial, dry(trial.design, trial.scenario))
        frames.append(study.to_frame())
    assert frames[0].equals(frames[1])
    assert [t.scenario for t in study.ask(2, scenarios=[5])] == [{"wet": 4, "load": 2.0}] * 2
    [trial] = study.ask(scenarios=[5], context={"wet": 7.5})
    assert trial.scenario == {"wet": 7.5, "load": 2.0}
    study.export(tmp_path / "plan.csv")
    study.add(tmp_path / "plan.csv")
    assert len(study.to_frame()) == 12


def test_a_validation_counts_for_its_own_context_only(study):
    other = new_study()
    other.add(study.to_frame().drop(columns="trial"))
    check = other.validate(dry, context={"wet": 5}, progress=False)
    best = other.recommend(context={"wet": 5})
    assert len(check.trials) == 3
    assert (best.design, best.next_step.action) == (check.design, "stop")
    assert other.recommend(context={"wet": 3}).next_step.action != "stop"
    days = np.random.default_rng(0).uniform([2, -1], [8, 2], (20, 2))
    fresh = rb.Environment.from_table(pd.DataFrame(days, columns=["wet", "load"]))
    check = other.validate(dry, {"heat": 5}, environment=fresh, context={"wet": 5}, progress=False)
    assert check.value == days[:, 1].max()


def test_it_works_with_limits_formulas_objectives_tolerances_and_categories():
    table = GRID.assign(shift=["day", "night"] * 6)
    study = new_study(
        table=table,
        space={"heat": rb.Real(0, 10, tolerance=0.1)},
        context=["shift", "wet"],
        direction=None,
        objectives=[
            rb.Objective("value", direction="minimize"),
            rb.Objective("fuel", direction="minimize"),
        ],
        formulas={"fuel": "heat", "margin": "heat - wet"},
        constraints=[rb.Limit("margin", lower=-2)],
    )
    study.optimize(dry, 8, batch_size=2, progress=False)
    designs = study.frontier(size=3, context={"shift": "day", "wet": 6})
    assert min(one.design["heat"] for one in designs) == pytest.approx(4.1, abs=0.1)
    with pytest.warns(UserWarning, match="'dya' is taken as a new 'shift'"):
        study.ask(context={"shift": "dya", "wet": 6})
    with pytest.raises(ValueError, match="single column"):
        plots.landscape(study, "wet")


def test_the_picture_and_the_report_show_each_best_design(study, tmp_path):
    [line] = plots.landscape(study, "wet", ax=Figure().subplots()).lines
    assert line.get_xdata().tolist() == [2, 4, 6, 8]
    assert line.get_ydata()[1] == study.recommend(context={"wet": 4}).design["heat"]
    study.report(tmp_path / "report.html")
    assert "The best design for each wet" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: new_study(context="wet"), TypeError, "must list"),
        (lambda: new_study(context=["wett"]), ValueError, "'wett'.*no feature"),
        (lambda: new_study(strategy="scenario-ucb"), ValueError, "context cannot take"),
        (lambda: new_study(all_scenarios=True), ValueError, "cannot take a context"),
        (lambda: new_study(context=None).ask(context={"wet": 1}), ValueError, "no context"),
        (lambda: new_study().ask(context=3), TypeError, "must be a dict"),
        (lambda: new_study().ask(context={"load": 1}), ValueError, r"each of \['wet'\]"),
        (lambda: new_study().ask(context={"wet": "3"}), ValueError, "finite number"),
        (lambda: new_study().ask(context={"wet": np.nan}), ValueError, "'wet'"),
        (lambda: new_study().ask(context={"wet": 2}, scenarios=[5]), ValueError, "None of those"),
        (lambda: new_study().optimize(dry, 9, target_gap=1), ValueError, "several contexts"),
        (lambda: new_study().update(environment=rb.Environment([1, 2])), ValueError, "'wet'"),
    ],
)
def test_mistakes_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
