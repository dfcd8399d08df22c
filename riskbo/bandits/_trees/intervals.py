"""Confidence intervals for the mean of independent runs at one point."""

import math

from scipy.special import betaincinv, stdtrit

from riskbo.bandits._trees.evaluator import Floats


def binomial_interval(outcomes: Floats, level: float) -> tuple[float, float]:
    """Exact (Clopper-Pearson), for outcomes of 0 or 1."""
    hits, tail = int(outcomes.sum()), (1 - level) / 2
    misses = len(outcomes) - hits
    low = betaincinv(hits, misses + 1, tail) if hits else 0
    high = betaincinv(hits + 1, misses, 1 - tail) if misses else 1
    return float(low), float(high)


def student_interval(outcomes: Floats, level: float) -> tuple[float, float]:
    """Exact for Gaussian noise, and otherwise approximate. Unbounded for fewer than two runs."""
    runs = len(outcomes)
    if runs < 2:
        return -math.inf, math.inf
    margin = stdtrit(runs - 1, (1 + level) / 2) * outcomes.std(ddof=1) / math.sqrt(runs)
    return float(outcomes.mean() - margin), float(outcomes.mean() + margin)
