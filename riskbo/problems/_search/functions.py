"""Test functions with a formula: two rough curves, and a peak of any width."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Generator, Tensor

from riskbo._checks import float_tensor, positive_number
from riskbo.problems._search.problem import SearchProblem, define, normal_like, uniform_like


def two_sine(*, noise_sd: float = 0.1, seed: int | None = None) -> SearchProblem:
    """sin(13x) sin(27x) / 2 + 1/2 on [0, 1] (Valko, Carpentier and Munos, 2013).

    Args:
        noise_sd: The standard deviation of the Gaussian noise.
        seed: Decides the noise.
    """
    return _curve("two-sine", _two_sine, 0.8675262, 0.975599143811575, noise_sd, seed)


def garland(*, noise_sd: float = 0.1, seed: int | None = None) -> SearchProblem:
    """x (1 − x) (4 − √|sin 60x|) on [0, 1] (Valko, Carpentier and Munos, 2013).

    Every local maximum is a cusp.

    Args:
        noise_sd: The standard deviation of the Gaussian noise.
        seed: Decides the noise.
    """
    cusp = math.pi / 6
    return _curve("garland", _garland, cusp, 4 * cusp * (1 - cusp), noise_sd, seed)


def conceptual_peak(
    *, width: float = 0.01, center: Sequence[float] = (0.5, 0.5), seed: int | None = None
) -> SearchProblem:
    """A run is unsafe with probability 0.3 exp(−‖x − center‖² / width) (Musavi et al., 2021).

    Args:
        width: The paper's s, there from 0.1 to 0.0003.
        center: The peak, in the unit cube of any dimension. The paper's is the first point
            that a tree tries, so move it for a fair comparison.
        seed: Decides the noise.
    """
    peak = float_tensor("center", center)
    if peak.ndim != 1 or len(peak) == 0 or not ((peak >= 0) & (peak <= 1)).all():
        raise ValueError(f"center must be one point of the unit cube, not {center!r}.")
    chance = partial(_peak, center=peak.tolist(), width=positive_number("width", width))
    return define(
        "conceptual peak",
        partial(_bernoulli, chance),
        exact_mean=chance,
        ranges=[(0, 1)] * len(peak),
        best_x=peak.tolist(),
        best_value=0.3,
        seed=seed,
    )


def _curve(
    name: str,
    mean: Callable[[Tensor], Tensor],
    best_x: float,
    best_value: float,
    noise_sd: float,
    seed: int | None,
) -> SearchProblem:
    return define(
        name,
        partial(_gaussian, mean, positive_number("noise_sd", noise_sd, or_zero=True)),
        exact_mean=mean,
        ranges=[(0, 1)],
        best_x=[best_x],
        best_value=best_value,
        seed=seed,
    )


def _two_sine(X: Tensor) -> Tensor:
    x = X.squeeze(1)
    return (13 * x).sin() * (27 * x).sin() / 2 + 0.5


def _garland(X: Tensor) -> Tensor:
    x = X.squeeze(1)
    return x * (1 - x) * (4 - (60 * x).sin().abs().sqrt())


def _peak(X: Tensor, *, center: list[float], width: float) -> Tensor:
    peak = torch.tensor(center, dtype=X.dtype, device=X.device)
    return 0.3 * ((X - peak).square().sum(1) / -width).exp()


def _gaussian(
    mean: Callable[[Tensor], Tensor], noise_sd: float, X: Tensor, generator: Generator
) -> Tensor:
    means = mean(X)
    return means.add(normal_like(means, generator), alpha=noise_sd)


def _bernoulli(chance: Callable[[Tensor], Tensor], X: Tensor, generator: Generator) -> Tensor:
    chances = chance(X)
    return uniform_like(chances, generator) < chances
