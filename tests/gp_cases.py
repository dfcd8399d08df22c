"""Small models, and slow answers that use only `model.posterior` and the definitions."""

import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize

import riskbo as rb
from riskbo.models import JointGP, PerScenarioGP, fit_in_place

BOUNDS = torch.tensor([[0.0, -1.0], [2.0, 1.0]], dtype=torch.float64)
CVAR = rb.CVaR(tail=0.25)
RISKS = [CVAR, rb.VaR(tail=0.25), rb.WorstCase(), rb.Mean()]


def uniform(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def designs(*shape, seed=1):
    return BOUNDS[0] + 2 * uniform(*shape, 2, seed=seed)


def outcome(X):
    return 5 + 3 * torch.sin(3 * X[..., 0] + X[..., 2] / 4) - 2 * (X[..., 1] - X[..., 3] / 9) ** 2


def data(n=30, m=8, used=None):
    """Trials in the first `used` scenarios of a weighted environment, whose last has weight 0."""
    weights = uniform(m, seed=2) + 0.2
    weights[-1] = 0
    environment = rb.Environment(10 * uniform(m, 2, seed=3), weights)
    rows = torch.arange(n) % (used or m)
    X = torch.cat([designs(n, seed=4), environment.points[rows]], 1)
    return X, (outcome(X) + 0.3 * uniform(n, seed=5)).unsqueeze(-1), environment


def fitted(kind=JointGP, known_noise=False, **sizes):
    X, Y, environment = data(**sizes)
    if known_noise:
        noise = 0.01 + 0.05 * uniform(len(X), 1)
        return kind(X, Y, noise, environment=environment, bounds=BOUNDS).eval(), environment
    model = kind(X, Y, environment=environment, bounds=BOUNDS)
    fit_in_place(model)
    return model.eval(), environment


def stock(known_noise=False):
    X, Y, environment = data()
    noise = torch.full_like(Y, 0.02) if known_noise else None
    return SingleTaskGP(X, Y, noise, input_transform=Normalize(4)), environment


def categorical():
    """The second design column and the scenario's `site` are categories."""
    table = {"site": list("aabbcc"), "load": [1.0, 2.0, 1.5, 3.0, 0.5, 2.5]}
    environment = rb.Environment.from_table(table)
    X = torch.cat([designs(18), environment.points[torch.arange(18) % 6]], 1)
    X[:, 1] = torch.arange(18) // 6 - 1
    model = JointGP(X, outcome(X)[:, None], environment=environment, bounds=BOUNDS, cat_dims=[1])
    return model.eval(), environment


def rough(known_noise=False, warp="maximize", **sizes):
    """With every option of a study's model; the outcomes span decades if there is a warp."""
    X, Y, environment = data(**sizes)
    Y = -(-Y).exp() if warp else Y
    noise = (0.05 * Y).square() if known_noise else None
    options = {"warp": warp, "scenario_effects": True, "scaled_priors": True}
    model = JointGP(X, Y, noise, environment=environment, bounds=BOUNDS, **options)
    return model.eval(), environment


MODELS = {
    "effects": lambda: rough(warp=None),
    "joint": fitted,
    "known noise": lambda: fitted(known_noise=True),
    "categories": categorical,
    "per scenario": lambda: fitted(PerScenarioGP, used=6),
    "stock": stock,
}


def in_every_scenario(x, environment):
    return torch.cat([x.expand(len(environment), -1), environment.points], -1)


def slow_moments(model, environment, x, trials=()):
    """One design's mean and sd, after noisy observations of `trials` that leave the mean."""
    m = len(environment)
    rows = torch.cat([in_every_scenario(x, environment), *(t.unsqueeze(0) for t in trials)])
    normal = model.posterior(rows).distribution
    mean, covariance = normal.mean[:m], normal.covariance_matrix
    variance = covariance.diagonal()[:m]
    if len(trials):
        noise = model.likelihood.noise.mean() * model.outcome_transform.stdvs.squeeze() ** 2
        among = covariance[m:, m:] + noise * torch.eye(len(trials))
        variance = variance - (covariance[:m, m:] @ among.inverse() @ covariance[m:, :m]).diagonal()
    return mean, variance.sqrt()


def slow_ucb(model, environment, risk, x, trials=()):
    mean, sd = slow_moments(model, environment, x, trials)
    return risk(mean + 2 * sd, environment.weights)


def gradient(value, X):
    return torch.autograd.grad(value.sum(), X)[0]
