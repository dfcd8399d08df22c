"""A population's risk from a random sample of it, with no model. Low outcomes are the bad ones."""

import math
from typing import Any

import numpy as np
import scipy.stats

from riskbo.risk import RiskMeasure, is_quantile, parts_of, tail_mass

Interval = tuple[float, float]

_RESAMPLES = 3999
_MOST_AT_ONCE = 2_000_000  # numbers in memory
# The least with which the bootstrap was seen to come near its level, at 0.95.
_LEAST_IN_TAIL, _LEAST_FOR_BOOTSTRAP = 10, 30
_ROUNDING = 1e-13  # outcomes that differ by no more than this share are tied
_FEWEST_EFFECTIVE = 5  # the least that a tail's runs must be worth, in runs of equal weight
_LEAST_WEIGHT = 1e-60  # the square of a sum of smaller ones could leave the floats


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


def binomial_interval(count: int, size: int, level: float) -> Interval:
    """Clopper and Pearson's exact interval of a share."""
    low, high = scipy.stats.binomtest(count, size).proportion_ci(level, method="exact")
    return float(low), float(high)


def population_interval(
    risk: RiskMeasure,
    outcomes: np.ndarray,
    level: float,
    seed: int = 0,
    *,
    within: Interval = (-math.inf, math.inf),
) -> Interval:
    """An end is that of `within`, what an outcome can be, where the sample cannot bound the risk.

    A blend's parts share the chance of a miss, so that their intervals hold together.
    """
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
) -> Interval:
    tail = tail_mass(risk)
    if is_quantile(risk):
        return _quantile_interval(ordered, tail, miss)
    if tail_is_flat(risk, ordered):  # what no run has seen may be as bad as can be
        unseen = share_worse(len(ordered), 1 - miss)
        low = risk_of_two(risk, [floor, ordered[0]], unseen)
        return low, _quantile_interval(ordered, tail, miss)[1]
    return _studentised_bootstrap(ordered, tail, miss, np.random.default_rng(seed))


def risk_of_two(risk: RiskMeasure, both: list[float], bad_share: float) -> float:
    return float(risk(np.array(both), np.array([bad_share, 1 - bad_share])))


def _quantile_interval(ordered: np.ndarray, tail: float, miss: float) -> Interval:
    """Exact, also where runs tie: the number of runs below the population's VaR is binomial."""
    below = scipy.stats.binom(len(ordered), tail)
    padded = np.concatenate([[-math.inf], ordered, [math.inf]])
    return float(padded[int(below.ppf(miss))]), float(padded[int(below.isf(miss)) + 1])


def _studentised_bootstrap(
    ordered: np.ndarray, tail: float, miss: float, rng: np.random.Generator
) -> Interval:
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


