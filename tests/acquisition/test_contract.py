"""Every acquisition with every optimiser. `test_any_model` has the other kinds of model."""

import copy
from functools import cache

import pytest
import torch
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from botorch.acquisition.objective import (
    ExpectationPosteriorTransform,
    IdentityMCObjective,
    ScalarizedPosteriorTransform,
)
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf, optimize_acqf_discrete, optimize_acqf_mixed
from gpytorch.kernels import RBFKernel
from torch.testing import assert_close

import riskbo as rb
from riskbo.acquisition import RiskTS, RiskUCB, ScenarioUCB, optimize_batch
from riskbo.models import PerScenarioGP
from tests.gp_cases import BOUNDS, CVAR, data, designs, fitted, slow_moments, stock

# SciPy's line search often gives up on a kink of the risk, after it has done its work.
pytestmark = pytest.mark.filterwarnings("ignore:Optimization failed")

MINIMISE = ScalarizedPosteriorTransform(torch.tensor([-1.0], dtype=torch.float64))
joint, per_scenario = cache(fitted), cache(lambda: fitted(PerScenarioGP, used=6))
ACQUISITIONS = {
    "ucb": lambda: RiskUCB(*joint(), CVAR),
    "thompson": lambda: RiskTS(*joint(), rb.VaR(tail=0.25), seed=0),
    "scenario-ucb": lambda: ScenarioUCB(*per_scenario()),
    "ucb, stock": lambda: RiskUCB(*stock(True), CVAR, posterior_transform=MINIMISE),
    "thompson, stock": lambda: RiskTS(*stock(True), CVAR, seed=0, posterior_transform=MINIMISE),
}
SEARCH = {"bounds": BOUNDS, "q": 2, "num_restarts": 2, "raw_samples": 32}
QUICK = {**SEARCH, "options": {"maxiter": 5, "seed": 0}, "retry_on_optimization_warning": False}
AT_MOST_1 = [(torch.tensor([0, 1]), torch.tensor([-1.0, -1.0], dtype=torch.float64), -1.0)]
CHOICES = designs(60, seed=9)
OPTIMISERS = {  # each with what its designs must meet
    "joint": (lambda a: optimize_acqf(a, **QUICK), None),
    "sequential": (lambda a: optimize_acqf(a, **QUICK, sequential=True), None),
    "constrained": (
        lambda a: optimize_acqf(a, **QUICK, sequential=True, inequality_constraints=AT_MOST_1),
        lambda X: X.sum(-1) <= 1 + 1e-6,
    ),
    "fixed": (
        lambda a: optimize_acqf(a, **QUICK, fixed_features={1: 0.25}),
        lambda X: X[:, 1] == 0.25,
    ),
    "discrete": (lambda a: optimize_acqf_discrete(a, 2, CHOICES), lambda X: torch.isin(X, CHOICES)),
    "mixed": (
        lambda a: optimize_acqf_mixed(a, **QUICK, fixed_features_list=[{1: -1.0}, {1: 0.0}]),
        lambda X: (X[:, 1] == -1) | (X[:, 1] == 0),
    ),
    "optimize_batch": (lambda a: optimize_batch(a, **SEARCH, seed=0), None),
}


@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("name", ACQUISITIONS)
def test_optimisers_return_good_distinct_trials(name, optimiser):
    acquisition = ACQUISITIONS[name]()
    model = acquisition.model
    state, training = copy.deepcopy(model.state_dict()), model.training
    optimise, meets = OPTIMISERS[optimiser]
    with torch.random.fork_rng():
        torch.manual_seed(0)
        X, _ = optimise(acquisition)
    rows = acquisition.select_scenarios(X)

    assert X.shape == (2, 2)
    assert ((BOUNDS[0] <= X) & (BOUNDS[1] >= X)).all()
    assert meets is None or meets(X).all()
    assert rows[0] != rows[1] or (X[0] - X[1]).norm() > 1e-3
    assert acquisition(X) > acquisition(designs(50, 2)).median()
    assert acquisition.X_pending is None
    assert model.training == training
    assert all(parameter.grad is None for parameter in model.parameters())
    assert_close(model.state_dict(), state, atol=0, rtol=0)


