"""The posterior density of the hyperparameters, with its gradient by hand.

It runs on the host in float64. At these sizes NumPy's lower cost for each call decides the time.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from riskbo.models._training import Hyperparameters, Training
from riskbo.models._warp import Warp

_MARGIN = 1e-4  # keeps GPyTorch's raw parameters finite at the ends of their ranges
_IMPOSSIBLE = 1e12


def on_host(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()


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
        self.training, self.places, self.centre = training, training.places, training.centre
        priors = [prior for group in training.priors.values() for prior in group]
        self.widths = np.array([prior.spread for prior in priors])
        self.limits = np.log([[p.low * (1 + _MARGIN), p.high * (1 - _MARGIN)] for p in priors])
        self.y = on_host(training.outcomes)
        self.known = None if training.variances is None else on_host(training.variances)
        self.side = _calm_side(self.y, training.better)
        self.median, self.spread = _location(self.y, self.side)

        # The covariance is symmetric, so only its lower triangle is kept: an entry to each pair.
        n, metric = len(self.y), training.design.metric(1.0, torch.float64)
        rows, columns = np.tril_indices(n)
        self.pairs = n * rows + columns
        self.copies = 2.0 - (rows == columns)

        def by_pair(matrices: Tensor) -> np.ndarray:
            return on_host(matrices.flatten(-2)).take(self.pairs, -1)

        self.gaps = {"design": 5 * by_pair(metric.squared_gaps(training.designs))}
        shares = on_host(metric.scaled(training.designs))[:, : training.designs.shape[1]].T
        shares = shares.clip(-1, 1)
        self.shares = shares.take(rows, 1) + shares.take(columns, 1)
        scenarios = training.scenarios
        if training.scenario is not None:
            self.gaps["scenario"] = 5 * by_pair(
                training.scenario.metric(1.0).squared_gaps(scenarios)
            )
        self.same = by_pair(torch.cdist(scenarios, scenarios, p=math.inf) == 0)
        self.bowl = on_host(training.bowl(1.0)(training.designs))[:, 0]
        self.varies = bool(np.ptp(self.y))
        self.standard = (self.y - self.median) / self.spread

    def value(self, logs: np.ndarray) -> float:
        return self._solve(logs, with_slope=False)[0]

    def with_slope(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        return self._solve(logs, with_slope=True)[:2]

    def fitted(self, logs: np.ndarray) -> Hyperparameters:
        """With the best constant mean, which has a closed form."""
        warp = self._warped(logs).warp if self.training.better else None
        return Hyperparameters(self._solve(logs, with_slope=False)[2], tuple(logs.tolist()), warp)

    def in_users_units(self, value: float) -> float:
        """So that models of different results can be compared."""
        return value + len(self.y) * math.log(self.spread)

    def _solve(self, logs: np.ndarray, *, with_slope: bool) -> tuple[float, np.ndarray, float]:
        n, places = len(self.y), self.places
        exponentials = np.exp(logs)
        values = {name: exponentials[place] for name, place in places.items()}
        lasting, shared, own = values.get("parts", (0.0, 0.0, 0.0))
        distances = {name: np.sqrt(values[name] ** -2 @ gaps) for name, gaps in self.gaps.items()}
        decays = {name: np.exp(-r) for name, r in distances.items()}
        materns = {name: (1 + r * (1 + r / 3)) * decays[name] for name, r in distances.items()}
        design = materns["design"] + lasting
        featured = values["scale"] * materns.get("scenario", self.same)
        scenario = featured + (shared + own * self.same) if own else featured
        amplitudes = np.exp(logs[places["tilt"]] @ self.shares) if "tilt" in places else 1.0
        signal = design * scenario * amplitudes

        warped = self._warped(logs) if "warp" in places else None
        z = self.y if warped is None else warped.latent - logs[places["depth"]] * self.bowl
        noise = values["noise"] if self.known is None else self.known
        if self.known is not None and warped is not None:
            noise = (np.sqrt(self.known) / self.spread * warped.rate) ** 2
        covariance = np.zeros(n * n)
        covariance[self.pairs] = signal
        covariance[:: n + 1] += noise + (self.known is not None) * self.training.least_noise
        factor, failed = torch.linalg.cholesky_ex(torch.from_numpy(covariance).view(n, n))
        if failed:
            return _IMPOSSIBLE, np.zeros_like(logs), 0.0
        sides = torch.from_numpy(np.array([np.ones(n), z]).T)
        weights, solved = torch.cholesky_solve(sides, factor).numpy().T
        mean = float(weights @ z / weights.sum())
        alpha = solved - mean * weights
        scores = (logs - self.centre) / self.widths
        value = (
            alpha @ (z - mean) / 2 + np.log(factor.numpy().diagonal()).sum() + scores @ scores / 2
        )
        if warped is not None:
            value -= np.log(warped.rate).sum()
        slope = scores / self.widths
        if not with_slope:
            return float(value), slope, mean

        # Twice the derivative of the value by each entry of the covariance.
        by_entry = torch.cholesky_inverse(factor).numpy().T - alpha[:, None] * alpha
        sensitivity = by_entry.take(self.pairs) * self.copies
        plain = sensitivity * amplitudes
        by_design, by_scenario = plain * scenario, plain * design
        others = {"design": by_design, "scenario": by_scenario * values["scale"]}
        for name, gaps in self.gaps.items():
            pulls = others[name] * (1 + distances[name]) * decays[name]
            slope[places[name]] += values[name] ** -2 * (gaps @ pulls) / 6
        slope[places["scale"]] += by_scenario @ featured / 2
        if "tilt" in places:
            slope[places["tilt"]] += self.shares @ (sensitivity * signal) / 2
            parts = [by_design.sum(), by_scenario.sum(), by_scenario @ self.same]
            slope[places["parts"]] += values["parts"] * parts / 2
        by_noise = by_entry.diagonal() * noise
        if self.known is None:
            slope[places["noise"]] += by_noise.sum() / 2
        if warped is not None:
            slope[places["depth"]] -= alpha @ self.bowl
        if warped is not None and self.varies:
            # Known noise grows with the warp's rate, which takes from the Jacobian's weight.
            jacobian = np.ones(n) if self.known is None else 1 - by_noise
            slope[places["warp"]] += self._warp_slope(warped, alpha, jacobian)
        return float(value), slope, mean

    def _warped(self, logs: np.ndarray) -> _Warped:
        centre, log_width = logs[self.places["warp"]].tolist()
        centre, width = self.side * centre, math.exp(log_width)
        ratio = (self.standard - centre) / width
        bent, bend = np.arcsinh(ratio), np.hypot(1, ratio)
        shift = float(bent.sum()) / len(bent)
        bent -= shift
        stretch = (
            math.sqrt(bent @ bent / len(bent)) if self.varies else float(1 / (width * bend[0]))
        )
        warp = Warp(self.median + self.spread * centre, self.spread * width, shift, stretch)
        return _Warped(warp, ratio, bent / stretch, 1 / (width * stretch * bend))

    def _warp_slope(self, warped: _Warped, alpha: np.ndarray, jacobian: np.ndarray) -> list[float]:
        z, ratio, bend = warped.latent, warped.ratio, np.hypot(1, warped.ratio)
        by_bent = (alpha + z * (jacobian.sum() - alpha @ z) / len(z)) / warped.warp.stretch
        by_ratio = (by_bent + jacobian * ratio / bend) / bend
        width = warped.warp.scale / self.spread
        return [-self.side * by_ratio.sum() / width, jacobian.sum() - by_ratio @ ratio]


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
