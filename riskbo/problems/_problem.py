"""A design problem whose true risk is known, and what the problems are built from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from riskbo._checks import one_of, whole_number
from riskbo._display import Readable
from riskbo.environment import Environment
from riskbo.risk import CVaR, RiskMeasure
from riskbo.study import CodedSpace, Limit, LinearConstraint, Real, Variable

Design = Mapping[str, Any]
Columns = Mapping[str, np.ndarray]
Ranges = Mapping[str, tuple[float | None, float | None]]

_SLACK = 1e-6  # what a study allows a linear constraint


def _gaussian(value: float, sd: float, generator: np.random.Generator) -> float:
    return value + generator.normal(scale=sd)


@dataclass(frozen=True, kw_only=True)
class Split:
    """A simulator of physical outputs and a score of them, which `formulas` repeats as text."""

    simulate: Callable[[Design, Columns], Columns]
    score: Callable[[Mapping[str, Any]], np.ndarray]  # of variables, columns and outputs by name
    formulas: Mapping[str, str]
    output_ranges: Ranges

    def outputs_and_value(self, design: Design, scenarios: Columns) -> Columns:
        outputs = self.simulate(design, scenarios)
        return {**outputs, "value": self.score({**design, **scenarios, **outputs})}

    def value(self, design: Design, scenarios: Columns) -> np.ndarray:
        return self.outputs_and_value(design, scenarios)["value"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Problem(Readable):
    """Everything that a `Study` needs, and the true answer. The functions here build one.

    Attributes:
        name: The name of the function that built it, or its name in `rough`.
        space: The design variables.
        environment: The scenarios.
        risk: The risk measure.
        direction: "maximize" or "minimize".
        noise_sd: The standard deviation of the noise on the simulator's value; where the noise
            grows with the value, as a share of it. With `formulas`, as a share of each output.
        best_design: The design with the best risk among those that meet the constraints.
        constraints: Its `Limit`s and `LinearConstraint`s, if any.
        formulas: For `Study`, where the simulator returns outputs that the value is a formula of.
        output_ranges: For `Study`: what those outputs can be.
    """

    name: str
    space: Mapping[str, Variable] = field(repr=False)
    environment: Environment = field(repr=False)
    risk: RiskMeasure
    direction: Literal["maximize", "minimize"]
    noise_sd: float = 0.0
    best_design: Design
    constraints: tuple[Limit | LinearConstraint, ...] = field(default=(), repr=False)
    formulas: Mapping[str, str] = field(default_factory=dict, repr=False)
    output_ranges: Ranges = field(default_factory=dict, repr=False)
    # One design in many scenarios, without noise: an array, or with limits a dict of arrays.
    _function: Callable[[Design, Columns], np.ndarray | Columns] = field(repr=False)
    _add_noise: Callable[[float, float, np.random.Generator], float] = field(
        default=_gaussian, repr=False
    )
    _split: Split | None = field(default=None, repr=False)

    @cached_property
    def optimum(self) -> float:
        """The risk of `best_design`."""
        return self.risk_of(self.best_design)

    def simulator(self, seed: int = 0) -> Callable[[Design, Mapping[str, Any]], Any]:
        """A `simulate(design, scenario)` for `Study.optimize`.

        It returns a number or, if the problem has limits, a dict with "value" and each
        limited output. With `formulas`, it returns a dict of the outputs that they name. The seed
        fixes the sequence of noise, so copies of one simulator that are sent to other processes
        repeat each other's noise.
        """
        generator = np.random.default_rng(whole_number("seed", seed, minimum=0))

        def simulate(design: Design, scenario: Mapping[str, Any]) -> Any:
            columns = {name: np.array([value]) for name, value in scenario.items()}
            outputs = {k: float(v[0]) for k, v in self._outputs(design, columns).items()}
            if self.formulas:
                del outputs["value"]
                return {k: self._add_noise(v, self.noise_sd, generator) for k, v in outputs.items()}
            outputs["value"] = self._add_noise(outputs["value"], self.noise_sd, generator)
            return outputs if self._limits else outputs["value"]

        return simulate

    def risk_of(self, design: Design, *, output: str = "value") -> float:
        """The true risk of a design: without noise, over all scenarios or whole distributions.

        Args:
            design: A value for each variable.
            output: "value", or the name of a limit, for its risk on its own bad side.
        """
        one_of("output", output, ["value", *self._limits])
        risk, high_is_bad = self.risk, self.direction == "minimize"
        if limit := self._limits.get(output):
            risk, high_is_bad = limit.risk or risk, limit.upper is not None
        sign = -1 if high_is_bad else 1
        outcomes = self._outputs(design, self._columns)[output]
        return sign * float(risk(sign * outcomes, self.environment.weights))

    def failure_rate(self, design: Design, *, output: str) -> float:
        """The true probability that the limited `output` lies beyond its bounds."""
        (lower, upper), outcomes = self._bounds(output), self._outputs(design, self._columns)
        fails = (outcomes[output] < lower) | (outcomes[output] > upper)
        return float(self.environment.weights.numpy() @ fails)

    def regret(self, design: Design) -> float:
        """How much worse than `optimum` the true risk is. Breaking a limit can make it negative."""
        shortfall = self.optimum - self.risk_of(design)
        return shortfall if self.direction == "maximize" else -shortfall

    def is_feasible(self, design: Design) -> bool:
        """Whether the design truly meets every constraint."""
        design = self._checked(design)
        for constraint in self.constraints:
            if isinstance(constraint, Limit):
                amount, slack = self.risk_of(design, output=constraint.name), 0.0
            else:
                terms = constraint.coefficients.items()
                amount, slack = sum(factor * design[name] for name, factor in terms), _SLACK
            if constraint.lower is not None and amount < constraint.lower - slack:
                return False
            if constraint.upper is not None and amount > constraint.upper + slack:
                return False
        return True

    def _checked(self, design: Design) -> Design:
        return CodedSpace(self.space).checked(design)

    def _bounds(self, output: str) -> tuple[float, float]:
        if not self._limits:
            raise ValueError(f"{self.name} has no limits, so nothing can fail; use risk_of.")
        limit = self._limits[one_of("output", output, self._limits)]
        return (
            -np.inf if limit.lower is None else limit.lower,
            np.inf if limit.upper is None else limit.upper,
        )

    def _outputs(self, design: Design, columns: Columns) -> Columns:
        outputs = self._function(self._checked(design), columns)
        return outputs if isinstance(outputs, Mapping) else {"value": outputs}

    @cached_property
    def _limits(self) -> dict[str, Limit]:
        return {limit.name: limit for limit in self.constraints if isinstance(limit, Limit)}

    @cached_property
    def _columns(self) -> Columns:
        rows = [self.environment.scenario(i) for i in range(len(self.environment.weights))]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def grid(
    axes: Mapping[str, Any], *, weight: Callable[[Columns], np.ndarray] | None = None
) -> Environment:
    """Every combination of the axes' values; equally likely unless `weight` is given."""
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    columns = {name: values.ravel() for name, values in zip(axes, mesh, strict=True)}
    if weight is None:
        return Environment.from_table(columns)
    return Environment.from_table({**columns, "weight": weight(columns)}, weights="weight")


