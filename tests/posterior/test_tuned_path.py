"""Every route to the design x scenario posterior against `model.posterior`, to 1e-8."""

from functools import partial

import pytest
import torch

import riskbo as rb
from riskbo import _runtime
from riskbo._posterior import generic, risk_posterior
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.routes import TunedPosterior
from riskbo.acquisition import RiskUCB
from tests.gp_cases import (
    CVAR,
    MODELS,
    RISKS,
    designs,
    fitted,
    gradient,
    in_every_scenario,
    slow_moments,
    slow_ucb,
)
from tests.posterior.cases import with_cliff

assert_close = partial(torch.testing.assert_close, atol=1e-8, rtol=1e-8)


def assert_matches_posterior(model, environment, risk, count=4):
    X = designs(count, 1).requires_grad_()
    fast = RiskUCB(model, environment, risk)(X)
    slow = torch.stack([slow_ucb(model, environment, risk, x) for x in X])
    assert_close(fast, slow)
    assert_close(gradient(fast, X), gradient(slow, X))


@pytest.mark.parametrize("risk", RISKS, ids=repr)
@pytest.mark.parametrize("name", MODELS)
def test_values_and_gradients(name, risk):
    assert_matches_posterior(*MODELS[name](), risk)


@pytest.mark.parametrize("risk", [rb.CVaR(tail=0.05), rb.VaR(tail=0.05), rb.WorstCase()], ids=repr)
def test_pruning_skips_scenarios_and_changes_nothing(risk, monkeypatch):
    monkeypatch.setattr("riskbo._posterior.product._SMALL_JOB", 0)
    pruned, original = [], TunedPosterior._pruned_upper_bounds
    monkeypatch.setattr(
        TunedPosterior, "_pruned_upper_bounds", lambda *a: pruned.append(original(*a)) or pruned[-1]
    )
    assert_matches_posterior(*fitted(known_noise=True, n=260, m=400), risk)
    assert pruned[0].isinf().double().mean() > 0.5


@pytest.mark.parametrize("risk", RISKS, ids=repr)
@pytest.mark.parametrize("by_gram", [True, False])
def test_grouping_by_scenario_changes_nothing(risk, by_gram, monkeypatch):
    monkeypatch.setattr(ProductPosterior, "_by_gram", lambda *_: by_gram)
    monkeypatch.setattr(ProductPosterior, "_explained", None)  # the route that must not be taken
    assert_matches_posterior(*fitted(n=60, m=50, used=4), risk)


@pytest.mark.parametrize("name", MODELS)
def test_chunks_change_nothing(name, monkeypatch):
    monkeypatch.setitem(_runtime._CHUNK, "cpu", 4)
    monkeypatch.setattr(generic, "_MOST_SCENARIOS", 3)
    assert_matches_posterior(*MODELS[name](), CVAR)


@pytest.mark.parametrize("used", [None, 4])
def test_many_scenarios_do_without_the_table_and_change_nothing(used, monkeypatch):
    monkeypatch.setattr("riskbo._posterior.product._MOST_TABULATED", 0)
    assert_matches_posterior(*fitted(n=60, m=20, used=used), CVAR)


def test_the_variance_floor_is_below_the_variance_and_close():
    model, environment = fitted(n=60, m=400)
    outcomes, X = risk_posterior(model, environment, CVAR).outcomes, designs(20)
    mean, variance = outcomes.moments(X)
    share = outcomes.variance_floor(outcomes.to_designs.rows(X), mean) / variance
    assert share.max() <= 1
    assert share.median() > 0.5


@pytest.mark.parametrize("name", MODELS)
def test_a_batch_sums_each_score_given_the_trials_before_it(name):
    model, environment = MODELS[name]()
    told = in_every_scenario(designs(1, seed=6), environment)[:2]
    X_pending, X = designs(2, seed=7), designs(3, seed=8)
    X[2] = X[0] + 0.05
    acquisition = RiskUCB(model, environment, CVAR, pending_trials=told)
    rows = acquisition.select_scenarios(torch.cat([X_pending, X]))
    acquisition.set_X_pending(X_pending)
    assert acquisition.select_scenarios(X).tolist() == rows[2:].tolist()

    X.requires_grad_()
    trials = [*told, *torch.cat([torch.cat([X_pending, X]), environment.points[rows]], 1)]
    slow = [slow_ucb(model, environment, CVAR, X[k], trials[: 4 + k]) for k in range(3)]
    assert_close(acquisition(X[:1])[0], slow[0])
    assert_close(acquisition(X)[0], sum(slow))
    assert_close(gradient(acquisition(X), X), gradient(sum(slow), X))


def test_lower_bounds_and_means_have_the_right_gradient():
    model, environment = fitted(n=40, m=30)
    risk, X = rb.CVaR(tail=0.1), designs(1).requires_grad_()
    posterior = risk_posterior(model, environment, risk)
    for width in (-1.5, 0):
        mean, sd = slow_moments(model, environment, X)
        slow = risk(mean + width * sd, environment.weights)
        fast = posterior.outcomes.to_outcome(posterior.bound(X, width)[0])
        assert_close((fast, gradient(fast, X)), (slow, gradient(slow, X)))


def test_gradients_are_finite_at_a_trial():
    model, environment = fitted()
    X = model.train_inputs[0][:6, :2].reshape(3, 2, 2).clone().requires_grad_()
    acquisition = RiskUCB(model, environment, CVAR)
    assert gradient(acquisition(X) + acquisition(X[:, :1]), X).isfinite().all()


@pytest.mark.parametrize("width", [2.5, 0, -1])
def test_beside_a_cliff_the_gradient_by_hand_is_that_of_autograd(width):
    posterior = risk_posterior(*with_cliff(n=40, m=12), CVAR)
    X = designs(30).requires_grad_()
    margins = posterior.outcomes.margins(X)
    assert margins.min() < -1 < 1 < margins.max()
    fast, slow = posterior.bound(X, width), posterior.risk_of(posterior.outcomes.bounds(X, width))
    assert_close((fast, gradient(fast, X)), (slow, gradient(slow, X)))


@pytest.mark.parametrize("risk", RISKS, ids=repr)
def test_equally_likely_scenarios_take_a_shorter_way_to_the_same_risk(risk):
    model, weighted = fitted(n=40, m=10)
    assert_matches_posterior(model, rb.Environment(weighted.points), risk)


def test_a_first_call_in_inference_mode_leaves_gradients_possible():
    model, weighted = fitted()
    acquisition, X = RiskUCB(model, rb.Environment(weighted.points), CVAR), designs(2, 2)
    with torch.inference_mode():
        acquisition(X)
    assert gradient(acquisition(X.requires_grad_()), X).isfinite().all()
