"""A population's risk from a random sample of it, with no model. Low outcomes are the bad ones."""

import math

import numpy as np
import scipy.stats

from riskbo.risk import RiskMeasure, VaR, WorstCase, tail_mass

_RESAMPLES = 3999
_MOST_AT_ONCE = 2_000_000  # numbers in memory
# The least with which the bootstrap was seen to come near its level, at 0.95.
_LEAST_IN_TAIL, _LEAST_FOR_BOOTSTRAP = 10, 30


def runs_needed(risk: RiskMeasure, level: float) -> int:
    """The fewest runs that give an interval with two ends."""
    tail, log_miss = tail_mass(risk), math.log((1 - level) / 2)
    if has_no_interval(risk):
        return 1
    if isinstance(risk, VaR):  # there must be a run on each side of it
        return math.ceil(log_miss / math.log1p(-min(tail, 1 - tail)))
    stricter = max(1.0, log_miss / math.log(0.025))
    return math.ceil(stricter * max(_LEAST_IN_TAIL / tail, _LEAST_FOR_BOOTSTRAP) - 1e-9)


def has_no_interval(risk: RiskMeasure) -> bool:
    """No sample bounds the population's extremes."""
    return isinstance(risk, WorstCase) or risk == VaR(tail=1)


def share_worse(runs: int, level: float) -> float:
    """The most of the population that could be worse than every run (Wilks's tolerance limit)."""
    return -math.expm1(math.log1p(-level) / runs)


def population_interval(
    risk: RiskMeasure, outcomes: np.ndarray, level: float, seed: int = 0
) -> tuple[float, float]:
    """An end is infinite where the sample cannot bound the risk."""
    if np.isnan(outcomes).any():
        return math.nan, math.nan
    ordered, tail, miss = np.sort(outcomes), tail_mass(risk), (1 - level) / 2
    if isinstance(risk, WorstCase):
        return -math.inf, float(ordered[0])
    if isinstance(risk, VaR):
        # Exact: the number of runs below the population's VaR is binomial.
        below = scipy.stats.binom(len(ordered), tail)
        padded = np.concatenate([[-math.inf], ordered, [math.inf]])
        return float(padded[int(below.ppf(miss))]), float(padded[int(below.isf(miss)) + 1])
    return _studentised_bootstrap(ordered, tail, miss, np.random.default_rng(seed))


def tail_is_flat(risk: RiskMeasure, outcomes: np.ndarray) -> bool:
    """Whether the bootstrap would find no spread, and so give an interval of no width."""
    if isinstance(risk, VaR | WorstCase):
        return False
    return bool(np.ptp(np.sort(outcomes)[: _tail_size(len(outcomes), tail_mass(risk))]) == 0)


def _studentised_bootstrap(
    ordered: np.ndarray, tail: float, miss: float, rng: np.random.Generator
) -> tuple[float, float]:
    """For CVaR, of which the mean is the case `tail=1`. Tails are skewed, and this follows them."""
    size, in_tail = len(ordered), _tail_size(len(ordered), tail)
    value, error = _cvar_and_error(ordered[:in_tail], size, tail)
    if error == 0:
        return float(value), float(value)
    resamples = max(_RESAMPLES, math.ceil(10 / miss))
    rows, found = max(1, _MOST_AT_ONCE // in_tail), []
    for start in range(0, resamples, rows):
        # Only a resample's tail counts. The lowest of n uniform numbers are sums of exponential
        # gaps, so the tail can be drawn alone, and in order.
        sums = rng.standard_exponential((min(rows, resamples - start), in_tail)).cumsum(-1)
        total = sums[:, -1:] + rng.standard_gamma(size + 1 - in_tail, (len(sums), 1))
        places = np.minimum((size * sums / total).astype(int), size - 1)
        values, errors = _cvar_and_error(ordered[places], size, tail)
        with np.errstate(divide="ignore", invalid="ignore"):  # a flat resample is infinitely far
            found.append(np.where(values == value, 0.0, (values - value) / errors))
    low, high = np.quantile(np.concatenate(found), [miss, 1 - miss], method="inverted_cdf")
    return float(value - max(high, 0) * error), float(value - min(low, 0) * error)


def _tail_size(size: int, tail: float) -> int:
    return math.ceil(size * tail * (1 - 1e-11))


def _cvar_and_error(lowest: np.ndarray, size: int, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """CVaR is VaR less the mean excess over it, over `tail`; those excesses give its error."""
    excesses = lowest[..., -1:] - lowest
    mean = excesses.sum(-1) / size
    variance = np.maximum((excesses**2).sum(-1) / size - mean**2, 0)
    return lowest[..., -1] - mean / tail, np.sqrt(variance / size) / tail