@pytest.mark.parametrize("name", ACQUISITIONS)
def test_a_value_does_not_depend_on_the_other_rows(name):
    acquisition, X = ACQUISITIONS[name](), designs(2, 3, 2)
    values = acquisition(X)
    assert values.shape == (2, 3)
    assert_close(acquisition(X[1, 2])[0], values[1, 2])


def test_a_negative_weight_minimises():
    model, environment = joint()
    transform = ScalarizedPosteriorTransform(torch.tensor([-3.0], dtype=torch.float64), 2.0)
    mean, sd = slow_moments(model, environment, designs(1))
    expected = CVAR(2 - 3 * mean + 2 * 3 * sd, environment.weights)
    acquisition = RiskUCB(model, environment, CVAR, posterior_transform=transform)
    assert_close(acquisition(designs(1))[0], expected)


def test_a_stock_model_of_tiny_outcomes_keeps_its_variance():
    X, Y, environment = data()
    plain, tiny = (RiskUCB(SingleTaskGP(X / 10, y), environment, CVAR) for y in (Y, Y * 1e-7))
    assert_close(tiny(designs(3, 1)) * 1e7, plain(designs(3, 1)))


@pytest.mark.parametrize("kind", [RiskUCB, RiskTS, ScenarioUCB])
def test_input_constructors_pass_on_or_refuse_everything(kind):
    model, environment = joint()
    own = {"environment": environment} | ({} if kind is ScenarioUCB else {"risk": CVAR})
    construct = get_acqf_input_constructor(kind)
    inputs = construct(
        model=model,
        training_data=None,
        bounds=None,
        X_pending=designs(1),
        posterior_transform=MINIMISE,
        **own,
    )
    assert inputs["posterior_transform"] is MINIMISE
    assert_close(kind(**inputs).X_pending, designs(1))
    objective = IdentityMCObjective()
    assert construct(model=model, **own, objective=objective)["objective"] is objective
    for name, value in {"ref_point": torch.zeros(2), "constraints": [torch.sum]}.items():
        with pytest.raises(UnsupportedError, match=name):
            construct(model=model, **own, **{name: value})


@pytest.mark.filterwarnings("ignore:Data")
@pytest.mark.parametrize("kind", [RiskUCB, RiskTS])
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda X, Y: SingleTaskGP(X, Y.repeat(1, 2)), "2 outputs"),
        (lambda X, Y: SingleTaskGP(X.repeat(2, 1, 1), Y.repeat(2, 1, 1)), "batch shape"),
        (lambda X, Y: SingleTaskGP(X, Y, input_transform=AppendFeatures(X[:3, 2:])), "Append"),
    ],
)
def test_models_that_cannot_be_honoured_are_refused_by_name(kind, build, message):
    X, Y, environment = data()
    with pytest.raises(UnsupportedError, match=message):
        kind(build(X, Y), environment, CVAR)


def test_other_things_that_cannot_be_honoured():
    X, Y, environment = data()
    with pytest.raises(UnsupportedError, match="ExpectationPosteriorTransform"):
        RiskUCB(*joint(), CVAR, posterior_transform=ExpectationPosteriorTransform(2))
    with pytest.raises(UnsupportedError, match="AdditiveKernel"):
        RiskTS(SingleTaskGP(X, Y, covar_module=RBFKernel() + RBFKernel()), environment, CVAR)
    with pytest.raises(UnsupportedError, match="PerScenarioGP"):
        RiskTS(*per_scenario(), CVAR)
    with pytest.raises(ValueError, match="must have 2: the design alone"):
        RiskUCB(*joint(), CVAR)(X[:1])
    with pytest.raises(ValueError, match="environment.points has 1 columns"):
        RiskUCB(joint()[0], rb.Environment([1.0, 2.0]), CVAR)
