import numpy as np
import torch

from riskbo.bandits import Gaussian, Graph
from riskbo.bandits._sampling import Tally

UNIT = Gaussian(sigma=1.0)


def rows(*values):
    return torch.tensor(np.array(values), dtype=torch.float64)


def tally_of(means, counts):
    return Tally(rows(counts), rows(counts) * rows(means))


def one_edge(smoothness):
    """Three arms, of which the last two are joined."""
    return Graph([[0, 0, 0], [0, 0, 1], [0, 1, 0]], smoothness=smoothness)


class Arms:
    """A `sample` that records its calls. Outcomes are Bernoulli unless `sigma` is given."""

    def __init__(self, means, sigma=None, seed=0):
        self.means = torch.as_tensor(means, dtype=torch.float64)
        self.sigma, self.generator = sigma, torch.Generator().manual_seed(seed)
        self.calls, self.outcomes = [], []

    def __call__(self, arms):
        means = self.means[arms]
        if self.sigma is None:
            outcomes = torch.bernoulli(means, generator=self.generator)
        else:
            outcomes = torch.normal(means, self.sigma, generator=self.generator)
        self.calls.append(arms.tolist())
        self.outcomes.extend(outcomes.tolist())
        return outcomes

    @property
    def drawn(self):
        return [arm for call in self.calls for arm in call]
