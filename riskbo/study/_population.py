"""A population's risk from a random sample of it, with no model. Low outcomes are the bad ones."""

import math

import numpy as np
import scipy.stats

from riskbo.risk import RiskMeasure, is_quantile, parts_of, tail_mass

_RESAMPLES = 3999
_MOST_AT_ONCE = 2_000_000  # numbers in memory
# The least with which the bootstrap was seen to come near its level, at 0.95.
_LEAST_IN_TAIL, _LEAST_FOR_BOOTSTRAP = 10, 30
_ROUNDING = 1e-13  # outcomes that differ by no more than this share are tied


def runs_needed(risk: RiskMeasure, level: float) -> int:
    """The fewest runs that give an interval with two ends."""
    parts = parts_of(risk)
    return max(_runs_needed(part, (1 - level) / 2 / len(parts)) for _, part in parts)


def _runs_needed(risk: RiskMeasure, miss: float) -> int:
    tail, log_miss = tail_mass(risk), math.log(miss)
    if has_no_interval(risk):
        return 1
    if is_quantile(risk):  # there must be a run on each side of it
        return math.ceil(log_miss / math.log1p(-min(tail, 1 - tail)))
    stricter = max(1.0, log_miss / math.log(0.025))
    return math.ceil(stricter * max(_LEAST_IN_TAIL / tail, _LEAST_FOR_BOOTSTRAP) - 1e-9)


def has_no_interval(risk: RiskMeasure) -> bool:
    """No sample bounds the population's extremes."""
    return any(is_quantile(part) and tail_mass(part) in (0, 1) for _, part in parts_of(risk))


def share_worse(runs: int, level: float) -> float:
    """The most of the population that could be worse than every run (Wilks's tolerance limit)."""
    return -math.expm1(math.log1p(-level) / runs)


def share_interval(
    risk: RiskMeasure, outcomes: np.ndarray, level: float, sign: float = 1.0
) -> tuple[float, float]:
    """For outcomes that are 0 or `sign`. It is exact, since any risk falls as the bad share grows.

    That share has Clopper and Pearson's interval.
    """
    if np.isnan(outcomes).any():
        return math.nan, math.nan
    both = sorted([0.0, sign])
    bad = scipy.stats.binomtest(int((outcomes == both[0]).sum()), len(outcomes))
    least, most = bad.proportion_ci(level, method="exact")
    return _risk_of_two(risk, both, most), _risk_of_two(risk, both, least)


def population_interval(
    risk: RiskMeasure,
    outcomes: np.ndarray,
    level: float,
    seed: int = 0,
    *,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> tuple[float, float]:
    """An end is that of `within`, what an outcome can be, where the sample cannot bound the risk.

    A blend's parts share the chance of a miss, so that their intervals hold together.
    """
    if np.isnan(outcomes).any():
        return math.nan, math.nan
    ordered, parts = np.sort(outcomes), parts_of(risk)
    floor, ceiling = min(within[0], ordered[0]), max(within[1], ordered[-1])
    miss, ends = (1 - level) / 2 / len(parts), np.zeros(2)
    for weight, part in parts:
        ends += weight * np.clip(_interval(part, ordered, miss, floor, seed), floor, ceiling)
    return float(ends[0]), float(ends[1])


def tail_is_flat(risk: RiskMeasure, outcomes: np.ndarray) -> bool:
    """Whether the bootstrap would find no spread, and so give an interval of no width."""
    ordered = np.sort(outcomes)
    averaged = [tail_mass(part) for _, part in parts_of(risk) if not is_quantile(part)]
    edges = [ordered[_tail_size(len(ordered), tail) - 1] for tail in averaged]
    return any(math.isclose(ordered[0], edge, rel_tol=_ROUNDING) for edge in edges)


def _interval(
    risk: RiskMeasure, ordered: np.ndarray, miss: float, floor: float, seed: int
) -> tuple[float, float]:
    tail = tail_mass(risk)
    if is_quantile(risk):
        return _quantile_interval(ordered, tail, miss)
    if tail_is_flat(risk, ordered):  # what no run has seen may be as bad as can be
        unseen = share_worse(len(ordered), 1 - miss)
        low = _risk_of_two(risk, [floor, ordered[0]], unseen)
        return low, _quantile_interval(ordered, tail, miss)[1]
    return _studentised_bootstrap(ordered, tail, miss, np.random.default_rng(seed))


def _risk_of_two(risk: RiskMeasure, both: list[float], bad_share: float) -> float:
    return float(risk(np.array(both), np.array([bad_share, 1 - bad_share])))


def _quantile_interval(ordered: np.ndarray, tail: float, miss: float) -> tuple[float, float]:
    """Exact, also where runs tie: the number of runs below the population's VaR is binomial."""
    below = scipy.stats.binom(len(ordered), tail)
    padded = np.concatenate([[-math.inf], ordered, [math.inf]])
    return float(padded[int(below.ppf(miss))]), float(padded[int(below.isf(miss)) + 1])


def _studentised_bootstrap(
    ordered: np.ndarray, tail: float, miss: float, rng: np.random.Generator
) -> tuple[float, float]:
    """For CVaR, of which the mean is the case `tail=1`. Tails are skewed, and this follows them."""
    size, in_tail = len(ordered), _tail_size(len(ordered), tail)
    value, error = _cvar_and_error(ordered[:in_tail], size, tail)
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
    unit = np.where(excesses[..., 0] > 0, excesses[..., 0], 1.0)  # or squares may leave the floats
    excesses /= unit[..., None]
    mean = excesses.sum(-1) / size
    variance = np.maximum((excesses**2).sum(-1) / size - mean**2, 0)
    return lowest[..., -1] - unit * mean / tail, unit * np.sqrt(variance / size) / tail
