"""What the sampler finds, and what it makes of each kind of trial."""

import math

import optuna
import pandas as pd
import pytest
import scipy.stats
from optuna.trial import TrialState

import riskbo as rb
from riskbo.optuna import RiskSampler
from tests.optuna.cases import (
    LOADS,
    SCENARIO,
    load_of,
    loads,
    miss,
    new_study,
    past_trial,
    recommended,
    runs,
)


def own_study():
    space = {"x": rb.Real(0, 1)}
    return rb.Study(space, loads(), risk=rb.WorstCase(), direction="minimize", seed=0)


def with_history(**options):
    study = new_study(**options)
    study.add_trials([past_trial(x / 4, load) for x in range(5) for load in LOADS[::5]])
    return study


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_recommends_the_best_risk_and_not_the_luckiest_trial(direction, sign):
    study = new_study(direction=direction)
    study.optimize(lambda trial: sign * miss(trial), n_trials=14)
    best = recommended(study)
    assert best.design == {"x": pytest.approx(0.5, abs=0.03)}
    assert best.value == pytest.approx(sign * 0.25, abs=0.03)
    assert abs(study.best_value) < 0.1
    assert recommended(study, risk=rb.Mean()).design == {"x": pytest.approx(0.25, abs=0.1)}


def test_it_asks_what_a_study_asks():
    study = new_study()
    study.optimize(miss, n_trials=9)
    own = own_study()
    for number, (params, scenario) in enumerate(runs(study)):
        [trial] = own.ask(fixed=None if number else params)  # the first trial shows the space
        assert (trial.design, trial.scenario) == (params, scenario)
        own.tell(trial, study.trials[number].value)
    assert recommended(study) == own.recommend()


def test_the_scenario_is_one_whenever_it_is_asked_for():
    study, seen = new_study(strategy="random"), []

    def objective(trial):
        first = study.sampler.scenario(trial)
        seen.append(first.pop("load"))
        x = trial.suggest_float("x", 0, 1)
        assert load_of(trial) == seen[-1]
        return x

    study.optimize(objective, n_trials=13)
    assert [study.sampler.scenario(trial)["load"] for trial in study.trials] == seen
    assert set(seen) == set(LOADS)


def test_enqueued_trials_keep_their_parameters_and_scenario():
    study = with_history()
    study.enqueue_trial({"x": 0.9})
    study.enqueue_trial({}, user_attrs={SCENARIO: {"load": 0.15}})
    study.enqueue_trial({"x": 1.5})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(miss, n_trials=3)
    far, stated, outside = runs(study)[-3:]
    assert (far[0], outside[0], stated[1]) == ({"x": 0.9}, {"x": 1.5}, {"load": 0.15})
    assert far[1]["load"] < 0.5  # a scenario that is bad for that design


def test_a_design_enqueued_in_every_scenario_is_validated():
    study = with_history()
    study.optimize(miss, n_trials=27)  # every third fills a hole between the past designs
    best = recommended(study)
    assert best.next_step.action == "validate"
    for load in LOADS:
        study.enqueue_trial(best.design, user_attrs={SCENARIO: {"load": load}})
    study.optimize(miss, n_trials=len(LOADS))
    assert recommended(study).next_step.action == "stop"


def test_a_history_counts_where_its_scenarios_are_stated():
    study = with_history()
    study.add_trials([past_trial(0.5, 0.6), past_trial(0.9, 0.9, stated=False)])
    own, best = own_study(), recommended(study)
    rows = [t.params | t.user_attrs[SCENARIO] | {"value": t.value} for t in study.trials[:-1]]
    own.add(pd.DataFrame(rows))
    assert (best.design, best.interval) == (own.recommend().design, own.recommend().interval)
    assert "Trials with no 'riskbo:scenario' are left out: 1 of 12." in best.doubts


@pytest.mark.parametrize(
    "how", [RuntimeError(), optuna.TrialPruned(), math.nan, math.inf], ids=repr
)
def test_designs_that_give_no_value_are_avoided(how):
    def objective(trial):
        value = miss(trial)
        if trial.params["x"] < 0.75:
            return value
        if isinstance(how, Exception):
            raise how
        return how

    study = new_study()
    study.enqueue_trial({"x": 0.95})
    study.optimize(objective, n_trials=14, catch=RuntimeError)
    best = recommended(study)
    assert best.failures == sum(trial.params["x"] >= 0.75 for trial in study.trials) < 7
    assert best.design == {"x": pytest.approx(0.5, abs=0.1)}


def test_trials_that_fail_before_any_parameter_are_passed_over():
    study = new_study()
    for _ in range(2):
        study.tell(study.ask(), state=TrialState.FAIL)
    study.optimize(miss, n_trials=3)
    assert recommended(study).failures == 0


def test_pruning_the_bad_scenarios_does_not_hide_them():
    def objective(trial):
        trial.report(value := miss(trial), step=0)
        if value > 0.1:
            raise optuna.TrialPruned
        return value

    study = new_study(pruner=optuna.pruners.HyperbandPruner(max_resource=9), study_name="brackets")
    study.optimize(objective, n_trials=14)
    best = recommended(study)
    assert (best.design["x"], best.value) == pytest.approx((0.5, 0.25), abs=0.03)


