"""The posterior density of the hyperparameters, its highest point, and draws from it.

It runs on the host in float64, with its gradient by hand. At these sizes NumPy's lower cost for
each call decides the time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import torch
from linear_operator.utils.errors import NanError, NotPSDError

from riskbo.models._kernel import FactorPairs, Logs, on_host
from riskbo.models._training import Hyperparameters, Training, Warp

_MARGIN = 1e-4  # keeps GPyTorch's raw parameters finite at the ends of their ranges
_IMPOSSIBLE = 1e12

# What bad luck with the numbers raises. Any other error, such as a device's, would recur.
NUMERICAL_ERRORS = (
    *(ArithmeticError, np.linalg.LinAlgError, torch.linalg.LinAlgError),
    *(NanError, NotPSDError),
)
_STEPS_FOR_A_DRAW = 6  # with fewer they stay near the best, and intervals are too narrow
_FIRST_TURN, _WIDEST_TURN = 0.7, 1.5  # radians; a right angle forgets the last point
_ACCEPTED, _ADAPTATION = 0.35, 0.3  # the share of steps to aim for, and how fast


@dataclass(frozen=True)
class _Warped:
    """The results under one warp: `latent` is asinh(`ratio`), standardised."""

    warp: Warp
    ratio: np.ndarray
    latent: np.ndarray
    rate: np.ndarray  # of `latent` by the result, in units of the results' spread


class Evidence:
    """Minus the log posterior density, given the results in units of `spread`."""

    def __init__(self, training: Training) -> None:
        self.training, self.centre, priors = training, training.centre, training.each_prior
        self.widths = np.array([prior.spread for prior in priors])
        self.limits = np.log([[p.low * (1 + _MARGIN), p.high * (1 - _MARGIN)] for p in priors])
        self.y = on_host(training.outcomes)
        self.known = None if training.variances is None else on_host(training.variances)
        self.side = _calm_side(self.y, training.better)
        self.median, self.spread = _location(self.y, self.side)
        self.standard, self.varies = (self.y - self.median) / self.spread, bool(np.ptp(self.y))
        self.quadratic = on_host(training.quadratic(1.0)(training.designs))[:, 0]

        # The covariance is symmetric, so only its lower triangle is kept: an entry to each pair.
        rows, columns = np.tril_indices(len(self.y))
        self.pairs, self.halves = len(self.y) * rows + columns, 1 - (rows == columns) / 2
        self.design = FactorPairs(training.design, training.designs, rows, columns)
        self.scenario = FactorPairs(training.scenario, training.scenarios, rows, columns)

    def value(self, logs: np.ndarray) -> float:
        return self._solve(logs, with_slope=False)[0]

    def with_slope(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        return self._solve(logs, with_slope=True)[:2]

    def fitted(self, logs: np.ndarray) -> Hyperparameters:
        """With the best constant mean, which has a closed form."""
        warped = self._warped(self.training.named(logs)["results"])
        mean = self._solve(logs, with_slope=False)[2]
        return Hyperparameters(mean, tuple(logs.tolist()), warped.warp if warped else None)

    def in_users_units(self, value: float) -> float:
        """So that models of different results can be compared."""
        return value + len(self.y) * math.log(self.spread)

    def _solve(self, logs: np.ndarray, *, with_slope: bool) -> tuple[float, np.ndarray, float]:
        n, named = len(self.y), self.training.named(logs)
        design, design_slopes = self.design(named["design"])
        scenario, scenario_slopes = self.scenario(named["scenario"])
        warped = self._warped(results := named["results"])
        z = (warped.latent if warped else self.y) - results.get("depth", 0.0) * self.quadratic
        noise = np.exp(results["noise"]) if self.known is None else self.known
        if self.known is not None and warped:
            noise = (np.sqrt(self.known) / self.spread * warped.rate) ** 2
        covariance = np.zeros(n * n)
        covariance[self.pairs] = design * scenario
        covariance[:: n + 1] += noise + (self.known is not None) * self.training.least_noise
        factor, failed = torch.linalg.cholesky_ex(torch.from_numpy(covariance).view(n, n))
        if failed:
            return _IMPOSSIBLE, np.zeros_like(logs), 0.0
        sides = torch.from_numpy(np.array([np.ones(n), z]).T)
        weights, solved = torch.cholesky_solve(sides, factor).numpy().T
        mean = float(weights @ z / weights.sum())
        alpha = solved - mean * weights
        scores = (logs - self.centre) / self.widths
        value = (alpha @ (z - mean) + scores @ scores) / 2 + np.log(factor.numpy().diagonal()).sum()
        if warped:
            value -= np.log(warped.rate).sum()
        slope = scores / self.widths
        if not with_slope:
            return float(value), slope, mean

        # Twice the derivative of the value by each entry of the covariance.
        by_entry = torch.cholesky_inverse(factor).numpy().T - alpha[:, None] * alpha
        by_pair, by_noise = by_entry.take(self.pairs) * self.halves, by_entry.diagonal() * noise
        by_results = {"noise": by_noise.sum() / 2, "depth": -alpha @ self.quadratic}
        if warped:  # known noise grows with the warp's rate, which takes from the Jacobian's weight
            jacobian = np.ones(n) if self.known is None else 1 - by_noise
            by_results |= self._warp_slopes(warped, alpha, jacobian)
        found = {
            "design": design_slopes(by_pair * scenario),
            "scenario": scenario_slopes(by_pair * design),
            "results": by_results,
        }
        for owner, places in self.training.places.items():
            for name, place in places.items():
                slope[place] += found[owner][name]
        return float(value), slope, mean

    def _warped(self, logs: Logs) -> _Warped | None:
        if "width" not in logs:
            return None
        offset, width = self.training.origin, math.exp(logs["width"][0])
        if offset is None:
            offset = self.median + self.spread * self.side * float(logs["centre"][0])
        ratio = (self.standard - (offset - self.median) / self.spread) / width
        warped, bend = np.arcsinh(ratio), np.hypot(1, ratio)
        shift = float(warped.sum()) / len(warped)
        warped -= shift
        stretch = math.sqrt(warped @ warped / len(warped)) if self.varies else 1 / (width * bend[0])
        warp = Warp(offset, self.spread * width, shift, float(stretch))
        return _Warped(warp, ratio, warped / stretch, 1 / (width * stretch * bend))

    def _warp_slopes(self, warped: _Warped, alpha: np.ndarray, jacobian: np.ndarray) -> Logs:
        z, ratio, bend = warped.latent, warped.ratio, np.hypot(1, warped.ratio)
        by_asinh = (alpha + z * (jacobian.sum() - alpha @ z) / len(z)) / warped.warp.stretch
        by_ratio = (by_asinh + jacobian * ratio / bend) / bend
        return {
            "centre": -self.varies * self.side * by_ratio.sum() * self.spread / warped.warp.scale,
            "width": self.varies * (jacobian.sum() - by_ratio @ ratio),
        }


def _calm_side(y: np.ndarray, better: float) -> float:
    """Where the warp keeps its resolution: the good side, unless that is the one that blows up."""
    gains = better * (y - np.median(y))
    return -better if gains.max() > -3 * gains.min() > 0 else better


def _location(y: np.ndarray, side: float) -> tuple[float, float]:
    """The median, and a spread that blow-ups away from `side` do not move."""
    median = float(np.median(y))
    gaps = np.abs(y - median)
    if not gaps.any():
        return median, abs(median) or 1.0
    spread = max((side * (y - median)).max(), np.median(gaps))
    # Most results may be one value, to rounding.
    real = gaps[gaps > 1e-12 * abs(median)]
    return median, float(
        spread if spread > 1e-12 * abs(median) else np.median(real if len(real) else gaps[gaps > 0])
    )


def best_fit(
    training: Training, previous: Sequence[float] | None = None, *, afresh: bool = True
) -> tuple[Hyperparameters, float]:
    """Descend from the `previous` logarithms, and if `afresh` from the prior too; keep the best.

    Also returns minus its log posterior density.
    """
    evidence = Evidence(training.only(training.fit_rows))
    starts = [] if previous is None else [np.array(previous)]
    if afresh or not starts:
        starts.append(evidence.centre)
    ends = [
        scipy.optimize.minimize(
            evidence.with_slope,
            np.clip(start, *evidence.limits.T),
            jac=True,
            method="L-BFGS-B",
            bounds=evidence.limits,
            options={"maxiter": 100, "gtol": 0.1, "ftol": 1e-4},
        )
        for start in starts
    ]
    best = min(ends, key=lambda end: end.fun)
    if not np.isfinite(best.fun):
        raise FloatingPointError(f"The marginal likelihood came out as {-best.fun}.")
    return evidence.fitted(best.x), evidence.in_users_units(best.fun)


def drawn_fits(training: Training, best: Hyperparameters, count: int) -> list[Hyperparameters]:
    """Draws from the posterior, by a chain that starts at `best`. Every call gives the same.

    Its steps are Crank-Nicolson's (Cotter et al., 2013), about the normal of the curvature there.
    Only the departure from that normal can reject one, so they stay long in many dimensions.
    """
    evidence, generator = Evidence(training.only(training.fit_rows)), np.random.default_rng(0)
    peak, widths, (low, high) = np.array(best.logs), evidence.widths, evidence.limits.T
    excess, slope = evidence.with_slope(peak)
    moved = [evidence.with_slope(peak + step)[1] for step in np.diag(1e-3 * widths)]
    curvature = (np.array(moved) - slope) * widths / 1e-3  # in units of the priors' widths
    # At the end of a range, it is the slope that keeps the draws near.
    spectrum, basis = np.linalg.eigh((curvature + curvature.T + np.diag(slope * widths) ** 2) / 2)
    # The symmetric root does not depend on the signs that a processor gives the eigenvectors.
    root = widths[:, None] * (basis / np.sqrt(spectrum.clip(min=1))) @ basis.T
    pulls = 2 * (evidence.limits.T - peak) / (root * root).sum(1)

    def split(unfolded: np.ndarray) -> float:
        """A point shares its density with its mirror image past a bound, as the normal would."""
        return np.logaddexp(0, pulls * (unfolded - evidence.limits.T)).sum()

    excess += split(peak)
    logs, normal, turn, chain = peak, np.zeros_like(peak), _FIRST_TURN, []
    for _ in range(count * _STEPS_FOR_A_DRAW):
        turned = math.cos(turn) * normal + math.sin(turn) * generator.normal(size=len(peak))
        unfolded = peak + root @ turned
        tried = (2 * unfolded.clip(low, high) - unfolded).clip(low, high)
        new = evidence.value(tried) + split(unfolded) - turned @ turned / 2
        if is_accepted := bool(new < excess + generator.exponential()):
            logs, normal, excess = tried, turned, new
        turn = min(turn * math.exp(_ADAPTATION * (is_accepted - _ACCEPTED)), _WIDEST_TURN)
        chain.append(logs)
    # Evenly through the noise's quantiles, or one rare draw of it could decide an interval.
    if noise := training.places["results"].get("noise"):
        chain.sort(key=lambda logs: logs[noise.start])
    return list(map(evidence.fitted, chain[_STEPS_FOR_A_DRAW // 2 :: _STEPS_FOR_A_DRAW]))