class WeightedSample:
    """Draws that were aimed at a tail, each with the probability that it stands for.

    The probability of a tail is a sum of the weights of rare events, and gets the gamma interval
    of Fay and Feuer (1997). Its upper end allows for one more such event, of a weight as large as
    any among the worst runs. Where a few weights dominate, as after a poor aim, more of the runs
    count as worst, so that the interval widens.
    """

    def __init__(self, outcomes: np.ndarray, weights: np.ndarray) -> None:
        order = np.argsort(outcomes, kind="stable")
        order = order[weights[order] > _LEAST_WEIGHT]
        self._outcomes, self._weights = outcomes[order], weights[order]
        # At place k, these are of the k worst runs.
        self._masses = np.r_[0, self._weights.cumsum()]
        self._squares = np.r_[0, (self._weights**2).cumsum()]
        fewest = min(max(_FEWEST_EFFECTIVE, len(outcomes) / 40), 30)
        is_enough = self._masses[1:] ** 2 >= fewest * self._squares[1:]
        is_enough &= np.diff(self._outcomes, append=math.inf) > 0  # tied runs count together
        ends = np.append(np.flatnonzero(is_enough), len(order) - 1)
        reached = ends[np.searchsorted(ends[:-1], np.arange(len(order) + 1))]
        self._heaviest = np.maximum.accumulate(self._weights)[reached]

    def share_below(self, bound: float, level: float) -> tuple[float, Interval]:
        place = int(np.searchsorted(self._outcomes, bound))
        lows, highs = self._share_ends((1 - level) / 2)
        return float(min(self._masses[place], 1)), (float(lows[place]), float(highs[place]))

    def interval(self, risk: RiskMeasure, level: float, within: Interval) -> Interval:
        """As `population_interval`."""
        floor, ceiling = min(within[0], self._outcomes[0]), max(within[1], self._outcomes[-1])
        parts = parts_of(risk)
        miss, ends = (1 - level) / 2 / len(parts), np.zeros(2)
        for weight, part in parts:
            if is_quantile(part):
                found = self._quantile_interval(tail_mass(part), miss)
            else:
                found = self._average_interval(part, miss, floor)
            ends += weight * np.clip(found, floor, ceiling)
        return float(ends[0]), float(ends[1])

    def _share_ends(self, miss: float) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = _gamma_interval(self._masses, self._squares, self._heaviest, miss)
        return lows.clip(max=1), np.maximum.accumulate(highs).clip(max=1)

    def _quantile_interval(self, tail: float, miss: float) -> Interval:
        lows, highs = self._share_ends(miss)
        padded = np.r_[-math.inf, self._outcomes, math.inf]
        surely_past = np.append(lows >= tail, True).argmax()
        return padded[min((highs <= tail).sum(), len(padded) - 2)], padded[surely_past]

    def _average_interval(self, risk: RiskMeasure, miss: float, floor: float) -> Interval:
        """CVaR is the greatest t - E[max(t - Y, 0)] / tail, and that mean is a weighted sum too."""
        tail = tail_mass(risk)
        place = np.searchsorted(self._masses[1:-1], 0.5 if tail == 1 else tail)
        edge = self._outcomes[place]
        short, least, most = self._excess(edge - self._outcomes, miss)
        if tail == 1:  # a mean is the median, less the excess below it, plus that above it
            over, less, more = self._excess(self._outcomes - edge, miss)
            value = edge - short + over
            low = value - math.hypot(most - short, over - less)
            high = value + math.hypot(short - least, more - over)
        else:
            first, last = np.clip(self._quantile_interval(tail, miss), *self._outcomes[[0, -1]])
            edges = np.linspace(first, last, 9)
            low = edge - most / tail
            high = max(t - self._excess(t - self._outcomes, miss)[1] / tail for t in edges)
        unseen = self._share_ends(miss)[1][0]
        if not short or unseen > tail:  # what no run has met may be as bad as can be
            low = min(low, risk_of_two(risk, [floor, edge], unseen))
        return low, high

    def _excess(self, gaps: np.ndarray, miss: float) -> tuple[float, float, float]:
        """The mean of the positive part of `gaps`, and the ends of its interval."""
        terms = self._weights * gaps.clip(min=0)
        if not (unit := terms.max()):
            return 0.0, 0.0, 0.0
        terms /= unit
        low, high = _gamma_interval(terms.sum(), terms @ terms, 1.0, miss)
        return unit * terms.sum(), unit * float(low), unit * float(high)


def _gamma_interval(sums: Any, squares: Any, heaviest: Any, miss: float) -> tuple[Any, Any]:
    """For sums of weights, given the sums of their squares and the most that one more could be."""
    more, wider = sums + heaviest, squares + heaviest**2
    high = scipy.stats.gamma.isf(miss, more**2 / wider, scale=wider / more)
    with np.errstate(invalid="ignore"):  # a sum of no weights
        low = scipy.stats.gamma.ppf(miss, sums**2 / squares, scale=squares / sums)
    return np.nan_to_num(low), high
