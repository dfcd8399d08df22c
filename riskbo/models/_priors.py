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

    def times(self, factor: float) -> "Hyperprior":
        return replace(self, median=factor * self.median, high=factor * self.high)


# Without the cap, a variable tried only at two equally bad values is taken to be irrelevant,
# is never tried in between, and the interval comes out narrow and wrong.
LENGTHSCALE = Hyperprior(median=0.5, spread=0.75, low=0.02, high=2.0)
OUTPUTSCALE = Hyperprior(median=1.0, spread=1.5, low=0.05, high=200.0)
_NOISE = Hyperprior(median=math.exp(-6), spread=2.0, low=1e-6, high=4.0)

# The parts of `scenario_effects`, as variances: see `Factor`.
SHARED = Hyperprior(median=math.exp(-1), spread=2.0, low=1e-4, high=150.0)
OWN = Hyperprior(median=math.exp(-2.5), spread=1.75, low=1e-6, high=50.0)
LASTING = Hyperprior(median=math.exp(-1.5), spread=2.0, low=1e-3, high=100.0)
FEATURES = replace(OUTPUTSCALE, low=1e-3)  # beside those parts, the features may explain nothing

# The warp is straight within a width of its centre, and a logarithm beyond. Both are in units of
# the results' spread; the centre is the logarithm itself, counted from the median to the good side.
WARP_CENTRE = Hyperprior(median=math.exp(0.5), spread=1.0, low=math.exp(-4), high=math.exp(5))
WARP_WIDTH = Hyperprior(median=math.e, spread=1.5, low=math.exp(-2), high=math.exp(6))

# How much worse the bounds are than the middle: see `Bowl`. The depth is the logarithm itself. It
# is learnt, and may be negative, since a fixed one hides a best design that lies at a bound.
DEPTH = Hyperprior(median=math.exp(1.2), spread=0.7, low=math.exp(-5), high=math.exp(8))


def lengthscale_prior(count: int, usual: int) -> Hyperprior:
    """Distances grow as the root of the number of inputs, so past the `usual` this does too."""
    return LENGTHSCALE.times(max(count / usual, 1) ** 0.5)


def tilt_prior(count: int) -> Hyperprior:
    """The factor by which the outcomes' spread grows from one end of a variable to the other."""
    return Hyperprior(median=1.0, spread=0.8 / max(count / 2, 1) ** 0.5, low=0.05, high=20.0)


def noise_prior(dtype: torch.dtype) -> Hyperprior:
    """Single precision needs more noise to keep the covariance positive definite."""
    return _NOISE if dtype == torch.float64 else replace(_NOISE, low=2e-4)
