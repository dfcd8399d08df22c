"""A study with more results than its models take. Here they take only a few."""

import numpy as np
import pytest

import riskbo as rb
from riskbo.study._inference import selection

TAKEN, WINDS = 90, [0.0, 0.1, 0.2]


@pytest.fixture(autouse=True)
def few(monkeypatch):
    sizes = {"MOST_MODELLED": TAKEN, "_PILOT_SIZE": 30, "_LATEST": 10, "_FAR_APART": 6}
    for name, size in (sizes | {"_EXTREMES": 2}).items():
        monkeypatch.setattr(selection, name, size)


def simulate(design, scenario):
    """The worst case is best at 0.6, and the stress passes 0.3 at 0.3."""
    return {"value": -((design["x"] - 0.5 - scenario["wind"]) ** 2), "stress": design["x"]}


def logbook(size=3000, outcome=simulate, **options):
    generator = np.random.default_rng(0)
    table = {"x": generator.random(size), "wind": generator.choice(WINDS, size)}
    options = {"direction": "maximize", "risk": rb.WorstCase(), "seed": 0} | options
    study = rb.Study({"x": rb.Real(0, 1)}, rb.Environment.from_table({"wind": WINDS}), **options)
    outputs = outcome(table, table)
    study.add(table | (outputs if "constraints" in options else {"value": outputs["value"]}))
    return study


def modelled(study):
    with study._answers(0.95) as answers:
        surrogates = answers.surrogates
        return [record.id for record in surrogates.records("value")], surrogates.tried[:, 0]


@pytest.mark.parametrize(
    ("options", "best"),
    [
        ({}, 0.6),
        ({"strategy": "scenario-ucb"}, 0.6),
        ({"direction": "minimize", "risk": rb.Mean()}, 0.0),
        ({"constraints": [rb.Limit("stress", upper=0.3)]}, 0.3),
    ],
)
def test_results_are_taken_densely_near_the_best_design_and_thinly_everywhere(options, best):
    study = logbook(**options)
    designs = modelled(study)[1].sort().values
    assert len(designs) == TAKEN
    assert ((designs - best).abs() < 0.05).double().mean() > 0.3  # an even spread has 0.1 at most
    assert designs.diff().max() < 0.25
    assert study.recommend().design["x"] == pytest.approx(best, abs=0.02)


def test_with_two_objectives_results_are_taken_along_the_frontier():
    x = np.random.default_rng(0).random(1000)
    objectives = [rb.Objective(name, direction="minimize") for name in ("a", "b")]
    environment = rb.Environment.from_table({"wind": WINDS})
    study = rb.Study({"x": rb.Real(0, 1)}, environment, objectives=objectives, seed=0)
    study.add({"x": x, "wind": np.resize(WINDS, 1000), "a": (x - 0.2) ** 2, "b": (x - 0.4) ** 2})
    with study._answers() as answers:
        designs = answers.surrogates.tried[:, 0]
    assert ((designs - 0.3).abs() < 0.12).double().mean() > 0.5  # an even spread has 0.24


def test_peaks_too_narrow_for_an_even_sample_draw_more_than_their_share():
    shares = []
    for peak in (0.45, 0.55, 0.7, 0.8, 0.9):

        def spiked(design, scenario, peak=peak):
            x = design["x"]
            return {"value": 0.1 * np.sin(6 * x) + np.exp(-(((x - peak) / 0.01) ** 2))}

        shares.append(((modelled(logbook(outcome=spiked))[1] - peak).abs() < 0.02).double().mean())
    assert np.mean(shares) > 2 * 0.04


def test_looking_and_reopening_change_no_ask_and_each_ask_sees_the_last(tmp_path):
    asked = []
    for path in (None, tmp_path / "study.db"):
        study, trials = logbook(600, storage=path), []
        for _ in range(3):
            if path:
                study = rb.Study.load(path)
                study.assess({"x": 0.5})
            trials += study.ask()
            study.tell(trials[-1], simulate(trials[-1].design, trials[-1].scenario)["value"])
        asked.append([(trial.design, trial.scenario) for trial in trials])
        assert {trial.id for trial in trials} <= set(modelled(study)[0])
    assert asked[0] == asked[1]


def test_with_very_many_scenarios_the_model_holds_fewer_results(monkeypatch):
    monkeypatch.setattr(selection, "_MOST_PAIRS", 70 * len(WINDS))
    assert len(modelled(logbook(80))[0]) == 70


def test_many_failures_crowd_out_no_results():
    study = logbook(40, strategy="random")
    for trial in study.ask(300):
        study.tell(trial, float("nan"))
    assert len(modelled(study)[0]) == 40
    with study._answers(0.95) as answers:
        assert len(answers.surrogates.under_way()) == TAKEN


def test_past_the_limit_a_study_refuses_before_any_fit(monkeypatch):
    monkeypatch.setattr(selection, "MOST_RESULTS", 200)
    monkeypatch.delattr(selection.Selection, "_turns")
    study = logbook(201)
    with pytest.raises(ValueError, match="201 results.*at most 200; drop"):
        study.ask()
    assert len(study.to_frame()) == 201
