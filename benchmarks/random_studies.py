"""Small random studies with known answers, which look for answers that are sure and wrong."""

import itertools
import warnings
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from scipy.stats import qmc

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.tables import table

SHAPES = (
    *("smooth", "flat in the scenario", "kinked", "stepped", "blowing up"),
    *("zero outside a window", "rough", "noisy", "counts", "with outages"),
)
FEATURES = "none", "limit", "formula", "range", "grid", "target_gap", "related", "whole runs"
RISKS = rb.Mean(), rb.CVaR(tail=0.25), rb.VaR(tail=0.3), rb.WorstCase()
MATERIAL = 0.05  # of the risk's range over the designs: a smaller error is not counted as wrong
ABSURD = 10  # such ranges
_ROUNDING = 1e-9
_STEPS = 8  # of each variable of a grid


class RandomStudy:
    """A problem and a way to run it, all drawn from the seed. Its `loss` is to be low."""

    def __init__(self, seed):
        self.seed, rng = seed, np.random.default_rng([seed, 1])
        self.shape = SHAPES[seed % len(SHAPES)]
        self.feature, self.risk = str(rng.choice(FEATURES)), RISKS[rng.integers(len(RISKS))]
        d, m = rng.choice([1, 2, 3], p=[0.45, 0.4, 0.15]), rng.choice([3, 5, 8, 12, 20])
        self.names, self.w = ["x", "y", "z"][:d], np.sort(rng.random(m))
        self.is_described, self.is_validated = rng.random(2) < [0.8, 0.4]
        self.budget, self.batch = int(8 * d + rng.integers(8, 25)), int(rng.choice([1, 2, 3, 4]))
        self.sign, self.scale = rng.choice([-1, 1]), 10 ** rng.uniform(-3, 4)
        self.offset = self.scale * rng.choice([0, rng.uniform(-20, 20)])
        if self.shape == "counts":
            self.sign, self.scale, self.offset = 1, 1, 0
        if self.feature == "whole runs" and self.shape in ("noisy", "counts"):
            self.risk = rb.Mean()  # the tail of a whole run includes its noise, and `loss` has none

        self.centre, self.steepness = rng.uniform(-0.1, 1.1, d), rng.uniform(0.5, 3, d)
        self.drift, self.lift = rng.normal(0, 0.3, d), rng.uniform(0, 0.5)
        self.wave, self.ripple = rng.normal(0, 5, d), rng.choice([0, rng.uniform(0, 0.2)])
        self.quirks, self.noise = rng.normal(size=m), rng.uniform(0.02, 0.2)
        self.radius, self.is_variant = rng.uniform(0.1, 0.3) * d**0.5, rng.random() < 0.5
        start = rng.choice([0, rng.integers(self.budget - 5)])
        self.outage = range(start, start + rng.integers(2, 6) * (self.shape == "with outages"))
        self.slope, self.share_allowed = rng.normal(size=d), rng.uniform(0.3, 0.8)
        self._rng, self._calls = rng, itertools.count()

    def loss(self, X):
        """Its mean over the noise, for `n x d` designs in the m scenarios: `n x m`."""
        shape, w = self.shape, self.w
        if shape == "flat in the scenario":
            w = np.full_like(w, 0.5)
        gaps = X[:, None] - self.centre - self.drift * (w[:, None] - 0.5)
        rest = self.ripple * (1 + np.sin(X @ self.wave))[:, None] + self.lift * w
        smooth = gaps**2 @ self.steepness + rest
        if shape == "flat in the scenario" and self.is_variant:
            return (X @ self.steepness)[:, None] + 0 * w
        if shape == "kinked":
            return np.maximum(gaps, -0.3 * gaps) @ self.steepness + rest
        if shape == "stepped" and self.is_variant:
            return smooth + 3 * (gaps @ self.slope > 0.1)
        if shape == "stepped":
            return np.floor(8 * smooth) / 8
        if shape == "blowing up":
            return np.exp(4 * smooth / len(self.names))
        if shape == "zero outside a window":
            squares = ((X - self.centre.clip(0.1, 0.9)) ** 2).sum(-1, keepdims=True)
            return np.minimum(squares / self.radius**2 - 1, 0) * (1 - self.lift * w)
        if shape == "rough":
            jitter = np.sin(40 * (X @ self.wave)[:, None] + 9 * self.quirks)
            return smooth + self.noise * (self.quirks + jitter)
        if shape == "counts":
            return 1 - 0.9 * np.exp(-smooth) if self.is_variant else 0.5 + 8 * smooth
        return smooth

    def load(self, X):
        """The output that a limit bounds."""
        return np.exp(0.5 * X @ self.slope)[:, None] * (1 + self.w)

    def value(self, loss):
        return self.offset + self.sign * self.scale * loss

    def risk_of(self, outcomes):
        """Of an outcome that is to be low."""
        return -self.risk(torch.from_numpy(-outcomes)).numpy()

    @cached_property
    def designs(self):
        """Enough to find the best, and the range of the risk."""
        points = qmc.Sobol(len(self.names), rng=0).random(4096)
        points = np.concatenate([points, points.round()[:16]])
        return (points * _STEPS).round() / _STEPS if self.feature == "grid" else points

    @cached_property
    def cap(self):
        loads = self.risk_of(self.load(self.designs))
        return float(np.quantile(loads, self.share_allowed)) if self.feature == "limit" else np.inf

    def simulate(self, design, scenario):
        if next(self._calls) in self.outage:
            raise OSError("the licence server is down")
        X, rows = self.point(design), np.asarray(scenario["lot"]).astype(int)
        loss = self.loss(X)[0, rows]
        if self.shape == "noisy":
            loss = self._rng.normal(loss, self.noise)
        elif self.shape == "counts":
            loss = self._rng.binomial(1, loss) if self.is_variant else self._rng.poisson(loss)
        if self.feature == "formula":
            return {"loss": loss}
        return {"value": self.value(loss), "load": self.load(X)[0, rows]}

    def point(self, design):
        return np.array([[design[name] for name in self.names]])

    def design(self, point):
        return dict(zip(self.names, point.tolist(), strict=True))

    def study(self):
        options = {"direction": "minimize" if self.sign > 0 else "maximize", "risk": self.risk}
        if self.feature == "limit":
            options["constraints"] = [rb.Limit("load", upper=self.cap)]
        elif self.feature == "formula":
            options["formulas"] = {"value": f"{self.offset} + {self.sign * self.scale} * loss"}
        elif self.feature == "range":
            least = self.value(min(self.loss(self.designs).min() - 0.01, 0))
            options["output_ranges"] = {"value": (least, None)[:: self.sign]}
        scenarios = {"lot": range(len(self.w)), "w": self.w}
        study = rb.Study(
            dict.fromkeys(
                self.names, rb.Real(0, 1, step=1 / _STEPS if self.feature == "grid" else None)
            ),
            rb.Environment.from_table(scenarios, features=["w"] * bool(self.is_described)),
            all_scenarios=self.feature == "whole runs",
            seed=self.seed,
            **options,
        )
        if self.feature == "related":
            study.add(self._last_years(), related=True)
        return study

    def _last_years(self):
        """Results of the same problem, slightly moved and on another scale."""
        X, rows = self.designs[:40], np.arange(40) % len(self.w)
        loss = 0.2 + 1.3 * self.loss(X + 0.05)[range(40), rows]
        columns = {"lot": rows, "w": self.w[rows], "value": self.value(loss)}
        return pd.DataFrame(X, columns=self.names).assign(**columns)


