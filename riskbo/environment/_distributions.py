"""Distributions as functions of standard normal scores, in a form that can be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from riskbo._checks import finite_number, suggestion
from riskbo._runtime import resolve_seed

# Even in a normal's standard deviations, so that a normal is kept exactly and tails are kept well.
_STEP, _REACH = 0.05, 160
_SCORES = _STEP * np.arange(-_REACH, _REACH + 1)
_COMPARED = slice(_REACH // 2, -_REACH // 2)  # version 2 of the study file stored no more
_MOST_STEPS = 2000  # of a discrete distribution; one with more is interpolated and rounded
_SOBOL_BITS = 30
_EXAMPLE = "{'wind': scipy.stats.weibull_min(2)}"
_CORRELATED = (
    "Give each variable its own name, and correlate them, as in from_distributions({'a': "
    "norm(0, 1), 'b': norm(5, 2)}, correlation={('a', 'b'): 0.5})."
)


@dataclass(frozen=True, eq=False, repr=False)
class Quantiles:
    """One variable's value at each normal score, out to eight standard deviations.

    With `edges`, it is discrete: it takes `values[i]` up to the score `edges[i]`.
    """

    values: tuple[float, ...]
    edges: tuple[float, ...] | None = None
    is_whole: bool = False

    @classmethod
    def of(cls, name: str, distribution: Any) -> Self:
        if isinstance(distribution, cls):
            return distribution
        middle = quantiles_of(name, distribution, ndtr(_SCORES[_COMPARED]))
        values, is_whole = _far_quantiles(distribution), isinstance(middle[0], int)
        if _is_discrete(distribution) and (steps := _steps(distribution, values)):
            return cls(*steps, is_whole)
        return cls(tuple(values.tolist()), None, is_whole)

    @classmethod
    def uniform(cls, reach: float) -> Self:
        return cls(tuple((reach * (2 * ndtr(_SCORES) - 1)).tolist()))

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        if isinstance(stored, Mapping):
            edges = None if stored["edges"] is None else tuple(stored["edges"])
            return cls(tuple(stored["values"]), edges, stored["is_whole"])
        # Version 2 has a list, out to four standard deviations.
        values, scores = np.array(stored, dtype=float), _SCORES[_COMPARED]
        if 2 * len(set(stored)) < len(stored):
            jumps = np.flatnonzero(np.diff(values))
            return cls(tuple(np.unique(values).tolist()), tuple(scores[jumps] + _STEP / 2))
        return cls(tuple(_extended(scores, values).tolist()))

    def to_json(self) -> dict[str, Any]:
        return {"values": self.values, "edges": self.edges, "is_whole": self.is_whole}

    def at(self, scores: Any) -> np.ndarray:
        if self.edges is not None:
            values = np.array(self.values)[np.searchsorted(self.edges, scores)]
        else:
            values = self._curve(np.clip(scores, _SCORES[0], _SCORES[-1]))
        return values.round().astype(int) if self.is_whole else values

    def ppf(self, levels: Any) -> np.ndarray:
        return self.at(ndtri(levels))

    def scores_of(self, values: Any) -> tuple[Any, Any]:
        """The lowest and highest scores that give `values`, or the nearest that it can take."""
        if self.edges is None:
            return (np.interp(values, self.values, _SCORES),) * 2
        places = np.interp(values, self.values, range(len(self.values))).round().astype(int)
        ends = np.array([_SCORES[0], *self.edges, _SCORES[-1]])
        return ends[places], ends[places + 1]

    def __eq__(self, other: object) -> bool:
        """Up to rounding, since the last digits differ from one machine to the next."""
        if not isinstance(other, Quantiles):
            return NotImplemented
        ours, theirs = self.at(_SCORES[_COMPARED]), other.at(_SCORES[_COMPARED])
        return np.allclose(ours, theirs, rtol=0, atol=1e-8 * np.abs(ours).max())

    def __hash__(self) -> int:
        return hash(self.edges is None)

    def __repr__(self) -> str:
        low, high = self.ppf([0.025, 0.975])
        return f"<95% from {low:.3g} to {high:.3g}>"

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(_SCORES, self.values)


@dataclass(frozen=True)
class Copula:
    """Distributions whose normal scores have the `correlation`, once the `known` values are."""

    marginals: Mapping[str, Quantiles]
    correlation: np.ndarray = field(compare=False)
    known: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, distributions: Any, correlation: Any = None) -> Self:
        if hasattr(distributions, "cov"):
            raise TypeError(f"distributions is one of several variables. {_CORRELATED}")
        if not isinstance(distributions, Mapping) or not all(
            isinstance(name, str) and name.strip() for name in distributions
        ):
            is_joint = isinstance(distributions, Mapping) and any(
                hasattr(one, "cov") for one in distributions.values()
            )
            raise TypeError(
                f"distributions must map names to distributions, as in {_EXAMPLE}, "
                f"not {distributions!r}." + f" {_CORRELATED}" * is_joint
            )
        if not distributions:
            raise ValueError(f"distributions is empty; give at least one, as in {_EXAMPLE}.")
        marginals = {name: Quantiles.of(name, one) for name, one in distributions.items()}
        return cls(marginals, _correlation_matrix(list(marginals), correlation))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        marginals = {name: Quantiles.from_json(one) for name, one in stored["marginals"]}
        return cls(marginals, np.array(stored["correlation"]))

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": "distributions",
            "marginals": [[name, one.to_json()] for name, one in self.marginals.items()],
            "correlation": self.correlation.tolist(),
        }

    def given(self, values: Mapping[str, Any]) -> Self:
        known = {name: value for name, value in values.items() if name in self.marginals}
        return replace(self, known={**self.known, **known})

    def columns_at(self, scores: np.ndarray) -> dict[str, list[Any]]:
        """From `n x d` independent standard normal scores."""
        return {
            name: [self.known[name]] * len(scores) if name in self.known else one.at(z).tolist()
            for (name, one), z in zip(
                self.marginals.items(), self.correlated(scores).T, strict=True
            )
        }

    def correlated(self, scores: np.ndarray) -> np.ndarray:
        names = list(self.marginals)
        given = [names.index(name) for name in self.known]
        order = given + [axis for axis in range(len(names)) if axis not in given]
        factor = np.linalg.cholesky(self.correlation[np.ix_(order, order)])
        scores, k = scores[:, order], len(given)
        for place, (name, value) in enumerate(self.known.items()):
            low, high = self.marginals[name].scores_of(value)  # a discrete value has a range
            levels = ndtr(low) + ndtr(scores[:, place]) * (ndtr(high) - ndtr(low))
            scores[:, place] = ndtri(levels).clip(low, high)
        if given:
            scores[:, :k] = np.linalg.solve(factor[:k, :k], scores[:, :k].T).T
        return (scores @ factor.T)[:, np.argsort(order)]


def spread_columns(
    distributions: Mapping[str, Any], copula: Copula, size: int, seed: int | None
) -> dict[str, list[Any]]:
    """`size` equally likely scenarios, by scrambled Sobol."""
    levels = sobol_levels(size, len(distributions), resolve_seed(seed))
    if (copula.correlation != np.eye(len(distributions))).any():
        return copula.columns_at(ndtri(levels))
    return {
        name: quantiles_of(name, distribution, levels[:, axis])
        for axis, (name, distribution) in enumerate(distributions.items())
    }


def sobol_levels(count: int, dimension: int, seed: int) -> np.ndarray:
    """`count x dimension` numbers, spread evenly inside (0, 1)."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(dimension, bits=_SOBOL_BITS, rng=seed)
    # Drawing a power of two spares SciPy's warning; half a step keeps off the quantile at 0.
    return sobol.random_base2((count - 1).bit_length())[:count] + 0.5 ** (_SOBOL_BITS + 1)


