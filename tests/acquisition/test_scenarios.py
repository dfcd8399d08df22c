from fractions import Fraction
from itertools import accumulate

import pytest
import torch
from hypothesis import given, strategies as st

import riskbo as rb
from riskbo._posterior import RiskPosterior, risk_posterior
from riskbo._posterior.scenario import Tail
from riskbo.acquisition import RiskTS, RiskUCB, ScenarioUCB, scenario_ucb_beta, scenarios_needed
from riskbo.acquisition._scenarios import lacing_values, tail_information
from riskbo.models import PerScenarioGP
from tests.gp_cases import BOUNDS, CVAR, designs, fitted, in_every_scenario, slow_moments
from tests.strategies import distributions, exact_var, tails


def found(risk, lower, upper, weights):
    lower, upper, weights = (
        torch.tensor([*map(float, v)], dtype=float) for v in (lower, upper, weights)
    )
    posterior = RiskPosterior(None, Tail.of(risk, weights))
    return lacing_values(posterior, lower[None], upper[None])[0].nonzero().flatten().tolist()


def by_definition(lower, upper, weights, levels):
    def gap(level):
        return exact_var(upper, weights, level) - exact_var(lower, weights, level)

    level = max(sorted(levels), key=gap)
    low, high = exact_var(lower, weights, level), exact_var(upper, weights, level)
    return [i for i, w in enumerate(weights) if w and lower[i] <= low and upper[i] >= high]


def test_a_case_worked_by_hand():
    assert found(rb.CVaR(tail=0.4), [0, 1, 2, 3], [2, 7, 6, 4], [0.1, 0.2, 0.3, 0.4]) == [1]


@given(distributions(), tails, st.lists(st.integers(0, 6), min_size=9, max_size=9))
def test_lacing_values_follow_their_definition(distribution, tail, widths):
    lower, weights = distribution
    upper = [low + width for low, width in zip(lower, widths, strict=False)]
    finest = Fraction(1, 1000)
    masses = {
        Fraction(k, 20 * total) for total in [_total(weights)] for k in range(1, 20 * total + 1)
    }
    for risk, levels in [
        (rb.CVaR(tail=float(tail)), [level for level in masses if level <= tail]),
        (rb.VaR(tail=float(tail)), [tail]),
        (rb.WorstCase(), [finest]),
    ]:
        expected = by_definition(lower, upper, weights, levels)
        assert expected
        assert found(risk, lower, upper, weights) == expected


def _total(weights):
    return next(n for n in range(1, 37) if all((w * n).denominator == 1 for w in weights))


def bounds_at(model, environment, x, trials=()):
    mean, sd = slow_moments(model, environment, x, trials)
    return (mean - 2 * sd).tolist(), (mean + 2 * sd).tolist(), environment.weights.tolist()


def slow_lacing_values(lower, upper, weights):
    orders = [sorted(range(len(weights)), key=bound.__getitem__) for bound in (lower, upper)]
    masses = [mass for order in orders for mass in accumulate(weights[i] for i in order)]
    return by_definition(lower, upper, weights, [min(m, 0.25) - 1e-12 for m in masses if m])


def test_ucb_takes_the_most_probable_lacing_value_of_the_shrunk_bounds():
    model, environment = fitted(n=12)
    X, trials = designs(6), []
    for x, row in zip(X, RiskUCB(model, environment, CVAR).select_scenarios(X), strict=True):
        laces = slow_lacing_values(*bounds_at(model, environment, x, trials))
        assert row == max(laces, key=environment.weights.__getitem__)
        trials.append(torch.cat([x, environment.points[row]]))


def test_the_worst_case_takes_the_lowest_bound_and_the_mean_weight_times_sd():
    model, environment = fitted()
    for x in designs(5, 1):
        mean, sd = slow_moments(model, environment, x)
        worst, average = (RiskUCB(model, environment, r) for r in (rb.WorstCase(), rb.Mean()))
        assert worst.select_scenarios(x) == (mean - 2 * sd)[:-1].argmin()
        assert average.select_scenarios(x) == (environment.weights * sd).argmax()


def test_thompson_draws_a_batchs_scenarios_by_weight_among_the_lacing_values():

    model, environment = fitted(n=4)
    x = max(designs(30), key=lambda x: len(slow_lacing_values(*bounds_at(model, environment, x))))
    laces = slow_lacing_values(*bounds_at(model, environment, x))
    assert len(laces) > 1
    far = torch.cat([BOUNDS[1] + 1e3, environment.points[0]])[None]  # it makes a batch, no more
    drawn = [
        RiskTS(model, environment, CVAR, seed=seed, pending_trials=far).select_scenarios(x[None])
        for seed in range(200)
    ]
    counts = torch.cat(drawn).bincount(minlength=8) / 200
    expected = environment.weights[laces] / environment.weights[laces].sum()
    assert counts.nonzero().flatten().tolist() == laces
    assert counts[laces].tolist() == pytest.approx(expected.tolist(), abs=0.1)


def test_thompson_repeats_no_trial_while_another_is_useful():
    model, environment = fitted(n=6)
    rows = RiskTS(model, environment, CVAR, seed=0).select_scenarios(designs(1).repeat(3, 1))
    assert len(set(rows.tolist())) == 3


@pytest.mark.parametrize(("bound", "sign"), [("lower", -1), ("upper", 1)])
def test_scenario_ucb_runs_the_scenario_of_lowest_bound(bound, sign):
    model, environment = fitted(PerScenarioGP, used=5)
    acquisition = ScenarioUCB(model, environment, scenario_bound=bound)
    for x in designs(5, 1):
        mean, sd = slow_moments(model, environment, x)
        assert acquisition.select_scenarios(x) == (mean + sign * 2 * sd)[:-1].argmin()


@pytest.mark.parametrize(("m", "tolerance"), [(20, 1e-8), (500, 0.15)])
def test_information_is_the_variance_that_a_trial_removes_from_the_risk(m, tolerance):
    model, environment = fitted(m=m)
    posterior, x = risk_posterior(model, environment, rb.Mean()), designs(1)
    normal = model.posterior(in_every_scenario(x, environment)).distribution
    covariance = normal.covariance_matrix.detach() / posterior.outcomes.units.scale**2
    removed = (environment.weights @ covariance) ** 2 / (
        covariance.diag() + posterior.outcomes.noise
    )
    bounds = posterior.outcomes.bounds(x, 0).unsqueeze(0)
    assert (
        tail_information(posterior, x, bounds)[0] - removed
    ).abs().max() < tolerance * removed.max()


def test_scenario_ucbs_formulas():
    assert scenario_ucb_beta(101, 10, 0.1) == pytest.approx(25.4274, abs=1e-4)
    assert scenarios_needed(0.1, 0.95) == 30
    assert scenarios_needed(0.05, 0.99, redraws=4) == 369
    with pytest.raises(ValueError, match=r"confidence must be in \(0, 1\), not 95"):
        scenarios_needed(0.1, 95)
