"""Data of any size for the speed benchmarks: random trials of Hartmann-6."""

import torch
from botorch.test_functions import Hartmann

import riskbo as rb
from riskbo.models import JointGP, fit_in_place

DESIGN_SIZE = 5
_HARTMANN = Hartmann(6, negate=True)


def unit_bounds():
    return torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, DESIGN_SIZE)


def outcome(X):
    """The scenario's columns are averaged into Hartmann's last input."""
    return _HARTMANN(torch.cat([X[:, :DESIGN_SIZE], X[:, DESIGN_SIZE:].mean(1, keepdim=True)], 1))


def random_trials(trials, scenarios, dimensions):
    generator = torch.Generator().manual_seed(0)
    options = {"generator": generator, "dtype": torch.float64}
    environment = rb.Environment(torch.rand(scenarios, dimensions, **options))
    rows = torch.randint(scenarios, (trials,), generator=generator)
    X = torch.cat([torch.rand(trials, DESIGN_SIZE, **options), environment.points[rows]], 1)
    return X, (outcome(X) + 0.01 * torch.randn(trials, **options)).unsqueeze(-1), environment


def fitted_model(trials, scenarios, dimensions):
    X, Y, environment = random_trials(trials, scenarios, dimensions)
    model = JointGP(X, Y, environment=environment, bounds=unit_bounds())
    fit_in_place(model)
    return model.eval(), environment


def filled_study(trials, scenarios, dimensions, **options):
    X, Y, environment = random_trials(trials, scenarios, dimensions)
    space = {f"x{dim}": rb.Real(0, 1) for dim in range(DESIGN_SIZE)}
    study = rb.Study(space, environment, direction="maximize", seed=0, **options)
    names = [*space, *environment.scenario(0), "value"]
    study.add(dict(zip(names, torch.cat([X, Y], 1).T.tolist(), strict=True)))
    return study


def simulate(design, scenario):
    row = [*design.values(), *scenario.values()]
    return float(outcome(torch.tensor([row], dtype=torch.float64)))
