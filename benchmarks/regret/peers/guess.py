"""Designs picked blindly. Their regret is the scale that other figures are read against."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.regret.protocol import Answer
from riskbo import Choice, Integer
from riskbo.problems import Problem
from riskbo.study.space import Variable


def run(problem: Problem, seed: int, count: int) -> Iterator[Answer]:
    generator = np.random.default_rng(seed)
    for _ in range(count):
        yield Answer(0, {name: _draw(v, generator) for name, v in problem.space.items()})


def _draw(variable: Variable, generator: np.random.Generator) -> Any:
    if isinstance(variable, Choice):
        return variable.values[generator.integers(len(variable.values))]
    if isinstance(variable, Integer):
        return int(generator.integers(variable.low, variable.high + 1))
    if variable.log:
        return float(np.exp(generator.uniform(np.log(variable.low), np.log(variable.high))))
    return generator.uniform(variable.low, variable.high)
