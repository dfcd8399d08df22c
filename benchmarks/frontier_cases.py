"""Problems with several objectives, and their true risks and frontiers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from botorch.utils.multi_objective import is_non_dominated
from botorch.utils.multi_objective.box_decompositions import DominatedPartitioning
from scipy.spatial import KDTree
from scipy.stats import beta, norm, qmc

import riskbo as rb
from riskbo.problems._rough import TUBE_SPACE, TUBE_TOLERANCE_SD, tube_loads, tube_response

TRUE_OFFSETS = 128  # in each scenario


@dataclass(frozen=True)
class Case:
    """`response` takes each variable and scenario column by name, as arrays that broadcast."""

    space: dict
    environment: rb.Environment | None
    objectives: list
    response: Callable
    limits: list = field(default_factory=list)
    formulas: tuple = ()

    def study(self, seed, **changes):
        settings = {
            "objectives": self.objectives,
            "constraints": self.limits,
            "formulas": {name: self._formula(name) for name in self.formulas},
        }
        return rb.Study(self.space, self.environment, seed=seed, **settings | changes)

    def simulate(self, design, scenario):
        outputs = self.response(**design, **scenario)
        return {name: float(v) for name, v in outputs.items() if name not in self.formulas}

    def truth(self, designs, offsets=TRUE_OFFSETS):
        """For `n x d` designs: their `n x k` risks with higher better, and their least margins.

        A margin is a share of its bound. Every scenario meets every one of `offsets` sets of them.
        """
        size = max(1, 4096 // offsets)
        parts = [self._truth(designs[i : i + size], offsets) for i in range(0, len(designs), size)]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def frontier(self):
        """The true risks on it: from a grid, refined round the leaders, most in gaps."""
        low, high = np.array([[v.low, v.high] for v in self.space.values()]).T
        d, rng = len(low), np.random.default_rng(0)
        axes = np.meshgrid(*[np.linspace(0, 1, round(8000 ** (1 / d)))] * d)
        points, found = np.stack(axes, -1).reshape(-1, d), np.empty((0, len(self.objectives)))
        leaders = points[:0]
        for radius in 0.04, 0.02, 0.02, 0.01, 0.01, 0.005, 0.005, 0.002, 0.001, 0:
            risks, margins = self.truth(low + points * (high - low))
            found = np.concatenate([found, risks[margins >= 0]])
            leaders = np.concatenate([leaders, points[margins >= 0]])
            best = is_non_dominated(torch.from_numpy(found)).numpy()
            found, leaders = found[best], leaders[best]
            scaled = found / np.ptp(found, axis=0)
            gaps = KDTree(scaled).query(scaled, [4])[0][:, 0]
            centres = rng.choice(leaders, 1500, p=gaps / gaps.sum())
            points = (centres + rng.normal(0, radius, centres.shape)).clip(0, 1)
        return found

    def _truth(self, designs, offsets):
        columns = {} if self.environment is None else self.environment.to_frame()
        scenarios = {name: columns[name].to_numpy()[:, None] for name in columns}
        nominal = {name: designs[:, i, None, None] for i, name in enumerate(self.space)}
        levels = qmc.Sobol(len(self.space), rng=1).random(offsets).T
        built = {
            name: nominal[name] + (0 if v.tolerance is None else v.tolerance.ppf(level))
            for (name, v), level in zip(self.space.items(), levels, strict=True)
        }
        outputs = self.response(**built, **scenarios)
        drawn = self.response(**nominal, **scenarios) if self.formulas else {}
        outputs |= {name: drawn[name] for name in self.formulas}

        def risk(name, sign, measure):
            return measure(sign * outputs[name].reshape(len(designs), -1)).numpy()

        signs = {"maximize": 1, "minimize": -1}
        risks = [risk(o.output, signs[o.direction], o.risk) for o in self.objectives]
        margins = [1 + risk(limit.name, -1, limit.risk) / limit.upper for limit in self.limits]
        return np.stack(risks, -1), np.min([np.ones(len(designs)), *margins], 0)

    def _formula(self, name):
        scenario = self.environment.scenario(0)
        return lambda design: float(self.response(**design, **scenario)[name])


def volume(risks, frontier, reference=None):
    """By default from the true `frontier`'s worst in each objective, less a tenth of its range."""
    if reference is None:
        reference = frontier.min(0) - 0.1 * np.ptp(frontier, axis=0)
    inside = torch.from_numpy(risks[(risks > reference).all(-1)])
    if not len(inside):
        return 0.0
    return float(DominatedPartitioning(torch.from_numpy(reference), inside).compute_hypervolume())