def sobol_rows(ranges: Mapping[str, tuple[float, float]], *, size: int, seed: int) -> Environment:
    """Equally likely scenarios, spread over the ranges by scrambled Sobol."""
    points = scipy.stats.qmc.scale(
        _sobol(len(ranges), size, seed), *zip(*ranges.values(), strict=True)
    )
    return Environment.from_table(dict(zip(ranges, points.T, strict=True)))


def normal_rows(normals: Mapping[str, tuple[float, float]], *, size: int, seed: int) -> Environment:
    """Equally likely scenarios, spread over normal distributions given by their mean and sd."""
    means, sds = np.transpose(list(normals.values()))
    points = means + sds * scipy.special.ndtri(_sobol(len(normals), size, seed))
    return Environment.from_table(dict(zip(normals, points.T, strict=True)))


def _sobol(dimensions: int, size: int, seed: int) -> np.ndarray:
    # Not `rng=`, which scrambles differently: the best designs belong to these very points.
    return scipy.stats.qmc.Sobol(dimensions, seed=seed).random(size)


def gaussian_weights(*, centre: float, width: float) -> Callable[[Columns], np.ndarray]:
    """Weights in proportion to exp(-|w - centre|² / width²)."""
    return lambda columns: np.exp(-sum((w - centre) ** 2 for w in columns.values()) / width**2)


def normal_quantiles(count: int) -> np.ndarray:
    """A standard normal as equally likely values: the middles of `count` slices."""
    return scipy.special.ndtri((np.arange(count) + 0.5) / count)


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

    weight = None if bell_width is None else gaussian_weights(centre=0.5, width=bell_width)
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


def lognormal(value: float, sd: float, generator: np.random.Generator) -> float:
    """Skewed noise in proportion to the value, with a mean of 1 and a relative size of `sd`."""
    variance = np.log1p(sd**2)
    return value * generator.lognormal(-variance / 2, np.sqrt(variance))
