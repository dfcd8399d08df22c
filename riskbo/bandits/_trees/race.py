"""Picking the best of a few points by successive halving (Karnin, Koren and Somekh, 2013)."""

import math

import numpy as np

from riskbo.bandits._trees.evaluator import Evaluator, Floats


def race(evaluator: Evaluator, points: Floats, budget: int) -> Floats:
    """Give each round an equal share of `budget`, and drop the worse half after it.

    List favourites first: they win ties, and only they run if the budget is very small.
    """
    points = points[: max(1, budget // 2)]
    totals = np.zeros(len(points))
    while 1 < len(points) <= budget:
        rounds_left = math.ceil(math.log2(len(points)))
        repeats = max(1, budget // (rounds_left * len(points)))
        budget -= repeats * len(points)
        totals += repeats * evaluator.means(points, repeats)
        better_half = np.argsort(-totals, kind="stable")[: math.ceil(len(points) / 2)]
        points, totals = points[better_half], totals[better_half]
    return points[0]
