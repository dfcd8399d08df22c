"""Problems whose conditions are distributions, and whose answers lie far in the tail.

Each gives the chance that an output exceeds a level: in closed form for some of its conditions, and
by Gaussian quadrature over the others. The true risks thus owe nothing to how a study integrates.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from riskbo._checks import one_of
from riskbo.environment import Environment
from riskbo.problems._problem import Columns, Design, Problem, lognormal
from riskbo.risk import CVaR, Mean, VaR
from riskbo.study import Limit, Real

Exceedance = Callable[[Design, float], float]

# What one standard deviation of each of a unit transistor's eight mismatches shifts, in mV.
_MISMATCH_MV = {"down": 30, "access": 22, "up": 12}
_MISMATCH_SHARES = (1, 0.6, 0.3, 0.1, 0.05, 0.02, 0.01, 0.01)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PopulationProblem(Problem):
    """A problem to minimise, whose risks are of its distributions and not of its listed rows."""

    _exceedances: Mapping[str, Exceedance] = field(repr=False)

    def risk_of(self, design: Design, *, output: str = "value") -> float:
        if one_of("output", output, ["value", *self._limits]) in self.formulas:
            return super().risk_of(design, output=output)  # a cost, the same in all conditions
        risk = (output in self._limits and self._limits[output].risk) or self.risk
        if not isinstance(risk, VaR | CVaR):
            raise ValueError(f"The true {risk!r} of {self.name} is not known; use VaR or CVaR.")
        design, chance = self._checked(design), self._exceedances[output]
        quantile = math.exp(
            scipy.optimize.brentq(lambda log: chance(design, math.exp(log)) - risk.tail, -10, 10)
        )
        if isinstance(risk, VaR):
            return quantile
        excess, _ = scipy.integrate.quad(lambda level: chance(design, level), quantile, math.inf)
        return quantile + excess / risk.tail

    def failure_rate(self, design: Design, *, output: str) -> float:
        (lower, upper), design = self._bounds(output), self._checked(design)
        chance = self._exceedances[output]
        return chance(design, upper) + (1 - chance(design, lower) if lower > 0 else 0)


def dryer() -> Problem:
    """The heat with the least loss on the worst 2% of lots, whose moisture has a long tail."""
    moisture = scipy.stats.expon(8, 2)

    def exceedance(design: Design, level: float) -> float:
        ideal, reach = design["heat"] / 5, math.sqrt(2 * max(level - 5, 0))
        return float(moisture.cdf(ideal - reach) + moisture.sf(ideal + reach))

    return PopulationProblem(
        name="dryer",
        space={"heat": Real(30, 90)},
        environment=Environment.from_distributions({"moisture": moisture}),
        risk=CVaR(tail=0.02),
        direction="minimize",
        best_design={"heat": 64.027017},
        _function=lambda design, lots: 5 + (design["heat"] - 5 * lots["moisture"]) ** 2 / 50,
        _exceedances={"value": exceedance},
    )


def cantilever() -> Problem:
    """The least section of a beam whose stress and deflection each hold to three sigma.

    It is the problem of Wu et al. (2001), in inches and pounds. The outputs "stress" and "bend"
    are shares of what is allowed.
    """
    normals = {
        "strength": (40_000, 2000),
        "modulus": (2.9e7, 1.45e6),
        "side": (500, 100),
        "down": (1000, 100),
    }

    def demands(design: Design, loads: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The least strength, and the least modulus, that the loads call for."""
        width, thickness = design["width"], design["thickness"]
        side, down, area = loads["side"] / width, loads["down"] / thickness, width * thickness
        deflection = 4e6 * np.hypot(side / width, down / thickness) / area
        return 600 * (side + down) / area, deflection / 2.2535

    def outputs(design: Design, beams: Columns) -> Columns:
        strength, modulus = demands(design, beams)
        return {"stress": strength / beams["strength"], "bend": modulus / beams["modulus"]}

    loads, weights = _normal_quadrature({name: normals[name] for name in ("side", "down")}, 80)

    def exceedance(place: int, material: str) -> Exceedance:
        law = scipy.stats.norm(*normals[material])
        return lambda design, level: float(weights @ law.cdf(demands(design, loads)[place] / level))

    return _least_cost(
        "cantilever",
        space={"width": Real(1, 4), "thickness": Real(1, 4)},
        environment=_normal_environment(normals),
        cost=("width * thickness", lambda design: design["width"] * design["thickness"]),
        outputs=outputs,
        exceedances={"stress": exceedance(0, "strength"), "bend": exceedance(1, "modulus")},
        tail=0.00135,
        best_design={"width": 2.452102, "thickness": 3.8824904},
    )