def test_a_pruned_trials_running_total_is_not_its_result():
    def objective(trial):
        rate = 1 + miss(trial) + load_of(trial)
        for step in range(10):
            trial.report(rate * (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return 10 * rate

    study = new_study()
    study.optimize(objective, n_trials=20)
    best = recommended(study)
    truth = max(10 * (1 + (best.design["x"] - load) ** 2 + load) for load in LOADS)
    assert best.interval[0] - 0.01 <= truth <= best.interval[1] + 0.01
    assert any("Pruned trials have no result" in doubt for doubt in best.doubts)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_partly_fixed_study_is_planned_and_answered_at_the_fixed_values():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        cost = trial.suggest_categorical("finish", ["rough", "fine"]) == "fine"
        return (y - x) ** 2 + 0.3 * x + 0.1 * cost + 0.1 * sampler.scenario(trial)["load"]

    study = new_study()
    sampler = study.sampler
    study.optimize(objective, n_trials=10)
    study.sampler = optuna.samplers.PartialFixedSampler({"x": 0.8, "finish": "fine"}, sampler)
    study.optimize(objective, n_trials=8)
    assert study.trials[-1].params["y"] == pytest.approx(0.8, abs=0.25)
    best = sampler.recommend(study)
    assert best.design == {"x": 0.8, "y": pytest.approx(0.8, abs=0.1), "finish": "fine"}
    assert best.value == pytest.approx(0.44, abs=0.02)


def test_distributions_are_answered_for_and_any_of_their_points_may_be_enqueued():
    loads = rb.Environment.from_distributions({"load": scipy.stats.norm()}, size=8, seed=0)
    sampler = RiskSampler(loads, risk=rb.CVaR(tail=0.01), seed=0)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({"x": 0.5}, user_attrs={SCENARIO: {"load": 1.25}})
    study.optimize(lambda t: (t.suggest_float("x", 0, 1) - 0.3) ** 2 + load_of(t), n_trials=16)
    best = recommended(study)
    assert runs(study)[0] == ({"x": 0.5}, {"load": 1.25})
    assert best.value == pytest.approx(2.665, abs=0.05)  # the worst of its 8 rows is near 1.5


def test_a_constraint_holds_in_the_bad_scenarios():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_constraint("heat", x + 0.4 * load_of(trial) - 0.7)
        return -x

    study = new_study()
    study.optimize(objective, n_trials=12)
    best = recommended(study)
    assert best.feasible
    assert 0.25 < best.design["x"] <= 0.301


def test_each_of_several_objectives_can_be_recommended():
    study = new_study(directions=["minimize", "maximize"])
    study.optimize(lambda trial: (miss(trial), trial.params["x"]), n_trials=12)
    assert recommended(study).design == {"x": pytest.approx(0.5, abs=0.1)}
    assert recommended(study, objective="values_1").design == {"x": pytest.approx(1, abs=0.05)}


def test_an_objective_that_forgets_its_scenario_is_doubted():
    study = new_study(strategy="random")
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=4)
    assert any("never called sampler.scenario" in doubt for doubt in recommended(study).doubts)


def test_a_study_that_was_not_given_the_sampler_is_warned_of():
    with pytest.warns(UserWarning, match="pass sampler="):
        RiskSampler(loads(), risk=rb.Mean()).scenario(optuna.create_study().ask())


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="environment"):
        RiskSampler([0, 1, 2])
    with pytest.raises(ValueError, match="'tpe'"):
        RiskSampler(loads(), strategy="tpe")
    study = new_study()
    with pytest.raises(TypeError, match="trial must be"):
        study.sampler.scenario(3)
    with pytest.raises(ValueError, match="no complete trial"):
        recommended(study)
    study.add_trial(past_trial(0.1, 0.1, stated=False))
    with pytest.raises(ValueError, match="Trial 0 has no scenario"):
        study.sampler.scenario(study.trials[0])
    study.enqueue_trial({}, user_attrs={SCENARIO: {"load": 7.0}})
    with pytest.raises(ValueError, match="No scenario has {'load': 7.0}"):
        study.optimize(miss, n_trials=1)
    with pytest.raises(ValueError, match="objectives"):
        miss(new_study(directions=["minimize"] * 5).ask())


@pytest.mark.filterwarnings("ignore:Trial 10 is left out")
@pytest.mark.parametrize("slip", [3, {"lode": 0.1}, {"load": "heavy"}], ids=repr)
def test_a_slip_in_an_enqueued_scenario_costs_only_that_trial(slip):
    study = with_history(strategy="random")
    study.enqueue_trial({"x": 0.5}, user_attrs={SCENARIO: slip})
    with pytest.raises((TypeError, ValueError), match="Trial 10 has 3|lode|heavy"):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1) + load_of(trial), n_trials=1)
    study.optimize(miss, n_trials=1)
    assert study.trials[-1].state == TrialState.COMPLETE
    assert recommended(study).failures == 0
