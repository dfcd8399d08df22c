import torch

from riskbo import bandits

STRATEGIES = {
    "auto": {},
    "stosoo": {},
    "soo": {},
    "hoo": {},
    "doo": {"diameter": lambda depth: 2 * 3 ** (-depth / 2)},
    "stochastic-doo": {"diameter": lambda depth: 2 * 3 ** (-depth / 2)},
}


class Recorded:
    """A function that keeps every batch it was given, and what it returned."""

    def __init__(self, function):
        self.function, self.batches, self.outcomes = function, [], []

    def __call__(self, X):
        self.batches.append(X.clone())
        self.outcomes.append(self.function(X))
        return self.outcomes[-1]

    @property
    def points(self):
        return torch.cat(self.batches)


def bowl(peak=0.3, noise_sd=0.0, seed=0):
    generator = torch.Generator().manual_seed(seed)

    def f(X):
        noise = torch.randn(len(X), generator=generator, dtype=X.dtype).to(X.device)
        return noise_sd * noise - (X - X.new_tensor(peak)).square().sum(1)

    return f


def cube(dimensions):
    return [[0] * dimensions, [1] * dimensions]


def maximize(f, bounds, strategy="auto", **options):
    defaults = {"seed": 0, "progress": False} | STRATEGIES[strategy]
    return bandits.maximize(f, bounds, strategy=strategy, **defaults | options)
