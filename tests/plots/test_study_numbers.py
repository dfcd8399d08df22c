import numpy as np
import pytest
import torch

import riskbo as rb
from riskbo.plots._landscape import landscape_of
from riskbo.plots._summaries import caution_of, held_out, progress_of
from riskbo.plots._tail import scenario_names, tails
from tests.plots.cases import CHEAP, DEAR, DESIGN, HEAT, LOTS, SALT, WASTE, lab_study
from tests.study.cases import BEST_RISK, BEST_X, WINDS, new_study, simulate, tell_batch, true_risk


def test_a_tail_of_costs_starts_at_the_highest(lab):
    [profile] = tails(lab, [DESIGN]).profiles
    assert profile.rows.tolist() == [1, 2, 0]  # the lot of weight 0 is left out
    assert profile.edges == pytest.approx([0, 0.2, 0.5, 1])
    assert profile.outcomes.value == pytest.approx([134, 114, 104], abs=0.2)
    marks = {measure: mark.value for measure, mark in profile.marks.items()}
    assert marks == pytest.approx(
        {rb.CVaR(tail=0.4): 124, rb.VaR(tail=0.4): 114, rb.Mean(): 113}, abs=0.2
    )


def test_a_tail_agrees_with_the_study(windy):
    options = {"level": 0.5, "environment": rb.Environment.from_table({"wind": [0.7, 0.15, 0.5]})}
    [profile] = tails(windy, [{"x": 0.2}], risk=rb.VaR(tail=0.5), **options).profiles
    table = windy.predict({"x": 0.2}, **options).sort_values("mean")
    assert np.transpose(profile.outcomes) == pytest.approx(
        table[["mean", "lower", "upper"]].to_numpy()
    )
    for measure, mark in profile.marks.items():
        assessed = windy.assess({"x": 0.2}, risk=measure, **options)
        assert mark == pytest.approx((assessed.value, *assessed.interval))


def test_a_limited_output_has_its_own_tail(lab):
    found = tails(lab, [DESIGN], output=WASTE)
    assert (found.risk, found.bound) == (rb.WorstCase(), 8.5)
    assert found.profiles[0].outcomes.value == pytest.approx([7, 5, 4], abs=0.05)


def test_a_limit_with_two_bounds_shows_the_nearer():
    study = new_study(constraints=[rb.Limit("gap", lower=0, upper=2)], strategy="random")
    tell_batch(study, 15, lambda d, s: {"value": d["x"], "gap": d["x"] + s["wind"]})
    low, high = (tails(study, [{"x": x}], output="gap") for x in (0.1, 0.95))
    assert (low.bound, low.profiles[0].rows[0]) == (0, 0)
    assert (high.bound, high.profiles[0].rows[0]) == (2, 4)


def test_scenarios_are_named_by_a_column_that_tells_them_apart(lab, windy):
    assert scenario_names(lab.environment) == LOTS["lot"]
    assert scenario_names(windy.environment)[:2] == ["wind 0", "wind 0.1"]
    assert scenario_names(rb.Environment([[0, 0], [0, 1], [1, 0]])) is None


def test_progress_is_what_the_study_said_then():
    study = new_study({"x": rb.Real(0, 1, step=0.05)}, strategy="random")
    trials, said = study.ask(14), {}
    study.drop(trials.pop(1))
    for count, trial in enumerate(trials[:-1], 1):  # the last stays pending
        study.tell(trial, None if count == 3 else simulate(trial.design, trial.scenario))
        if count in (6, 9, 12):
            best = study.recommend()
            said[count] = best.value, *best.interval
    found = progress_of(study, points=3)
    assert found.trials.tolist() == list(said)
    assert found.failures.tolist() == [3]
    assert np.transpose(found.risk) == pytest.approx(np.array(list(said.values())))


