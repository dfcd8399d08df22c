import math
import pickle

import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.utils.datasets import SupervisedDataset
from gpytorch.kernels import MaternKernel, RBFKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.testing import assert_close

import riskbo as rb
from riskbo.acquisition import RiskUCB, ScenarioUCB
from riskbo.models import JointGP, PerScenarioGP, training_of
from riskbo.models._evidence import Evidence
from tests.gp_cases import BOUNDS, CVAR, categorical, data, designs, fitted, rough, uniform


def log_density(model):
    mll = ExactMarginalLogLikelihood(model.likelihood, model).train()
    total = mll(model(*model.train_inputs), model.train_targets) * len(model.train_targets)
    return float(total.detach())


def test_the_kernel_is_a_product_of_materns_on_the_unit_cube():
    model, environment = fitted()
    X = model.train_inputs[0]
    expected = model.covar_module.outputscale
    widths = [BOUNDS[1] - BOUNDS[0], environment.points.amax(0) - environment.points.amin(0)]
    factors = model.covar_module.base_kernel.kernels
    for factor, columns, width in zip(factors, X.split(2, 1), widths, strict=True):
        reference = MaternKernel(ard_num_dims=2).double()
        reference.lengthscale = factor.lengthscale
        expected = expected * reference(columns / width).to_dense()
    assert_close(model.covar_module(X).to_dense(), expected)


def test_categories_have_no_order():
    model, _ = categorical()
    X = torch.tensor([[1.0, code, 0, 1] for code in (-1, 0, 1)], dtype=torch.float64)
    covariance = model.covar_module(X).to_dense()
    assert covariance[0, 1] == covariance[0, 2] == covariance[1, 2] < covariance[0, 0]


@pytest.mark.parametrize("kind", [JointGP, PerScenarioGP])
def test_the_quick_fit_finds_botorchs_optimum(kind):
    X, Y, environment = data()
    model = kind(X, Y, environment=environment, bounds=BOUNDS)
    before = log_density(model)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    assert log_density(model) > before + 1
    assert log_density(fitted(kind)[0]) == pytest.approx(log_density(model), abs=0.05)


@pytest.mark.parametrize(
    "model",
    [categorical()[0], fitted(PerScenarioGP)[0], rough()[0], rough(True, "minimize")[0]],
    ids=type,
)
def test_the_fits_gradient_matches_finite_differences(model):
    evidence = Evidence(training_of(model))
    logs = evidence.centre + uniform(len(evidence.centre)).numpy()
    steps = 1e-6 * torch.eye(len(logs), dtype=torch.float64).numpy()
    slopes = [(evidence.value(logs + h) - evidence.value(logs - h)) / 2e-6 for h in steps]
    assert evidence.with_slope(logs)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_a_model_can_be_pickled_and_conditioned():
    model, environment = fitted()
    X = model.train_inputs[0][:1] + 0.2
    copy = pickle.loads(pickle.dumps(model))
    before = copy.posterior(X)
    assert_close(before.mean, model.posterior(X).mean)
    told = copy.condition_on_observations(X, before.mean.detach() - 3)
    values = [RiskUCB(m, environment, rb.Mean(), beta=0)(X[:, :2]) for m in (told, model)]
    assert values[0] < values[1]


def test_known_kernels_give_each_scenario_its_own_gp():
    environment = rb.Environment([0.0, 1.0, 2.0])
    kernel = RBFKernel(batch_shape=torch.Size([3])).double()
    kernel.lengthscale = torch.tensor([0.1, 0.5, 1.0], dtype=torch.float64).view(3, 1, 1)
    X = torch.tensor([[0.2, 0.0], [0.4, 1.0]], dtype=torch.float64)
    Y = torch.tensor([[1.0], [-2.0]], dtype=torch.float64)
    options = {"environment": environment, "bounds": [[0], [1]], "covar_module": kernel}
    model = PerScenarioGP(X, Y, torch.full_like(Y, 0.25), **options)

    k = torch.tensor([math.exp(-0.5), math.exp(-0.02), 0], dtype=torch.float64)
    mean, variance = k * torch.tensor([1, -2, 0]) / 1.25, 1 - k**2 / 1.25
    x = torch.tensor([[0.3]], dtype=torch.float64)
    posterior = model.posterior(torch.cat([x.expand(3, 1), environment.points], 1))
    assert_close((posterior.mean[:, 0], posterior.variance[:, 0]), (mean, variance))
    assert_close(ScenarioUCB(model, environment)(x)[0], (mean + 2 * variance.sqrt()).min())

    empty = PerScenarioGP(X[:0], Y[:0], Y[:0], **options)
    assert float(ScenarioUCB(empty, environment, beta=9)(x)) == pytest.approx(3)


def test_per_scenario_gp_refuses_a_scenario_that_it_does_not_have():
    X, Y, environment = data()
    X[3, 2] += 0.5
    with pytest.raises(ValueError, match="not in the model's environment"):
        PerScenarioGP(X, Y, environment=environment, bounds=BOUNDS)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e15, 0), (1e-200, 0), (1, 1e7)])
def test_outcomes_of_any_size_give_the_same_values(scale, offset):
    X, Y, environment = data()
    plain, moved = (
        RiskUCB(JointGP(X, y, environment=environment, bounds=BOUNDS), environment, CVAR)
        for y in (Y, Y * scale + offset)
    )
    assert_close((moved(designs(5, 1)) - offset) / scale, plain(designs(5, 1)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, Y: (X[:, :3], Y), "must be n x 4"),
        (lambda X, Y: (X, Y[:, 0]), "must be 30 x 1"),
        (lambda X, Y: (X, Y.repeat(1, 2)), "several outputs"),
        (lambda X, Y: (X, Y.index_fill(0, torch.tensor(7), torch.nan)), "Row 7 of train_Y"),
        (lambda X, Y: (X, Y.float()), r"train_Y.to\(train_X\)"),
        (lambda X, Y: (X, Y, -Y.abs()), "variance must be 0 or more"),
        (lambda X, Y: (X[:0], Y[:0]), "at least one trial"),
    ],
)
def test_bad_data_are_named(change, message):
    X, Y, environment = data()
    with pytest.raises((TypeError, ValueError), match=message):
        JointGP(*change(X, Y), environment=environment, bounds=BOUNDS)


@pytest.mark.parametrize("kind", [JointGP, PerScenarioGP])
def test_a_model_is_built_from_a_dataset(kind):
    X, Y, environment = data()
    X[:, 1] = X[:, 1].round()
    noise = torch.full_like(Y, 0.02)
    dataset = SupervisedDataset(X, Y, feature_names=list("abuv"), outcome_names=["y"], Yvar=noise)
    options = {"environment": environment, "bounds": BOUNDS, "cat_dims": [1]}
    built, direct = kind(**kind.construct_inputs(dataset, **options)), kind(X, Y, noise, **options)
    assert_close(built.posterior(X[:3]).mean, direct.posterior(X[:3]).mean)


def test_a_model_that_was_used_can_be_converted():
    model, _ = fitted()
    X = model.train_inputs[0][:3] + 0.01
    before = model.posterior(X).mean
    assert_close(
        model.to(torch.float32).posterior(X.float()).mean, before.float(), atol=0.01, rtol=0
    )