def short_column() -> Problem:
    """The least section of a column that bears a correlated force and moment, to 2.5 sigma.

    It is the problem of Kuschel and Rackwitz (1997). The column yields where "usage" passes 1.
    """
    force, moment = scipy.stats.norm(500, 100), scipy.stats.norm(2000, 400)
    strength, correlation = scipy.stats.lognorm(0.09975, scale=4.9752), 0.5

    def stresses(design: Design, loads: Columns) -> tuple[np.ndarray, np.ndarray]:
        area = design["width"] * design["depth"]
        return 4 * loads["moment"] / (area * design["depth"]), loads["force"] / area

    def outputs(design: Design, columns: Columns) -> Columns:
        bending, axial = stresses(design, columns)
        return {"usage": bending / columns["strength"] + (axial / columns["strength"]) ** 2}

    scores, weights = _normal_quadrature({"shared": (0, 1), "own": (0, 1)}, 80)
    moment_score = correlation * scores["shared"] + (1 - correlation**2) ** 0.5 * scores["own"]
    loads = {
        "force": force.mean() + force.std() * scores["shared"],
        "moment": moment.mean() + moment.std() * moment_score,
    }

    def exceedance(design: Design, level: float) -> float:
        bending, axial = stresses(design, loads)
        least_strength = (bending + np.sqrt(bending**2 + 4 * level * axial**2)) / (2 * level)
        return float(weights @ strength.cdf(least_strength))

    return _least_cost(
        "short_column",
        space={"width": Real(5, 15), "depth": Real(15, 25)},
        environment=Environment.from_distributions(
            {"force": force, "moment": moment, "strength": strength},
            correlation={("force", "moment"): correlation},
        ),
        cost=("width * depth", lambda design: design["width"] * design["depth"]),
        outputs=outputs,
        exceedances={"usage": exceedance},
        tail=0.00621,
        best_design={"width": 8.6481192, "depth": 25.0},
    )


def oscillator() -> Problem:
    """A mass on two springs, which a pulse may swing past its travel once in 10,000 times.

    It follows Echard et al. (2011). Each of the six conditions is a factor whose mean is 1.
    """
    spreads = {"mass": 0.05, "first": 0.1, "second": 0.1, "give": 0.1, "push": 0.2, "lasts": 0.2}
    normals = {name: (1, spread) for name, spread in spreads.items()}

    def nominal_usage(design: Design, parts: Columns) -> np.ndarray:
        """The usage where the factors `push` and `give` are 1."""
        stiffness = design["spring"] * parts["first"] + 0.1 * parts["second"]
        half_phase = parts["lasts"] / 2 * np.sqrt(stiffness / parts["mass"])
        return np.abs(2 * np.sin(half_phase) / stiffness) / (3 * design["travel"])

    def outputs(design: Design, parts: Columns) -> Columns:
        return {"usage": nominal_usage(design, parts) * np.abs(parts["push"]) / parts["give"]}

    others = {name: normals[name] for name in ("mass", "first", "second", "lasts")}
    parts, weights = _normal_quadrature(others, 14)

    def exceedance(design: Design, level: float) -> float:
        # ±push × usage − level × give is normal, and above 0 where the level is passed.
        usage = nominal_usage(design, parts)
        sd = np.hypot(usage * spreads["push"], level * spreads["give"])
        return float(sum(weights @ scipy.special.ndtr((s * usage - level) / sd) for s in (1, -1)))

    return _least_cost(
        "oscillator",
        space={"spring": Real(0.5, 6), "travel": Real(0.3, 1.2)},
        environment=_normal_environment(normals),
        cost=("spring + 10 * travel", lambda design: design["spring"] + 10 * design["travel"]),
        outputs=outputs,
        exceedances={"usage": exceedance},
        tail=1e-4,
        best_design={"spring": 2.8189786, "travel": 0.4154062},
    )