def quantiles_of(name: str, distribution: Any, levels: np.ndarray) -> list[Any]:
    quantile = _method(distribution, "ppf", "icdf")
    problem = f"{name!r} must be a SciPy distribution of one variable, with its parameters"
    if quantile is None:
        remedy = f" {_CORRELATED}" if hasattr(distribution, "cov") else ""
        raise TypeError(f"{problem}, as in {_EXAMPLE}, not {distribution!r}.{remedy}")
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


def _method(distribution: Any, classic: str, newer: str) -> Any:
    return getattr(distribution, classic, None) or getattr(distribution, newer, None)


def _is_discrete(distribution: Any) -> bool:
    # SciPy does not export the base class of its newer discrete distributions.
    family = type(getattr(distribution, "dist", distribution))
    return any(base.__name__ in ("rv_discrete", "DiscreteDistribution") for base in family.__mro__)


def _far_quantiles(distribution: Any) -> np.ndarray:
    """At all the scores. The upper half is counted from its own end, which keeps its digits."""
    lower, upper = _method(distribution, "ppf", "icdf"), _method(distribution, "isf", "iccdf")
    levels = ndtr(_SCORES[: _REACH + 1])
    with np.errstate(all="ignore"):
        above = upper(levels[-2::-1]) if upper else lower(1 - levels[-2::-1])
        values = np.concatenate([lower(levels), above]).astype(float)
    reached = np.isfinite(values)  # a distribution that is solved numerically may give up
    return np.maximum.accumulate(_extended(_SCORES[reached], values[reached]))