def test_the_price_of_caution_by_hand(windy):
    def mean(x):
        return np.mean([-((x - wind) ** 2) for wind in WINDS])

    found = caution_of(windy, tails=[0, 1])
    assert found.tails == [1, 0]
    assert found.mean.value == pytest.approx([mean(0.3), mean(BEST_X)], abs=0.005)
    assert found.risk.value == pytest.approx([mean(0.3), BEST_RISK], abs=0.005)
    assert found.careless_risk == pytest.approx([mean(0.3), true_risk({"x": 0.3})], abs=0.02)


def test_the_price_of_caution_keeps_to_the_limits(lab):
    found = caution_of(lab)
    assert found.tails == [1, 0.5, 0.4, 0.25, 0.1, 0]
    assert found.feasible.all()
    # The limit holds the heat at 5, so each cost is 101 + 10 wet.
    assert found.risk.value == pytest.approx([110, 119, 121, 127, 131, 131], abs=0.3)


def test_risk_along_a_variable(windy):
    found = landscape_of(windy, ["x"], points=11, design={"x": 0.5})
    truth = np.array([true_risk({"x": x}) for x in np.linspace(0, 1, 11)])
    assert found.risk.value == pytest.approx(truth, abs=0.03)
    table = windy.predict({"x": 1.0})  # the tail is one scenario
    assert [part[-1] for part in found.risk] == pytest.approx(
        table[["mean", "lower", "upper"]].min().tolist(), abs=1e-3
    )


def test_risk_over_two_variables(lab):
    found = landscape_of(lab, [HEAT, SALT], points=41)
    assert found.values == [list(range(9)), [CHEAP, DEAR]]
    assert found.design == {HEAT: 5, SALT: CHEAP}
    truth = np.array([[120 + (heat - 6) ** 2 + extra for extra in (0, 8)] for heat in range(9)])
    assert found.risk.value == pytest.approx(truth, abs=0.6)
    assert found.met[WASTE].tolist() == [[heat + 3 <= 8.5] * 2 for heat in range(9)]


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_slice_through_a_mixture_stays_a_mixture(dtype):
    space = {"a": rb.Real(0, 1), "b": rb.Real(0.1, 1, log=True), "c": rb.Real(0, 1)}
    whole = rb.LinearConstraint({"a": 1, "b": 1}, lower=1, upper=1)
    study = new_study(space, constraints=[whole], strategy="random", dtype=dtype)
    tell_batch(study, 20, lambda design, _: design["b"])
    found = landscape_of(study, ["a"], points=6, design={"a": 0.5, "b": 0.5, "c": 0.3})
    assert found.held == {"c": 0.3}
    assert found.allowed.tolist() == [True] * 5 + [False]
    mixtures = [{"a": a, "b": 1 - a, "c": 0.3} for a in (0, 0.2, 0.4, 0.6, 0.8)]
    expected = [study.predict(mixture)["mean"].min() for mixture in mixtures]
    assert found.risk.value[:5] == pytest.approx(expected, abs=1e-3)


def test_an_inequality_rules_out_part_of_a_map():
    cap = rb.LinearConstraint({"x": 1, "n": 1}, upper=2.5)
    study = new_study({"x": rb.Real(0, 1), "n": rb.Integer(1, 3)}, constraints=[cap])
    tell_batch(study, 6)
    found = landscape_of(study, ["x", "n"], points=3, design={"x": 0, "n": 1})
    assert found.allowed.tolist() == [[x + n <= 2.5 for n in (1, 2, 3)] for x in (0, 0.5, 1)]


def test_a_mistyped_result_is_the_furthest_off():
    study = lab_study()
    study.add({"trial": [14], "value": [141.0]})  # for 114
    found = held_out(study)
    furthest = np.abs(found.results - found.predictions.value).argmax()
    assert found.results[furthest] == pytest.approx(141)
    assert found.predictions.value[furthest] == pytest.approx(114, abs=1)
    assert not found.inside[furthest]
