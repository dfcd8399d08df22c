"""Searches under limits, against optima that are known by hand or by a slower optimiser."""

import numpy as np
import pytest
import scipy.optimize
import torch

from riskbo._search.ascent import ascend


def climbed(terms, d, **changes):
    points = torch.rand(1, 6, d, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    options = {"steps": 40, "tolerance": 1e-7, "room": 1e-6, "thinned": False, "wide": True}
    return ascend(terms, points, torch.ones(d, dtype=torch.bool), None, **options | changes)[0]


@pytest.mark.parametrize("wide", [True, False])
def test_a_curved_edge_is_followed_to_its_best_point_and_not_crossed(wide):
    def inside(X):
        return 0.25 - X.square().sum(-1)

    ends = climbed([lambda X: 3 * X[..., 0] + 4 * X[..., 1], inside], 2, wide=wide)
    assert (inside(ends) >= 0).all()
    assert ends.numpy() == pytest.approx(np.tile([0.3, 0.4], (6, 1)), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_corner_of_several_limits_is_as_good_as_scipys(seed):
    generator = np.random.default_rng(seed)
    gains, centres = torch.tensor(generator.normal(size=5)), generator.uniform(0.3, 0.7, (3, 5))
    margins = [lambda X, c=c: 0.3 - (X - c).square().sum(-1) for c in torch.tensor(centres)]
    exact = scipy.optimize.minimize(
        lambda x: -x @ gains.numpy(),
        centres.mean(0),
        bounds=[(0, 1)] * 5,
        constraints={"type": "ineq", "fun": lambda x: 0.3 - ((x - centres) ** 2).sum(1)},
        tol=1e-12,
    )
    ends = climbed([lambda X: X @ gains, *margins], 5)
    assert all((margin(ends) >= 0).all() for margin in margins)
    assert float((ends @ gains).max()) == pytest.approx(-exact.fun, abs=1e-4)


def test_where_no_point_meets_a_limit_the_nearest_is_found():
    ends = climbed([lambda X: X[..., 0], lambda X: -1 - (X - 0.4).square().sum(-1)], 2)
    assert ends.numpy() == pytest.approx(np.full((6, 2), 0.4), abs=0.01)
