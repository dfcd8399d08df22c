"""The hyperparameters' priors and ranges, for inputs in the unit cube and standardised outcomes."""

import math
from dataclasses import dataclass, replace

import torch
from gpytorch.constraints import Interval
from gpytorch.priors import LogNormalPrior

from riskbo.models._kernel import Metric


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
USUAL_VARIABLES, USUAL_FEATURES = 5, 2
OUTPUTSCALE = Hyperprior(median=1.0, spread=1.5, low=0.05, high=200.0)
_NOISE = Hyperprior(median=math.exp(-6), spread=2.0, low=1e-6, high=4.0)
# Counts often repeat by luck, which a normal likelihood would take for proof of no noise.
_COUNT_NOISE = replace(_NOISE, median=0.3, spread=0.9)

# The parts of `scenario_effects`, as variances: see `Factor`.
_SHARED = Hyperprior(median=math.exp(-1), spread=2.0, low=1e-4, high=150.0)
_OWN = Hyperprior(median=math.exp(-2.5), spread=1.75, low=1e-6, high=50.0)
_LASTING = Hyperprior(median=math.exp(-1.5), spread=2.0, low=1e-3, high=100.0)
FEATURES = replace(OUTPUTSCALE, low=1e-3)  # beside those parts, the features may explain nothing

# The warp is straight within a width of its centre, and a logarithm beyond. Both are in units of
# the results' spread; the centre is the logarithm itself, counted from the median to the good side.
_WARP_CENTRE = Hyperprior(median=math.exp(0.5), spread=1.0, low=math.exp(-4), high=math.exp(5))
_WARP_WIDTH = Hyperprior(median=math.e, spread=1.5, low=math.exp(-2), high=math.exp(6))

# How much worse the bounds are than the middle: see `Quadratic`. The depth is the logarithm itself.
# It is learnt, and may be negative, since a fixed one hides a best design that lies at a bound.
_DEPTH = Hyperprior(median=math.exp(1.2), spread=0.7, low=math.exp(-5), high=math.exp(8))


# For a physical quantity: see `for_quantity`.
_QUANTITY_LENGTHS = Hyperprior(median=1.5, spread=1.0, low=0.02, high=20.0)
_QUANTITY_SCALE = Hyperprior(median=4.0, spread=2.0, low=1e-3, high=1e3)
_QUANTITY_OWN = Hyperprior(median=math.exp(-6), spread=3.0, low=1e-7, high=50.0)
_ORIGIN_WIDTH = Hyperprior(median=1.0, spread=3.0, low=math.exp(-10), high=math.exp(10))

# For "design", "scenario" and "results": each part's name, and a prior for each of its numbers.
Priors = dict[str, dict[str, list[Hyperprior]]]


def priors_of(
    design: Metric,
    scenario: Metric,
    *,
    warp: bool = False,
    effects: bool = False,
    scaled: bool = False,
    noise: Hyperprior | None = None,
) -> Priors:
    """The parts that `JointGP`'s options bring. The `noise` is learnt if it has a prior."""

    def lengths(ranges: Metric, usual: int) -> list[Hyperprior]:
        count = len(ranges.numeric)
        return [lengthscale_prior(count, usual if scaled else count)] * count

    priors: Priors = {
        "design": {"lengths": lengths(design, USUAL_VARIABLES)},
        "scenario": {"lengths": lengths(scenario, USUAL_FEATURES), "smooth": [OUTPUTSCALE]},
        "results": {"noise": [noise]} if noise else {},
    }
    if effects:
        size = len(design.centre)
        priors["design"] |= {"constant": [_LASTING], "tilt": [_tilt_prior(size)] * size}
        priors["scenario"] |= {"smooth": [FEATURES], "constant": [_SHARED], "own": [_OWN]}
    if warp:
        priors["results"] |= {"centre": [_WARP_CENTRE], "width": [_WARP_WIDTH], "depth": [_DEPTH]}
    return priors


def is_quantity(priors: Priors) -> bool:
    return "width" in priors["results"] and "depth" not in priors["results"]


def for_quantity(priors: Priors, *, has_origin: bool) -> Priors:
    """A physical quantity is smoother than a score, and often nearly linear.

    Very long lengthscales with a large variance give a trend. About an origin, the warp runs from
    a logarithm to a straight line.
    """
    if is_quantity(priors):
        return priors
    design, scenario, results = (dict(parts) for parts in priors.values())
    for parts in design, scenario:
        parts["lengths"] = [
            _QUANTITY_LENGTHS.times(p.median / LENGTHSCALE.median) for p in parts["lengths"]
        ]
    scenario |= {"smooth": [_QUANTITY_SCALE], "own": [_QUANTITY_OWN]}
    del results["depth"]
    if "noise" in results and results["noise"][0].median == _NOISE.median:
        results["noise"] = [replace(results["noise"][0], median=math.exp(-8), spread=3.0)]
    if has_origin:
        del results["centre"]
        results["width"] = [_ORIGIN_WIDTH]
    return {"design": design, "scenario": scenario, "results": results}


def lengthscale_prior(count: int, usual: int) -> Hyperprior:
    """Distances grow as the root of the number of inputs, so past the `usual` this does too."""
    return LENGTHSCALE.times(max(count / usual, 1) ** 0.5)


def _tilt_prior(count: int) -> Hyperprior:
    """The factor by which the outcomes' spread grows from one end of a variable to the other."""
    return Hyperprior(median=1.0, spread=0.8 / max(count / 2, 1) ** 0.5, low=0.05, high=20.0)


def noise_prior(dtype: torch.dtype, *, counts: bool = False) -> Hyperprior:
    """Single precision needs more noise to keep the covariance positive definite."""
    noise = _COUNT_NOISE if counts else _NOISE
    return noise if dtype == torch.float64 else replace(noise, low=2e-4)
