"""Scenarios that cover independent distributions evenly."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskbo._checks import whole_number
from riskbo._runtime import resolve_seed
from riskbo.environment._layout import Layout, check_size

_SOBOL_BITS = 30
_EXAMPLE = "{'wind': scipy.stats.weibull_min(2)}"


def sampled_layout(distributions: Mapping[str, Any], size: int, seed: int | None) -> Layout:
    if not isinstance(distributions, Mapping) or not all(
        isinstance(name, str) and name.strip() for name in distributions
    ):
        raise TypeError(
            f"distributions must map names to distributions, as in {_EXAMPLE}, "
            f"not {distributions!r}."
        )
    if not distributions:
        raise ValueError(f"distributions is empty; give at least one, as in {_EXAMPLE}.")
    size = whole_number("size", size, minimum=1)
    check_size(size)

    from scipy.stats import qmc

    sobol = qmc.Sobol(len(distributions), bits=_SOBOL_BITS, rng=resolve_seed(seed))
    # Drawing a power of two spares SciPy's warning; half a step keeps off the quantile at 0.
    levels = sobol.random_base2((size - 1).bit_length())[:size] + 0.5 ** (_SOBOL_BITS + 1)
    cells = {
        name: quantiles_of(name, distribution, levels[:, axis])
        for axis, (name, distribution) in enumerate(distributions.items())
    }
    return Layout(cells, tuple(cells))


def quantiles_of(name: str, distribution: Any, levels: np.ndarray) -> list[Any]:
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    problem = f"{name!r} must be a SciPy distribution of one variable, with its parameters"
    if quantile is None:
        raise TypeError(f"{problem}, as in {_EXAMPLE}, not {distribution!r}.")
    try:
        is_single = np.ndim(quantile(0.5)) == 0
        values = np.asarray(quantile(levels), dtype=float) if is_single else None
    except (AttributeError, TypeError) as error:
        raise TypeError(f"{problem}, as in {_EXAMPLE} ({error}).") from error
    if values is None:
        raise ValueError(f"{name!r} has arrays for parameters; give each variable its own name.")
    if not np.isfinite(values).all():
        raise ValueError(
            f"The distribution of {name!r} gave {values[~np.isfinite(values)][0]}; "
            "check its parameters, such as a scale that is not above 0."
        )
    if _is_discrete(distribution) and (values == values.round()).all():
        return [int(value) for value in values]
    return values.tolist()


def _is_discrete(distribution: Any) -> bool:
    # SciPy does not export the base class of its newer discrete distributions.
    family = type(getattr(distribution, "dist", distribution))
    return any(base.__name__ in ("rv_discrete", "DiscreteDistribution") for base in family.__mro__)
