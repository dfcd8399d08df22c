import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import ModelListGP
from botorch.optim import optimize_acqf
from torch.testing import assert_close

import riskbo as rb
from riskbo._posterior import undominated, weightings
from riskbo.acquisition import ParetoRiskUCB, RiskUCB, optimize_batch
from riskbo.models import JointGP
from tests.gp_cases import BOUNDS, designs, uniform

SCENARIOS = rb.Environment(torch.linspace(0, 1, 5, dtype=torch.float64))
RISKS = [rb.CVaR(tail=0.4), rb.Mean()]


def squares(X, centre):
    return ((X[:, :1] - centre).square() + X[:, 1:2].square()) * (1 + X[:, 2:])


@pytest.fixture(scope="module")
def model():
    """Its frontier is the line from (0.5, 0) to (1.5, 0). The second output is a cost."""
    X = torch.cat([designs(70), SCENARIOS.points[torch.arange(70) % 5]], 1)
    options = {"environment": SCENARIOS, "bounds": BOUNDS, "scenario_effects": True}
    return ModelListGP(
        JointGP(X, -squares(X, 0.5), **options), JointGP(X, 1e3 * squares(X, 1.5), **options)
    )


def pareto(model, **options):
    return ParetoRiskUCB(model, SCENARIOS, RISKS, maximize=[True, False], seed=0, **options)


def test_a_batch_spreads_along_the_frontier(model):
    acquisition = pareto(model, beta=0.25)
    X, rows = optimize_batch(acquisition, BOUNDS, 8, seed=0)
    assert X[:, 1].abs().max() < 0.15
    assert 0.3 < X[:, 0].min() < 0.8
    assert 1.2 < X[:, 0].max() < 1.7
    assert torch.equal(rows, acquisition.select_scenarios(X))
    assert acquisition.X_pending is None
    torch.manual_seed(0)
    stock = optimize_acqf(acquisition, BOUNDS, 2, num_restarts=4, raw_samples=64, sequential=True)
    assert_close(stock[0], X[:2], atol=0.05, rtol=0)


def test_a_design_that_is_better_in_each_risk_scores_higher(model):
    X = designs(40, 1)
    flipped = {"posterior_transform": ScalarizedPosteriorTransform(X.new_tensor([-1.0]))}
    first = RiskUCB(model.models[0], SCENARIOS, RISKS[0])(X)
    second = RiskUCB(model.models[1], SCENARIOS, RISKS[1], **flipped)(X)
    scores = pareto(model)(X)
    beats = (first[:, None] > first) & (second[:, None] > second)
    assert beats.sum() > 100
    assert (scores[:, None] > scores)[beats].all()
    assert torch.autograd.gradcheck(pareto(model), X[:2].clone().requires_grad_(), atol=1e-4)


def test_the_scenario_is_for_the_output_most_in_doubt(model):
    known = model.models[0]
    X = known.train_inputs[0][:6]
    vague = JointGP(X, squares(X, 1.5), environment=SCENARIOS, bounds=BOUNDS)
    design = designs(1, seed=8)
    for order in (1, -1):
        acquisition = ParetoRiskUCB(
            ModelListGP(*[known, vague][::order]), SCENARIOS, RISKS[::order]
        )
        expected = RiskUCB(vague, SCENARIOS, RISKS[1]).select_scenarios(design)
        assert acquisition.select_scenarios(design) == expected


def test_weightings_cover_the_simplex_and_domination_is_by_definition():
    weights = weightings(600, 3, seed=1)
    assert_close(weights.sum(-1), torch.ones(600, dtype=torch.float64))
    assert (weights > 0.5).double().mean(0).tolist() == pytest.approx([0.25] * 3, abs=0.02)
    values = (4 * uniform(300, 3)).round()
    slow = [
        not any((b >= a).all() and (b > a).any() for b in values.numpy()) for a in values.numpy()
    ]
    assert undominated(values).tolist() == slow


def test_mistakes_are_named(model):
    with pytest.raises(UnsupportedError, match="must be a ModelListGP"):
        ParetoRiskUCB(model.models[0], SCENARIOS, RISKS)
    with pytest.raises(ValueError, match="one for each of the 2 models"):
        ParetoRiskUCB(model, SCENARIOS, RISKS[0])
