"""The tuned path against `model.posterior`: value and gradient for 10 designs, on one thread."""

import argparse

import torch
from botorch.models import SingleTaskGP

import riskbo as rb
from benchmarks.common import machine, publish, side_by_side, table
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
    ratios = f"{slow / fast:.1f}×", f"{other / fast:.1f}×"
    return trials, f"{scenarios:,}", f"{1e3 * fast:.1f} ms", *ratios, f"{error:.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--publish", action="store_true", help="write docs/evidence/speed.md")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    header = ["Trials", "Scenarios", "Tuned path", "Faster than `JointGP.posterior`"]
    header += ["Faster than `SingleTaskGP.posterior`", "Largest difference"]
    text = f"{table(header, [measure(*size) for size in SIZES])}\n\nMachine: {machine()}."
    print(text)
    if arguments.publish:
        publish("speed.md", "tuned-path", text)


if __name__ == "__main__":
    main()
