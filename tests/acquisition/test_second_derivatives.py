"""A gradient that is worked out by hand must not pass for a constant."""

import pytest
import torch
from torch.autograd.functional import hessian, jvp
from torch.testing import assert_close

from riskbo.acquisition import RiskUCB, ScenarioUCB
from tests.gp_cases import CVAR, designs, fitted
from tests.posterior.cases import with_cliff

ACQUISITIONS = {
    "ucb": lambda: RiskUCB(*fitted(), CVAR),
    "scenario-ucb": lambda: ScenarioUCB(*fitted()),
    "cliff": lambda: RiskUCB(*with_cliff(), CVAR),
}


@pytest.mark.parametrize("name", ACQUISITIONS)
def test_a_second_derivative_is_refused_and_the_first_is_right(name):
    acquisition, X = ACQUISITIONS[name](), designs(3, 1).requires_grad_()
    [slope] = torch.autograd.grad(acquisition(X).sum(), X, create_graph=True)
    steps = 1e-6 * torch.eye(2, dtype=torch.float64)
    differences = [(acquisition(X + step) - acquisition(X - step)) / 2e-6 for step in steps]
    assert_close(slope[:, 0], torch.stack(differences, -1), atol=1e-5, rtol=1e-4)

    for twice in (
        lambda: hessian(lambda X: acquisition(X).sum(), X),
        lambda: hessian(lambda X: acquisition(X).square().sum(), X, vectorize=True),
        lambda: jvp(acquisition, X, torch.ones_like(X)),
        lambda: (slope.square().sum() + X.sum()).backward(),
    ):
        with pytest.raises(NotImplementedError, match="finite differences"):
            twice()
