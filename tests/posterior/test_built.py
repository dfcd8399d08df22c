"""Under tolerances, against the plain posterior of each part as built."""

import pytest
import torch
from torch.testing import assert_close

import riskbo as rb
from riskbo._posterior import OffsetEncoder, RiskPosterior, risk_posterior
from tests.gp_cases import designs, rough, uniform
from tests.posterior.cases import with_cliff


@pytest.fixture(scope="module", params=[rough, with_cliff])
def pair(request):
    """The first column is a logarithm."""
    model, environment = request.param()
    plain = risk_posterior(model, environment, rb.CVaR(tail=0.15))
    offsets = 0.4 * uniform(len(environment), 2, seed=9) - 0.2
    encoder = OffsetEncoder(4, torch.ones(2, dtype=torch.float64), (0,))
    outcomes = plain.outcomes.as_built(torch.cat([environment.points, offsets], 1), encoder)

    def parts(X):
        X = X.unsqueeze(-2)
        return torch.stack([(X[..., 0].exp() + offsets[:, 0]).log(), X[..., 1] + offsets[:, 1]], -1)

    return plain, RiskPosterior(outcomes, plain.tail), parts


def own(function, parts):
    """Each part in its own scenario."""
    return function(parts.flatten(0, 1)).unflatten(0, parts.shape[:2]).diagonal(dim1=1, dim2=2)


@pytest.mark.parametrize("width", [-2.0, 0.0, 2.0])
def test_bounds_and_their_slopes(pair, width):
    plain, built, parts = pair
    trial = built.outcomes.trials(designs(1, seed=7), torch.tensor([3]))
    as_built = plain.outcomes.trials(parts(designs(1, seed=7))[:, 3], torch.tensor([3]))
    plain, built = plain.given(as_built), built.given(trial)
    X = designs(12).requires_grad_()
    expected = plain.risk_of(own(lambda at: plain.outcomes.bounds(at, width), parts(X)))
    found = built.bound(X, width)
    assert_close(found, expected)
    assert_close(built.bound(X.detach(), width), expected)
    assert_close(*(torch.autograd.grad(values.sum(), X) for values in (found, expected)))


def test_covariances_and_repeats(pair):
    plain, built, parts = pair
    X, rows = designs(3), torch.tensor([1, 4])
    trials = built.outcomes.trials(X[:1], rows).unsqueeze(0)
    as_built = plain.outcomes.trials(parts(X[:1])[0, rows], rows).unsqueeze(0)
    normal, normal_built = (getattr(p.outcomes, "above", p.outcomes) for p in (plain, built))
    for place in range(2):
        expected = own(lambda at, k=place: normal.covariance(at, as_built)[:, k], parts(X))
        assert_close(normal_built.covariance(X, trials)[:, place], expected)
    results = torch.nn.functional.pad(as_built, (0, 2))
    assert built.outcomes.repeats(X, results, 1e-9).nonzero().tolist() == [[0, 1], [0, 4]]


def test_paths(pair):
    plain, built, parts = pair
    X, paths = designs(5), plain.outcomes.draw_paths([3])
    expected = own(lambda at: paths(at.unsqueeze(0))[0], parts(X))
    assert_close(built.outcomes.draw_paths([3, 4])(X.expand(2, -1, -1))[0], expected)
