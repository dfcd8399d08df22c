"""`optimize_batch` and `recommend` against exhaustive search."""

import pytest
import torch
from torch.testing import assert_close

import riskbo as rb
from riskbo._posterior import estimate, risk_posterior
from riskbo._search.search import _unopposed
from riskbo.acquisition import RiskTS, RiskUCB, optimize_batch, recommend
from riskbo.acquisition._batch import _variance_left
from riskbo.models import PerScenarioGP
from tests.gp_cases import (
    BOUNDS,
    CVAR,
    categorical,
    designs,
    fitted,
    in_every_scenario,
    slow_moments,
)

FINE = torch.cartesian_prod(*(torch.linspace(*ends, 61, dtype=torch.float64) for ends in BOUNDS.T))


def row(*coefficients, rhs):
    return [(torch.tensor([0, 1]), torch.tensor(coefficients, dtype=torch.float64), rhs)]


@pytest.mark.parametrize("kind", [RiskUCB, lambda *a: RiskTS(*a, seed=1)])
def test_each_pick_is_the_best_given_those_before_it(kind):
    acquisition = kind(*fitted(), CVAR)
    X, rows = optimize_batch(acquisition, BOUNDS, q=4, seed=0)
    assert rows.tolist() == acquisition.select_scenarios(X).tolist()
    for place, x in enumerate(X):
        acquisition.set_X_pending(X[:place])
        assert acquisition(x[None]) > acquisition(FINE[:, None]).max() - 0.01


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        (
            {"inequality_constraints": row(1, 2, rhs=2.9)},
            lambda X: X[:, 0] + 2 * X[:, 1] > 2.9 - 1e-9,
        ),
        ({"equality_constraints": row(1, 1, rhs=1.5)}, lambda X: (X.sum(1) - 1.5).abs() < 1e-9),
        ({"fixed_features": {0: 1.0}}, lambda X: (X[:, 0] - 1).abs() < 1e-12),
        ({"integer_dims": [0]}, lambda X: (X[:, 0] - X[:, 0].round()).abs() < 1e-12),
    ],
)
def test_restrictions_hold_at_the_best_allowed_design(options, allowed):
    acquisition = RiskUCB(*fitted(), CVAR)
    X, _ = optimize_batch(acquisition, BOUNDS, q=3, seed=0, **options)
    assert allowed(X).all()
    assert acquisition(X[:1]) > acquisition(FINE[allowed(FINE)][:, None]).max() - 1e-3


def test_categories_are_searched_as_such():
    acquisition = RiskUCB(*categorical(), CVAR)
    X, _ = optimize_batch(acquisition, BOUNDS, q=4, seed=0)
    assert set(X[:, 1].tolist()) <= {-1, 0, 1}
    assert acquisition(X[:1]) > acquisition(FINE[FINE[:, 1] % 1 == 0][:, None]).max() - 1e-3


def test_a_seed_fixes_the_batch_and_leaves_the_global_generator():
    acquisition, before = RiskUCB(*fitted(), CVAR), torch.get_rng_state()
    first, second = (optimize_batch(acquisition, BOUNDS, q=2, seed=3) for _ in range(2))
    assert_close(first, second, atol=0, rtol=0)
    assert torch.equal(torch.get_rng_state(), before)


def test_impossible_constraints_are_refused():
    with pytest.raises(ValueError, match="No design"):
        optimize_batch(RiskUCB(*fitted(), CVAR), BOUNDS, inequality_constraints=row(1, 1, rhs=4))


def test_the_recommendation_is_the_cautious_optimum_and_its_gap_the_definitions():
    model, environment = fitted()
    best = recommend(model, environment, CVAR, BOUNDS)
    outcomes = risk_posterior(model, environment, CVAR).outcomes
    mean, variance = outcomes.moments(torch.cat([best.design[None], FINE]))
    cautious, optimistic = (
        outcomes.to_outcome(CVAR(mean + width * variance.sqrt(), environment.weights))
        for width in (-1, 1.959964)
    )
    assert cautious[0] > cautious.max() - 1e-6
    assert best.gap == pytest.approx(float(optimistic.max()) - best.interval[0], abs=0.03)


@pytest.mark.parametrize(
    ("sizes", "risk"),
    [
        ({}, CVAR),
        ({"m": 600}, CVAR),  # more scenarios than the draws have anchors
        ({"kind": PerScenarioGP, "m": 30, "used": 2}, rb.WorstCase()),
    ],
)
def test_the_value_and_interval_match_botorchs_joint_draws(sizes, risk):
    model, environment = fitted(**sizes)
    posterior, x = risk_posterior(model, environment, risk), designs(1)
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        draws = model.posterior(in_every_scenario(x, environment)).rsample(torch.Size([8000]))
        mean, sd = slow_moments(model, environment, x)
    risks = risk(draws[..., 0], environment.weights)
    low = min(risks.quantile(0.05), risk(mean - 1.644854 * sd, environment.weights))
    high = max(risks.quantile(0.95), risk(mean + 1.644854 * sd, environment.weights))
    found = list(estimate(posterior, x, 0.9))
    assert found == pytest.approx(
        [float(risks.mean()), float(low), float(high)], abs=0.2 * float(risks.std())
    )


def test_a_large_thompson_batch_is_near_the_peak_of_each_path():
    acquisition = RiskTS(*fitted(), CVAR, seed=1)
    X, _ = optimize_batch(acquisition, BOUNDS, q=10, seed=0)
    for place, x in enumerate(X):
        acquisition.set_X_pending(X[:place])
        assert acquisition(x[None]) > acquisition(FINE[:, None]).max() - 0.01


def test_rounds_lower_the_highest_bound_about_as_far_as_picking_in_turn(monkeypatch):
    model, environment = fitted(n=12)

    def highest_bound(X, rows):
        trials = torch.cat([X, environment.points[rows]], 1)
        return RiskUCB(model, environment, CVAR, pending_trials=trials)(FINE[:, None]).max()

    acquisition = RiskUCB(model, environment, CVAR)
    in_rounds = highest_bound(*optimize_batch(acquisition, BOUNDS, q=24, seed=0))
    monkeypatch.setattr("riskbo.acquisition._batch.MOST_IN_TURN", 24)
    in_turn = highest_bound(*optimize_batch(acquisition, BOUNDS, q=24, seed=0))
    before = acquisition(FINE[:, None]).max()
    assert before - in_rounds > 0.9 * (before - in_turn) > 0


def test_a_round_may_want_more_restarts_than_its_pool_has_designs():
    model, environment = fitted(n=8)
    acquisition = RiskUCB(model, environment, CVAR)
    X, rows = optimize_batch(acquisition, BOUNDS, q=64, raw_samples=8, seed=0)
    assert len(torch.cat([X, rows[:, None]], 1).unique(dim=0)) == 64


def test_no_kept_candidate_clashes_with_another():
    chain = (torch.arange(9) - torch.arange(9).unsqueeze(-1)).abs() <= 1
    assert _unopposed(chain[:5, :5]).tolist() == [True, False, True, False, True]
    kept = _unopposed(chain)
    assert not (kept[1:] & kept[:-1]).any()


def test_the_variance_left_is_that_of_conditioning_by_hand():
    covariance = torch.tensor([[1, 0.9, 0.5], [0.9, 1, 0.3], [0.5, 0.3, 1]], dtype=torch.float64)
    left = _variance_left(covariance, 0.0, torch.tensor([True, False, True]))
    assert left[[0, 2]].tolist() == pytest.approx([1, 1 - 0.5**2 / 1.1])
