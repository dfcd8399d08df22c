"""The hyperparameters' priors and ranges, for inputs in the unit cube and standardised outcomes."""

import math
from dataclasses import dataclass, replace

import torch
from gpytorch.constraints import Interval
from gpytorch.priors import LogNormalPrior


@dataclass(frozen=True)
class Hyperprior:
    """The logarithm is Normal(ln `median`, `spread`), cut off at `low` and `high`."""

    median: float
    spread: float
    low: float
    high: float

    def prior(self) -> LogNormalPrior:
        # GPyTorch maximises the density of the value itself. This shift makes that the same
        # as maximising the density of its logarithm, whose mode is the median.
        return LogNormalPrior(math.log(self.median) + self.spread**2, self.spread)

    def constraint(self) -> Interval:
        return Interval(self.low, self.high)


# Without the cap, a variable tried only at two equally bad values is taken to be irrelevant,
# is never tried in between, and the interval comes out narrow and wrong.
LENGTHSCALE = Hyperprior(median=0.5, spread=0.75, low=0.02, high=2.0)
OUTPUTSCALE = Hyperprior(median=1.0, spread=1.5, low=0.05, high=200.0)
_NOISE = Hyperprior(median=math.exp(-6), spread=2.0, low=1e-6, high=4.0)


def noise_prior(dtype: torch.dtype) -> Hyperprior:
    """Single precision needs more noise to keep the covariance positive definite."""
    return _NOISE if dtype == torch.float64 else replace(_NOISE, low=2e-4)
