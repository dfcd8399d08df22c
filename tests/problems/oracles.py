"""Slow, plain answers to hold the design problems to."""

import numpy as np
import pytest

from benchmarks.common import MissingData
from benchmarks.studies import load_problem


def load(name):
    try:
        return load_problem(name)
    except MissingData as error:
        pytest.skip(str(error))


def outcomes(problem, design, output="value"):
    return problem._outputs(design, problem._columns)[output]


def tail_mean(problem, values):
    """CVaR by Rockafellar and Uryasev's formula, whose optimum lies at one of the outcomes."""
    sign = 1 if problem.direction == "maximize" else -1
    gains = sign * np.asarray(values)
    shortfalls = np.maximum(gains[:, None] - gains, 0) @ problem.environment.weights.numpy()
    return sign * (gains - shortfalls / problem.risk.tail).max()
