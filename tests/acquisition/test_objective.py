"""BoTorch's `objective=` on a model of several outputs."""

import pytest
import torch
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

import riskbo as rb
from riskbo.acquisition import RiskTS, RiskUCB, optimize_batch, recommend

WINDS = rb.Environment.from_table({"wind": [0.0, 0.25, 0.5, 0.75, 1.0]})
BOUNDS = torch.tensor([[0.0], [1.0]], dtype=torch.float64)
# In the worst wind it is -|x - 0.2| - |2x - 1| - x / 2, which peaks at x = 0.5.
SCORE = GenericMCObjective(
    lambda Y, X: -Y[..., 0].abs() - Y[..., 1].abs() - X[..., 0] * X[..., 1] / 2
)
BEST = -0.55


@pytest.fixture(scope="module")
def model():
    X = torch.cartesian_prod(torch.linspace(0, 1, 6).double(), WINDS.points[:, 0])
    Y = torch.stack([X[:, 0] - 0.2 * X[:, 1], 2 * X[:, 0] - 1], -1)
    model = SingleTaskGP(X, Y, torch.full_like(Y, 1e-6))
    return fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)).model


def worst(x):
    return min(-abs(x - 0.2 * w) - abs(2 * x - 1) - x * w / 2 for w in WINDS.points[:, 0].tolist())


def test_a_bound_is_the_risk_of_the_formula_where_the_outputs_are_known(model):
    acquisition = RiskUCB(model, WINDS, rb.WorstCase(), objective=SCORE)
    designs = [0.0, 0.4, 0.8]
    scores = acquisition(BOUNDS.new_tensor(designs).view(-1, 1, 1))
    assert scores.tolist() == pytest.approx(list(map(worst, designs)), abs=0.02)


@pytest.mark.parametrize("kind", [RiskUCB, RiskTS])
def test_a_batch_starts_at_the_formulas_kink(model, kind):
    seed = {"seed": 0} if kind is RiskTS else {}
    acquisition = kind(model, WINDS, rb.WorstCase(), objective=SCORE, **seed)
    designs, rows = optimize_batch(acquisition, BOUNDS, 2, raw_samples=64, seed=0)
    assert float(designs[0]) == pytest.approx(0.5, abs=0.03)
    assert rows.shape == (2,)


def test_the_recommendation_is_in_the_formulas_units(model):
    best = recommend(model, WINDS, rb.WorstCase(), BOUNDS, objective=SCORE)
    assert float(best.design) == pytest.approx(0.5, abs=0.02)
    assert best.value == pytest.approx(BEST, abs=0.03)
    assert best.interval[0] <= worst(float(best.design)) <= best.interval[1]


@pytest.mark.parametrize("x", [0.1, 0.45, 0.9])
def test_a_formulas_scenario_is_a_lacing_value(x):
    """For the worst case, that is a scenario of lowest lower bound: here, the least known."""
    X = torch.cartesian_prod(torch.linspace(0, 1, 6).double(), WINDS.points[:3, 0])
    model = SingleTaskGP(X, X.sum(1, keepdim=True), torch.full_like(X[:, :1], 1e-6))
    design, falling = BOUNDS.new_tensor([[x]]), GenericMCObjective(lambda Y, X: -Y[..., 0].exp())
    normal = model.posterior(torch.cat([design.expand(5, 1), WINDS.points], 1))
    lowest = (normal.mean + 2 * normal.variance.sqrt()).argmax()
    for kind in RiskUCB, RiskTS:
        acquisition = kind(model, WINDS, rb.WorstCase(), objective=falling)
        assert acquisition.select_scenarios(design) == lowest