def bit_cell() -> Problem:
    """The smallest memory cell that a read upsets only beyond 4.5 sigma. It is made up.

    Each of three transistors has eight mismatches, which shrink with the root of its size.
    """

    def sensitivities(design: Design) -> dict[str, float]:
        return {
            f"{transistor}{place}": millivolts * share / design[transistor] ** 0.5
            for transistor, millivolts in _MISMATCH_MV.items()
            for place, share in enumerate(_MISMATCH_SHARES)
        }

    def read_mv(design: Design) -> float:
        return 40 * design["access"] / design["down"] + 10 * design["up"]

    def outputs(design: Design, cells: Columns) -> Columns:
        shift = sum(slope * cells[name] for name, slope in sensitivities(design).items())
        return {"upset": np.asarray(read_mv(design) + shift * (1 + shift / 900)) / 210}

    def exceedance(design: Design, level: float) -> float:
        # The shift is normal, and the level is passed outside the roots of a quadratic in it.
        reach = max(450**2 + 900 * (210 * level - read_mv(design)), 0) ** 0.5
        sd = math.hypot(*sensitivities(design).values())
        return float(scipy.special.ndtr((np.array([450, -450]) - reach) / sd).sum())

    best_design = {"down": 2.918406, "access": 1.3595388, "up": 1.0}
    return _least_cost(
        "bit_cell",
        space={"down": Real(1, 6), "access": Real(1, 4), "up": Real(1, 4)},
        environment=_normal_environment(dict.fromkeys(sensitivities(best_design), (0, 1))),
        cost=("down + access + up", lambda design: sum(design.values())),
        outputs=outputs,
        exceedances={"upset": exceedance},
        tail=3.4e-6,
        best_design=best_design,
    )


def four_ways() -> Problem:
    """Four separate ways to fail, of which "usage" shows only the worst (after Waarts, 2000)."""

    def outputs(design: Design, loads: Columns) -> Columns:
        along, across = np.abs([loads["a"] + loads["b"], loads["a"] - loads["b"]]) / math.sqrt(2)
        lengthwise = (along - 0.2 * across**2) / design["length"]
        return {"usage": np.maximum(lengthwise, across / design["breadth"])}

    def exceedance(design: Design, level: float) -> float:
        # The loads along and across are independent standard normals.
        normal, edge = scipy.stats.norm, level * design["breadth"]
        lengthwise, _ = scipy.integrate.fixed_quad(
            lambda across: normal.pdf(across) * normal.sf(level * design["length"] + across**2 / 5),
            a=0,
            b=min(edge, 10),
            n=40,
        )
        return float(2 * normal.sf(edge) + 4 * lengthwise)

    return _least_cost(
        "four_ways",
        space={"length": Real(2, 5), "breadth": Real(2, 5)},
        environment=_normal_environment({"a": (0, 1), "b": (0, 1)}),
        cost=("length + breadth", lambda design: sum(design.values())),
        outputs=outputs,
        exceedances={"usage": exceedance},
        tail=0.002,
        best_design={"length": 3.1622715, "breadth": 3.2923531},
    )


def _least_cost(
    name: str,
    *,
    cost: tuple[str, Callable[[Design], float]],
    outputs: Callable[[Design, Columns], Columns],
    exceedances: Mapping[str, Exceedance],
    tail: float,
    **fields: Any,
) -> Problem:
    """Minimise a cost, given as text and as code, with each output over 1 in at most `tail`."""
    formula, price = cost

    def with_cost(design: Design, scenarios: Columns) -> Columns:
        found = outputs(design, scenarios)
        return {**found, "value": np.full_like(next(iter(found.values())), price(design))}

    return PopulationProblem(
        name=name,
        risk=Mean(),
        direction="minimize",
        formulas={"value": formula},
        constraints=tuple(Limit(each, upper=1, risk=VaR(tail=tail)) for each in exceedances),
        _function=with_cost,
        _add_noise=lognormal,
        _exceedances=exceedances,
        **fields,
    )


def _normal_environment(normals: Mapping[str, tuple[float, float]]) -> Environment:
    return Environment.from_distributions({k: scipy.stats.norm(*v) for k, v in normals.items()})


def _normal_quadrature(
    normals: Mapping[str, tuple[float, float]], order: int
) -> tuple[Columns, np.ndarray]:
    """Gauss-Hermite points and weights for independent normals, each given by its mean and sd."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    places = np.indices([order] * len(normals)).reshape(len(normals), -1)
    points = {
        name: mean + sd * nodes[row]
        for (name, (mean, sd)), row in zip(normals.items(), places, strict=True)
    }
    return points, (weights / weights.sum())[places].prod(axis=0)
