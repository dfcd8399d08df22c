import itertools

import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from torch.testing import assert_close

import riskbo as rb
from riskbo._posterior.routes import scenario_posterior
from riskbo.acquisition import RiskTS
from tests.gp_cases import (
    CVAR,
    MODELS,
    categorical,
    designs,
    fitted,
    gradient,
    in_every_scenario,
    rough,
)
from tests.posterior.cases import with_cliff


@pytest.mark.parametrize("name", ["joint", "known noise", "categories", "effects"])
def test_many_paths_have_the_posteriors_mean_and_covariance(name):
    model, environment = MODELS[name]()
    X = torch.tensor([[0.3, -1], [0.5, -1], [0.5, 0], [3.5, 1]], dtype=torch.float64)
    outcomes, count = scenario_posterior(model, environment.points), 2000
    draws = [
        outcomes.draw_paths(range(start, start + 100))(X.expand(100, -1, -1))
        for start in range(0, count, 100)
    ]
    draws = outcomes.to_outcome(torch.cat(draws).flatten(1))
    normal = model.posterior(torch.cat([in_every_scenario(x, environment) for x in X])).distribution
    assert ((draws.mean(0) - normal.mean) / normal.stddev).abs().max() < 4 / count**0.5
    error = (draws.T.cov() - normal.covariance_matrix) / normal.stddev.outer(normal.stddev)
    assert error.abs().max() < 6 / count**0.5


@pytest.mark.parametrize("name", ["joint", "categories", "stock"])
def test_a_path_is_fixed_by_the_seed_and_its_number_alone(name):
    model, environment = MODELS[name]()
    X = designs(6, 3).round()
    acquisition = RiskTS(model, environment, CVAR, seed=5)
    together = acquisition(X)
    assert_close(acquisition(X[[4, 2]]), together[[4, 2]])
    one_by_one = [
        RiskTS(model, environment, CVAR, seed=5, X_pending=designs(place))(X[:, place : place + 1])
        for place in range(3)
    ]
    assert_close(sum(one_by_one), together)
    assert not torch.allclose(RiskTS(model, environment, CVAR, seed=6)(X), together)


def test_no_seed_draws_once_from_the_global_generator():
    model, environment = fitted()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        first, second = (RiskTS(model, environment, CVAR)(designs(1)) for _ in range(2))
        torch.manual_seed(0)
        assert RiskTS(model, environment, CVAR)(designs(1)) == first != second


@pytest.mark.parametrize("name", ["joint", "stock"])
def test_minimising_takes_the_other_tail_of_paths_in_the_outcomes_units(name):
    model, environment = MODELS[name]()
    x = model.train_inputs[0][:1, :2].clone()
    transform = ScalarizedPosteriorTransform(torch.tensor([-2.0], dtype=torch.float64), 1.0)
    options = {"posterior_transform": transform}
    paths = [RiskTS(model, environment, rb.WorstCase(), seed=s, **options)(x) for s in range(25)]
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        draws = model.posterior(in_every_scenario(x, environment)).rsample(torch.Size([4000]))
    expected = 1 - 2 * draws[:, :-1, 0].amax(-1)
    assert abs(torch.cat(paths).mean() - expected.mean()) < 4 * expected.std() / 25**0.5


@pytest.mark.parametrize("case", [fitted, rough, categorical, with_cliff])
def test_a_paths_gradient_matches_finite_differences(case):
    acquisition, X = RiskTS(*case(), CVAR, seed=0), designs(8, 2).requires_grad_()
    found = gradient(acquisition(X), X)
    for place, dim in itertools.product(range(2), repeat=2):
        step = torch.zeros(2, 2, dtype=torch.float64)
        step[place, dim] = 1e-6
        slope = (acquisition(X + step) - acquisition(X - step)) / 2e-6
        assert_close(found[:, place, dim], slope, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("case", [rough, categorical, with_cliff])
def test_narrowing_paths_and_sharing_their_designs_change_only_rounding(case):
    model, environment = case()
    draw = scenario_posterior(model, environment.points).draw_paths
    paths = draw(range(3))
    X = designs(20).expand(3, -1, -1)
    assert_close(paths(X), paths(X.contiguous()))
    assert_close(draw(range(3), "quick")(X), paths(X), atol=1e-4, rtol=0)


@pytest.mark.parametrize("case", [fitted, rough, categorical, with_cliff])
def test_the_searchs_gradient_by_hand_is_autograds(case):
    model, environment = case()
    draw = scenario_posterior(model, environment.points).draw_paths
    paths = draw(range(3))
    X = designs(3, 5).requires_grad_()
    assert_close(gradient(draw(range(3), "search")(X).square(), X), gradient(paths(X).square(), X))


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_torchs_transforms_follow_the_gradient_as_in_the_first_release():
    acquisition, X = RiskTS(*fitted(), CVAR, seed=0), designs(3, 1)

    def total(X):
        return acquisition(X).sum()

    steps = 1e-6 * torch.eye(2, dtype=torch.float64)
    slopes = [(acquisition(X + step) - acquisition(X - step)) / 2e-6 for step in steps]
    for found in (
        torch.func.grad(total)(X),
        torch.func.vmap(torch.func.grad(total))(X),
        torch.autograd.functional.jacobian(acquisition, X, vectorize=True).sum(0),
    ):
        assert_close(found[:, 0], torch.stack(slopes, -1), atol=1e-5, rtol=1e-4)
    # Not a Hessian of zeros: torch cannot differentiate `cdist` twice, and says so.
    with pytest.raises(NotImplementedError, match="cdist"):
        torch.autograd.functional.hessian(total, X)