def _extended(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
    """To all the scores, in straight lines past the ends."""
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(scores, values, k=1)(_SCORES))


def _steps(
    distribution: Any, seen: np.ndarray
) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
    """A discrete distribution's values, rare ones too, and the scores between them."""
    quantile, values = _method(distribution, "ppf", "icdf"), np.unique(seen)
    if (values == values.round()).all() and np.ptp(values) < _MOST_STEPS:
        values = np.arange(values[0], values[-1] + 1)
    elif len(values) > _REACH:
        return None
    else:
        levels = np.concatenate([distribution.cdf(values[:-1]) + 1e-15, np.arange(1, 4096) / 4096])
        values = np.union1d(values, quantile(levels.clip(max=1 - 1e-15)))
    below, above = distribution.cdf(values[:-1]), _method(distribution, "sf", "ccdf")(values[:-1])
    edges = np.where(below < 0.5, ndtri(below), -ndtri(above.clip(min=0))).clip(-9, 9)
    return tuple(values.tolist()), tuple(np.maximum.accumulate(edges).tolist())


def _correlation_matrix(names: Sequence[str], given: Any) -> np.ndarray:
    matrix, stated = np.eye(len(names)), np.eye(len(names), dtype=bool)
    for (first, second), value in _pairs(given).items():
        for name in first, second:
            if name not in names:
                raise ValueError(
                    f"correlation names {name!r}{suggestion(str(name), names)}, which has no "
                    f"distribution; use {list(names)}."
                )
        where = f"The correlation of {first!r} with {second!r}"
        value, i, j = finite_number(where, value), names.index(first), names.index(second)
        if stated[i, j] and not np.isclose(value, matrix[i, j]):
            raise ValueError(f"{where} is given as {value:g}, but is also {matrix[i, j]:g}.")
        if i != j and not -1 < value < 1:
            raise ValueError(
                f"{where} is {value:g}; it must lie between -1 and 1. If one follows from the "
                "other, work it out in your function."
            )
        if not stated[i, j]:
            matrix[i, j] = matrix[j, i] = value
            stated[i, j] = stated[j, i] = True
    spectrum, basis = np.linalg.eigh(matrix)
    if spectrum[0] < 1e-10:
        culprits = [name for name, part in zip(names, basis[:, 0], strict=True) if abs(part) > 0.05]
        raise ValueError(
            f"The correlation matrix is impossible (not positive definite): no variables can be "
            f"correlated as {culprits} are. Weaken those correlations; a pair that is left out "
            "counts as 0."
        )
    return matrix


def _pairs(given: Any) -> Mapping[tuple[Any, Any], Any]:
    if hasattr(given, "columns"):
        return {(row, column): given.at[row, column] for row in given.index for column in given}
    if given is None or (
        isinstance(given, Mapping) and all(isinstance(p, tuple) and len(p) == 2 for p in given)
    ):
        return given or {}
    raise TypeError(
        "correlation must be a dict of pairs, such as {('force', 'moment'): 0.5}, or a DataFrame "
        f"with the names on its rows and columns, not {given!r}."
    )
