"""The prior mean that expects the bounds to be worse, and learns when they are not."""

import pytest
import torch
from torch.testing import assert_close

import riskbo as rb
from riskbo.models import JointGP, product_form
from riskbo.models._kernel import Metric
from riskbo.models._training import Quadratic
from tests.gp_cases import BOUNDS, data, designs, gradient


def test_the_bowl_is_level_across_categories_and_past_its_rim():
    bounds = torch.tensor([[10.0, 0, 0, 0, 0], [30, 2, 1, 1, 1]], dtype=torch.float64)
    quadratic = Quadratic.of(Metric.of(bounds, cat_dims=[1]), rise=6)  # 6 / √4 at one bound
    X = bounds.mean(0).repeat(5, 1)
    X[:, 0], X[:, 1] = X.new_tensor([20, 25, 10, 32, 1e9]), X.new_tensor([0, 1, 2, 0, 1])
    assert quadratic(X).flatten().tolist() == pytest.approx([0, 0.75, 3, 4.32, 4.32])
    X[3, 0] = 31
    assert_close(quadratic.slope(X), gradient(quadratic(X.requires_grad_()), X))


@pytest.mark.parametrize(("warp", "better"), [("maximize", 1), ("minimize", -1)])
@pytest.mark.parametrize("rise", [-1, 1])
def test_the_results_decide_which_way_the_bowl_bends(warp, better, rise):
    X, _, environment = data(n=40)
    Y = rise * (X[:, :2] - BOUNDS.mean(0)).square().sum(-1, keepdim=True)
    model = JointGP(X, Y, environment=environment, bounds=BOUNDS, warp=warp)
    assert product_form(model).quadratic.rise * rise > 0
    alone = JointGP(X[:1], Y[:1], environment=environment, bounds=BOUNDS, warp=warp)
    assert product_form(alone).quadratic.rise == pytest.approx(-better * 1.2 / 2**0.5)


def test_a_plain_model_has_a_constant_mean():
    X, Y, environment = data()
    form = product_form(JointGP(X, Y, environment=environment, bounds=BOUNDS))
    assert form.prior_mean(designs(5)).unique().tolist() == [form.level]


@pytest.mark.parametrize("seed", range(2))
def test_a_best_design_in_a_corner_is_found(seed):
    study = rb.Study(
        {name: rb.Real(0, 1) for name in "abc"},
        rb.Environment.from_table({"w": [0.0, 0.5, 1.0]}),
        risk=rb.WorstCase(),
        direction="maximize",
        seed=seed,
    )
    study.optimize(lambda x, s: x["a"] - x["b"] + x["c"] / 2 - s["w"], budget=25, progress=False)
    assert study.recommend().design == pytest.approx({"a": 1, "b": 0, "c": 1}, abs=0.02)
