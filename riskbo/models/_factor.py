"""The kernel is a design's `Factor` times a scenario's. Each of their parts is defined here.

A new part needs a field, its term in `at_distance` and in `FactorPairs`' slopes, and a prior.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from riskbo.models._metric import Metric

_MOST_TILT = 5.0  # a past result may lie far outside the bounds
_SAME = 1e-12  # lengthscales

Logs = Mapping[str, np.ndarray]  # the logarithms of "lengths", and of the fields that a factor has


def on_host(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()


def matern(distance: Tensor) -> Tensor:
    falling = distance * -math.sqrt(5)
    decay = falling.exp()
    pulled = decay * falling
    return (decay - pulled).addcmul_(pulled, falling, value=1 / 3)


@dataclass(frozen=True)
class Factor:
    """(`smooth` Matérn-5/2 + `constant` + `own` [same point]) times each point's amplitude.

    The amplitude is exp(`tilt` · (point - centre)).
    """

    metric: Metric
    smooth: float = 1.0
    constant: float = 0.0
    own: float = 0.0
    tilt: Tensor | None = None

    @classmethod
    def of(cls, ranges: Metric, logs: Logs, dtype: torch.dtype) -> Self:
        """`ranges` measures in shares of the bounds, as `logs` do."""
        like = ranges.centre
        lengths = like.new_tensor(np.exp(logs["lengths"]).tolist()) if "lengths" in logs else 1.0
        tilt = like.new_tensor(logs["tilt"].tolist()) * ranges.rates if "tilt" in logs else None
        return cls(ranges.stretched(lengths, dtype), *_variances(logs), tilt)

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        covariance = self.at_distance(self.metric.distance(A, B))
        if self.tilt is None:
            return covariance
        return covariance * (self.amplitude(A) * self.amplitude(B).mT)

    def at_distance(self, distance: Tensor) -> Tensor:
        """The covariance where the amplitudes are 1."""
        covariance = matern(distance)
        if self.smooth != 1:
            covariance.mul_(self.smooth)
        if self.constant:
            covariance.add_(self.constant)
        if self.own:
            covariance.add_(distance < _SAME, alpha=self.own)
        return covariance

    def pull(self, distance: Tensor) -> Tensor:
        """Minus the derivative of `at_distance` by half the squared distance."""
        falling = distance * -math.sqrt(5)
        decay = falling.exp().mul_(5 / 3 * self.smooth)
        return decay.addcmul_(decay, falling, value=-1)

    def amplitude(self, X: Tensor) -> Tensor:
        """`(..., d) -> (..., 1)`."""
        if self.tilt is None:
            return X.new_ones(*X.shape[:-1], 1, dtype=self.metric.dtype)
        exponent = (X - self.metric.centre) @ self.tilt
        return exponent.clamp(-_MOST_TILT, _MOST_TILT).exp().unsqueeze(-1).to(self.metric.dtype)

    @property
    def total(self) -> float:
        """The variance where the amplitude is 1."""
        return self.smooth + self.constant + self.own


def _variances(logs: Logs) -> tuple[float, float, float]:
    def variance(name: str, otherwise: float = 0.0) -> float:
        return math.exp(logs[name][0]) if name in logs else otherwise

    return variance("smooth", float("lengths" in logs)), variance("constant"), variance("own")


class FactorPairs:
    """A factor between pairs of n points, for the fit. It works on the host, in float64."""

    def __init__(self, ranges: Metric, X: Tensor, rows: np.ndarray, columns: np.ndarray) -> None:
        self._ranges = ranges
        self._gaps = on_host(ranges.squared_gaps(X).flatten(-2)).take(len(X) * rows + columns, -1)
        self._same = (self._gaps.sum(0) < _SAME**2).astype(float)
        shares = on_host((X - ranges.centre) * ranges.rates).T.clip(-1, 1)
        self._shares = shares.take(rows, 1) + shares.take(columns, 1)

    def __call__(self, logs: Logs) -> tuple[np.ndarray, Callable[[np.ndarray], Logs]]:
        """The covariances, and the gradient in `logs` of their sum by given weights."""
        factor = Factor(self._ranges, *_variances(logs))
        rates = np.exp(-2 * logs.get("lengths", np.zeros(len(self._gaps))))
        distance = torch.from_numpy(np.sqrt(rates @ self._gaps))
        level = factor.at_distance(distance).numpy()
        amplitudes = np.exp(logs["tilt"] @ self._shares) if "tilt" in logs else None
        values = level if amplitudes is None else level * amplitudes

        def slopes(weights: np.ndarray) -> Logs:
            scaled = weights if amplitudes is None else weights * amplitudes
            found = {
                "lengths": rates * (self._gaps @ (scaled * factor.pull(distance).numpy())),
                "constant": factor.constant * scaled.sum(),
                "own": factor.own * (scaled @ self._same),
            }
            found["smooth"] = scaled @ level - found["constant"] - found["own"]
            if amplitudes is not None:
                found["tilt"] = self._shares @ (scaled * level)
            return found

        return values, slopes
