"""Cheap levels help where they agree with the true one, and are dropped where they do not."""

import numpy as np
import pytest

import riskbo as rb

LOADS = rb.Environment.from_table({"load": np.linspace(0, 0.2, 5)})
SPACE = {"x": rb.Real(0, 1), "y": rb.Real(0, 1)}
LEVELS = {"coarse": 1, "fine": 20}


def truth(design, load):
    return (design["x"] - 0.2 - load) ** 2 + np.sin(4 * design["y"]) ** 2 / 2 - design["y"] / 4


def risk_of(design):
    return max(truth(design, load) for load in (0, 0.2))


def simulator(coarse):
    def simulate(design, scenario):
        value = truth(design, scenario["load"])
        return coarse(design, value) if scenario.get("fidelity") == "coarse" else value

    return simulate


def biased(design, value):
    return 0.8 * value + 0.3 + 0.03 * design["x"]


def new_study(**options):
    options = {"risk": rb.WorstCase(), "direction": "minimize", "fidelities": LEVELS} | options
    return rb.Study(SPACE, LOADS, seed=0, **options)


def counts(study):
    return study.to_frame()["fidelity"].value_counts().to_dict()


def test_a_level_that_agrees_is_used_and_the_answer_is_of_the_true_one():
    study = new_study()
    study.optimize(simulator(biased), budget=9, batch_size=2, progress=False)
    best, runs = study.recommend(), counts(study)
    assert runs["coarse"] > 2 * runs["fine"]
    assert 8 < runs["fine"] + runs["coarse"] / 20 <= 9
    assert risk_of(best.design) < risk_of({"x": 0.3, "y": 0.8}) + 0.02
    assert best.interval[0] <= risk_of(best.design) <= best.interval[1]


def test_a_level_that_misleads_is_dropped_and_leaves_the_true_trials_as_they_were():
    study, alone = new_study(), new_study(fidelities=None)
    study.optimize(simulator(lambda design, value: -value), budget=10, progress=False)
    alone.optimize(simulator(None), budget=10, progress=False)
    assert counts(study)["coarse"] <= 5
    true = study.to_frame().query("fidelity == 'fine'")[["x", "y", "load"]].to_numpy()
    assert true[:9] == pytest.approx(alone.to_frame()[["x", "y", "load"]].to_numpy()[:9])


def test_a_level_can_be_asked_for_and_cheap_results_alone_give_no_answer():
    study, simulate = new_study(), simulator(biased)
    for _ in range(3):
        for trial in study.ask(3, fidelity="coarse"):
            study.tell(trial, simulate(trial.design, trial.scenario))
    assert counts(study) == {"coarse": 9}
    assert study.to_frame()["x"].nunique() == 9
    with pytest.raises(ValueError, match="no results"):
        study.recommend()
    assert {trial.scenario["fidelity"] for trial in study.ask(2, fidelity="fine")} == {"fine"}


def test_cheap_results_that_were_added_are_used():
    grid = [{"x": x, "y": y} for x in np.linspace(0, 1, 6) for y in np.linspace(0, 1, 9)]
    loads, study = np.resize([0, 0.1, 0.2, 0.05], len(grid)), new_study()
    values = [biased(design, truth(design, load)) for design, load in zip(grid, loads, strict=True)]
    cells = {name: [design[name] for design in grid] for name in SPACE}
    study.add(cells | {"load": loads, "value": values, "fidelity": ["coarse"] * len(grid)})
    for trial in study.ask(5, fidelity="fine"):
        study.tell(trial, truth(trial.design, trial.scenario["load"]))
    assert risk_of(study.recommend().design) < risk_of({"x": 0.3, "y": 0.8}) + 0.03