def best_few(risks, frontier, size=20):
    """The `size` rows of most volume, by a greedy choice and exchanges, counted on a grid."""
    if len(risks) <= size:
        return risks
    low, k = frontier.min(0) - 0.1 * np.ptp(frontier, axis=0), risks.shape[1]
    cells = low + qmc.Sobol(k, rng=0).random(2**14) * (frontier.max(0) - low)
    risks = risks[:: -(-len(risks) // 1500)]
    covers = np.all([risks[:, i, None] >= cells[:, i] for i in range(k)], 0)
    chosen = []
    for step in range(4 * size):
        chosen = chosen[step >= size :]
        chosen.append(int(np.count_nonzero(covers[:, ~covers[chosen].any(0)], axis=1).argmax()))
    return risks[chosen]


def fixed_rows(distributions, size=64):
    """A fixed list of scenarios, since the true frontiers are worked out over these very rows."""
    drawn = rb.Environment.from_distributions(distributions, size=size)
    return rb.Environment.from_table(drawn.to_frame())


def _objective(name, direction, risk, output=None):
    return rb.Objective(name, direction=direction, risk=risk, output=output)


def tube():
    """Deflection against a cost that is a formula, under a limit on stress, with tolerances."""
    return Case(
        {
            name: rb.Real(v.low, v.high, tolerance=norm(0, TUBE_TOLERANCE_SD[name]))
            for name, v in TUBE_SPACE.items()
        },
        fixed_rows(tube_loads(), size=32),
        [
            _objective("deflection", "minimize", rb.CVaR(tail=0.1)),
            _objective("cost", "minimize", rb.Mean()),
        ],
        tube_response,
        [rb.Limit("stress", upper=120, risk=rb.VaR(tail=0.05))],
        ("cost",),
    )


def _reactor(*, heat, hours, activity, drift):
    """A to B to C in a batch, with Arrhenius rates. B is the product."""
    kelvin = 273.15 + heat + drift
    first = activity * 0.9 * np.exp(-5000 * (1 / kelvin - 1 / 340))
    second = 0.08 * np.exp(-7500 * (1 / kelvin - 1 / 340))
    product = first / (first - second) * (np.exp(-second * hours) - np.exp(-first * hours))
    return {
        "yield": product,
        "rate": product / (hours + 1),
        "waste": 1 - product - np.exp(-first * hours),
    }


def reactor():
    """Yield against output per hour, under a limit on the by-product that binds at the hot end."""
    return Case(
        {"heat": rb.Real(40, 100), "hours": rb.Real(0.2, 8)},
        fixed_rows({"activity": beta(5, 2, 0.3), "drift": norm(0, 3)}, 32),
        [
            _objective("yield", "maximize", rb.CVaR(tail=0.1)),
            _objective("rate", "maximize", rb.Mean()),
        ],
        _reactor,
        [rb.Limit("waste", upper=0.2, risk=rb.VaR(tail=0.1))],
    )


def _stall(*, stock, price, demand, sensitivity):
    """A seller who must buy before demand is known, and whose price lowers it."""
    wanted = demand * np.exp(-sensitivity * (price - 8))
    sold = -8 * np.logaddexp(-stock / 8, -wanted / 8)
    return {"profit": price * sold - 4 * stock, "sold": sold}


def stall():
    """Three objectives, of which two share an output."""
    return Case(
        {"stock": rb.Real(20, 200), "price": rb.Real(6, 14)},
        fixed_rows({"demand": norm(100, 25), "sensitivity": norm(0.2, 0.03)}, 32),
        [
            _objective("usual", "maximize", rb.Mean(), "profit"),
            _objective("lean", "maximize", rb.CVaR(tail=0.1), "profit"),
            _objective("sold", "maximize", rb.Mean()),
        ],
        _stall,
    )


def _peaks(**design):
    def peak(height, centre, width):
        squares = sum((x - c) ** 2 for x, c in zip(design.values(), centre, strict=True))
        return height * np.exp(-squares / (2 * width**2))

    return {"value": peak(1.0, (0.25, 0.3, 0.25), 0.1) + peak(0.8, (0.7, 0.65, 0.7), 0.25)}


def peaks():
    """One objective. The narrow peak is higher, but parts that are off by a little fall from it."""
    space = {name: rb.Real(0, 1, tolerance=norm(0, 0.05)) for name in "xyz"}
    return Case(space, None, [_objective("value", "maximize", rb.CVaR(tail=0.1))], _peaks)


def _queues(*, a, b, c, load):
    stages = (a, 1), (b, 1.3), (c, 0.8)
    delay = sum(50 * np.logaddexp(0, 3 * (k * load - v)) + k * load / v for v, k in stages)
    return {"delay": delay, "cost": a + b + c}


def queues():
    """Delay against cost. The frontier's cheap end has a thousand times the other's delay."""
    return Case(
        dict.fromkeys("abc", rb.Real(4, 16)),
        rb.Environment.from_table({"load": np.linspace(5, 8, 32)}),
        [
            _objective("delay", "minimize", rb.CVaR(tail=0.1)),
            _objective("cost", "minimize", rb.Mean()),
        ],
        _queues,
        formulas=("cost",),
    )


CASES = {"tube": tube, "reactor": reactor, "stall": stall}
