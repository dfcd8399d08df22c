"""Slow, plain answers to hold the design problems to."""

import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.regret.catalogue import DATA_FILES, lacks_data, load_problem


def load(name):
    folder = Path(os.environ["RISKBO_DATA"]) if os.environ.get("RISKBO_DATA") else None
    if lacks_data(name, folder):
        pytest.skip(f"needs {DATA_FILES[name]} in the folder that RISKBO_DATA names")
    return load_problem(name, folder)


def outcomes(problem, design, output="value"):
    return problem._outputs(design, problem._columns)[output]


def tail_mean(problem, values):
    """CVaR by Rockafellar and Uryasev's formula, whose optimum lies at one of the outcomes."""
    sign = 1 if problem.direction == "maximize" else -1
    gains = sign * np.asarray(values)
    shortfalls = np.maximum(gains[:, None] - gains, 0) @ problem.environment.weights.numpy()
    return sign * (gains - shortfalls / problem.risk.tail).max()
