"""The tuned path against `model.posterior`: value and gradient for 10 designs, on one thread."""

import torch
from botorch.models import SingleTaskGP

import riskbo as rb
from benchmarks.common import side_by_side
from benchmarks.runner import measured_once
from benchmarks.synthetic import fitted_model, unit_bounds
from riskbo._posterior import Encoder
from riskbo.acquisition import RiskUCB

RISK = rb.CVaR(tail=0.1)
SIZES = [(100, 30, 1, 60), (200, 100, 2, 20), (500, 1000, 3, 3)]  # n, m, dimensions, rounds


def through_posterior(model, environment, X):
    posterior = model.posterior(Encoder(environment.points.shape[1]).join(X, environment.points))
    upper = posterior.mean + 2 * posterior.variance.sqrt()
    return RISK(upper.squeeze(-1), environment.weights)


def with_gradient(score, X):
    value = score(X)
    return value.detach(), torch.autograd.grad(value.sum(), X)[0]


def measure(trials, scenarios, dimensions, rounds):
    model, environment = fitted_model(trials, scenarios, dimensions)
    stock = SingleTaskGP(model.train_inputs[0], model.train_targets.unsqueeze(-1)).eval()
    for plain in (model, stock):
        plain.requires_grad_(False)  # spare both the hyperparameters' gradients
    generator = torch.Generator().manual_seed(1)
    X = torch.rand(10, 1, unit_bounds().shape[1], generator=generator).double().requires_grad_()
    acquisition = RiskUCB(model, environment, RISK)
    jobs = [
        lambda: with_gradient(acquisition, X),
        lambda: with_gradient(lambda X: through_posterior(model, environment, X), X),
        lambda: with_gradient(lambda X: through_posterior(stock, environment, X), X),
    ]
    tuned, plain, _ = (job() for job in jobs)
    error = max(float((a - b).abs().max()) for a, b in zip(tuned, plain, strict=True))
    fast, slow, other = side_by_side(*jobs, rounds=rounds)
    return {
        "Tuned path, ms": 1e3 * fast,
        "Faster than `JointGP.posterior`": f"{slow / fast:.1f}×",
        "Faster than `SingleTaskGP.posterior`": f"{other / fast:.1f}×",
        "Largest difference": f"{error:.0e}",
    }


CASES = {"{} trials, {:,} scenarios".format(*size): size for size in SIZES}
SUITES = {"scoring": measured_once(measure, CASES)}