def run(problem, method, seed):
    case = RandomStudy(seed)
    risks = case.risk_of(case.loss(case.designs))
    unit = np.ptp(risks) * case.scale
    with warnings.catch_warnings(action="ignore"):  # of small budgets and of repeats
        study = case.study()
        target = 0.02 * unit if case.feature == "target_gap" else None
        study.optimize(
            case.simulate, case.budget, batch_size=case.batch, target_gap=target, progress=False
        )
        check = study.validate(case.simulate, progress=False) if case.is_validated else None
        best = study.recommend()
        risks[case.risk_of(case.load(case.designs)) > case.cap] = np.inf
        true_best = study.assess(case.design(case.designs[risks.argmin()]))
        is_overruled = False
        if check is not None and case.shape not in ("noisy", "counts"):
            said = best if best.design == check.design else study.assess(check.design)
            is_overruled = _miss(said.interval, check.value) > _ROUNDING * unit

    X = case.point(best.design)
    loss, loads = case.risk_of(case.loss(X))[0], case.risk_of(case.load(X))[0]
    miss = _miss(best.interval, case.value(loss)) / unit
    past_gap = ((loss - risks.min()) * case.scale - best.gap) / unit
    past_limit = (loads - case.cap) / np.ptp(case.risk_of(case.load(case.designs)))
    is_right = max(miss, past_gap, past_limit if best.feasible else 0) <= MATERIAL
    hope = max(case.sign * end for end in best.interval) - case.sign * true_best.value
    widths = np.ptp(best.interval), np.ptp(true_best.interval), best.gap
    has_scale = study.to_frame()["value"].nunique() > 1  # or else the gap is infinite, on purpose
    return {
        "shape": case.shape,
        "feature": case.feature,
        "holds": miss <= _ROUNDING,
        "right": is_right,
        "doubted": bool(best.doubts),
        "overruled": is_overruled,
        "absurd": has_scale and max(widths) > ABSURD * unit,
        "inconsistent": true_best.feasible and hope > best.gap + _ROUNDING * unit,
        "miss": round(miss, 4),
        "past_gap": round(max(past_gap, 0), 4),
        "width": round(widths[0] / unit, 4),
        "regret": round((loss - risks.min()) * case.scale / unit, 4),
    }


def _miss(interval, truth):
    return max(interval[0] - truth, truth - interval[1], 0)


def summary(runs):
    columns = {
        "Studies": len,
        "Interval holds": lambda some: f"{some.holds.mean():.1%}",
        "Confidently wrong": lambda some: (~some.right & ~some.doubted).sum(),
        "Right, with a doubt": lambda some: f"{some.doubted[some.right].mean():.0%}",
        "Overrules a measurement": lambda some: some.overruled.sum(),
        "Absurdly wide": lambda some: some.absurd.sum(),
        "Rates a design past the gap": lambda some: some.inconsistent.sum(),
    }
    groups = [*runs.groupby("shape", sort=False), ("**all**", runs)]
    rows = [[shape, *(cell(some) for cell in columns.values())] for shape, some in groups]
    return table(["Shape", *columns], rows)


SUITES = {
    "answers": Suite(
        run=run,
        seeds=range(2000, 3000),
        table=summary,
        score=lambda runs: float((~runs.right & ~runs.doubted).mean()),
    )
}
