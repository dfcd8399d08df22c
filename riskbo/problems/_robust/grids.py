"""Environments on grids, and problems whose inputs all lie in the unit cube."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._robust.problem import Columns, Design, Problem
from riskbo.risk import CVaR
from riskbo.study import Real


def grid(
    axes: Mapping[str, Any], *, weight: Callable[[Columns], np.ndarray] | None = None
) -> Environment:
    """Every combination of the axes' values; equally likely unless `weight` is given."""
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    columns = {name: values.ravel() for name, values in zip(axes, mesh, strict=True)}
    if weight is None:
        return Environment.from_table(columns)
    return Environment.from_table({**columns, "weight": weight(columns)}, weights="weight")


def scattered(ranges: Mapping[str, tuple[float, float]], *, size: int, seed: int) -> Environment:
    """Equally likely scenarios, spread over the ranges by scrambled Sobol."""
    from scipy.stats import qmc

    points = qmc.scale(_sobol(len(ranges), size, seed), *zip(*ranges.values(), strict=True))
    return Environment.from_table(dict(zip(ranges, points.T, strict=True)))


def normally_scattered(
    normals: Mapping[str, tuple[float, float]], *, size: int, seed: int
) -> Environment:
    """The same for normal distributions, each given by its mean and sd."""
    from scipy.special import ndtri

    means, sds = np.transpose(list(normals.values()))
    points = means + sds * ndtri(_sobol(len(normals), size, seed))
    return Environment.from_table(dict(zip(normals, points.T, strict=True)))


def _sobol(dimensions: int, size: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    # Not `rng=`, which scrambles differently: the best designs belong to these very points.
    return qmc.Sobol(dimensions, seed=seed).random(size)


def bell(*, centre: float, width: float) -> Callable[[Columns], np.ndarray]:
    """Weights in proportion to exp(-|w - centre|² / width²)."""
    return lambda columns: np.exp(-sum((w - centre) ** 2 for w in columns.values()) / width**2)


def normal_quantiles(count: int) -> np.ndarray:
    """A standard normal as equally likely values: the middles of `count` slices."""
    from scipy.special import ndtri

    return ndtri((np.arange(count) + 0.5) / count)


def unit_cube_problem(
    name: str,
    function: Callable[[np.ndarray], np.ndarray],
    *,
    best_design: Mapping[str, float],
    axes: Mapping[str, Any],
    noise_sd: float,
    tail: float = 0.1,
    bell_width: float | None = None,
) -> Problem:
    """Maximise the CVaR of `function`, which maps rows of [design, scenario] to outcomes."""

    def outcomes(design: Design, scenarios: Columns) -> np.ndarray:
        inputs = [*design.values(), *(scenarios[axis] for axis in axes)]
        return function(np.stack(np.broadcast_arrays(*inputs), axis=-1))

    weight = None if bell_width is None else bell(centre=0.5, width=bell_width)
    return Problem(
        name=name,
        space={variable: Real(0, 1) for variable in best_design},
        environment=grid(axes, weight=weight),
        risk=CVaR(tail=tail),
        direction="maximize",
        noise_sd=noise_sd,
        best_design=best_design,
        _function=outcomes,
    )


def numbered(prefix: str, values: Sequence[Any]) -> dict[str, Any]:
    return {f"{prefix}{place}": value for place, value in enumerate(values, start=1)}
