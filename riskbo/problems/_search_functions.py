"""Problems for tree search: their type, three test functions, and a regulator's gain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Generator, Tensor

from riskbo._checks import float_tensor, positive_number, whole_number
from riskbo._display import Readable
from riskbo._runtime import resolve_seed, seeded_generator

Run = Callable[[Tensor, Generator], Tensor]

_SIMULATE_STREAM, _MEAN_STREAM = range(2)
_RUNS_AT_ONCE = 10_000

# The regulator's system and costs.
_A = [[-1.74976547, 0.34268040], [1.15303580, -0.25243604]]
_B = [[0.98132079, 0.51421884], [0.22117967, -1.07004333]]
_Q = [[0.10093441, 0.19776152], [0.19776152, 0.39915598]]
_R = [[1.00782232, -0.47788447], [-0.47788447, 0.46345497]]
_STEPS = 1000
_STEP_SECONDS = 0.01
_PATHS_AT_ONCE = 1024  # each run holds its whole path in memory


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SearchProblem(Readable):
    """A noisy simulator for `maximize` or `find_unsafe`. Made by `sl_platoon()` and the like.

    Attributes:
        name: The problem's name in its paper.
        bounds: `2 x d`, in float64 on the CPU. The methods follow the device and dtype of
            their input, so a search in `bounds.cuda()` simulates on the GPU.
        best_x: The best point known.
        best_value: The mean outcome there.
    """

    name: str
    bounds: Tensor
    best_x: Tensor
    best_value: float
    _run: Run = field(repr=False)
    _exact_mean: Callable[[Tensor], Tensor] | None = field(repr=False)
    _seed: int = field(repr=False)
    _generators: dict[torch.device, Generator] = field(default_factory=dict, repr=False)

    def simulate(self, X: Any) -> Tensor:
        """One independent run from each point, `(..., d) -> (...)`. Each call draws new noise."""
        X = self._checked(X)
        if X.device not in self._generators:
            generator = seeded_generator(self._seed, _SIMULATE_STREAM, device=X.device)
            self._generators[X.device] = generator
        outcomes = self._run(X.reshape(-1, X.shape[-1]), self._generators[X.device])
        return outcomes.reshape(X.shape[:-1])

    def mean(self, X: Any, *, runs: int = 100_000) -> Tensor:
        """The mean outcome at each point, `(..., d) -> (...)`, for judging a search's answer.

        It is exact where the problem has a formula. Otherwise it averages `runs` runs, with
        noise that is independent of `simulate`'s and the same at every call.
        """
        X = self._checked(X)
        runs = whole_number("runs", runs, minimum=1)
        points = X.reshape(-1, X.shape[-1])
        if self._exact_mean is not None:
            return self._exact_mean(points).reshape(X.shape[:-1])
        generator = seeded_generator(self._seed, _MEAN_STREAM, device=X.device)
        means = points.new_zeros(len(points))
        for row, point in enumerate(points):
            for done in range(0, runs, _RUNS_AT_ONCE):
                copies = point.expand(min(_RUNS_AT_ONCE, runs - done), -1)
                means[row] += self._run(copies, generator).to(X.dtype).sum() / runs
        return means.reshape(X.shape[:-1])

    def _checked(self, X: Any) -> Tensor:
        X = float_tensor("X", X)
        size = self.bounds.shape[1]
        if X.shape[-1:] != (size,):
            raise ValueError(
                f"X has shape {tuple(X.shape)}, but {self.name} has {size} coordinates; "
                f"pass k x {size}."
            )
        return X


def search_problem(
    name: str,
    run: Run,
    *,
    ranges: Sequence[tuple[float, float]],
    best_x: Sequence[float],
    best_value: float,
    seed: int | None,
    exact_mean: Callable[[Tensor], Tensor] | None = None,
) -> SearchProblem:
    return SearchProblem(
        name=name,
        bounds=float_tensor("ranges", ranges).T.contiguous(),
        best_x=float_tensor("best_x", best_x),
        best_value=best_value,
        _run=run,
        _exact_mean=exact_mean,
        _seed=resolve_seed(seed),
    )


# Noise is drawn in float32, which is several times faster on a CPU and ample for noise.
def normal_like(like: Tensor, generator: Generator) -> Tensor:
    draws = torch.randn(like.shape, generator=generator, dtype=torch.float32, device=like.device)
    return draws.to(like.dtype)


def uniform_like(like: Tensor, generator: Generator) -> Tensor:
    draws = torch.rand(like.shape, generator=generator, dtype=torch.float32, device=like.device)
    return draws.to(like.dtype)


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
    return search_problem(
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
    return search_problem(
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


def lqr(*, noise_sd: float = 0.01, seed: int | None = None) -> SearchProblem:
    """Tune the 2 x 2 gain K, by rows, of a linear system (the code of Musavi et al., 2021).

    From x = (1, 1), 1,000 Euler steps of 0.01 follow dx/dt = Ax − Bu + noise_sd · N(0, I) with
    u = Kx. The reward is 1 − min(J / 10, 1), where J integrates xᵀQx + uᵀRu. It is nearly
    flat in two directions, so judge a gain by its reward and not by its distance to `best_x`.

    Args:
        noise_sd: The standard deviation of the disturbance. `best_value` is for 0.01 or less.
        seed: Decides the noise.
    """
    return search_problem(
        "LQR",
        partial(_reward, noise_sd=positive_number("noise_sd", noise_sd, or_zero=True)),
        ranges=[(-1, 1)] * 4,
        best_x=[0.04418, 0.05954, -0.49512, -0.80954],
        best_value=0.858153,
        seed=seed,
    )


def _reward(X: Tensor, generator: Generator, *, noise_sd: float) -> Tensor:
    gains = X.reshape(-1, 2, 2).split(_PATHS_AT_ONCE)
    costs = torch.cat([_cost(some, generator, noise_sd) for some in gains])
    return 1 - (costs / 10).nan_to_num(nan=1.0).clamp(max=1)  # NaN is a path that overflowed


def _cost(gains: Tensor, generator: Generator, noise_sd: float) -> Tensor:
    A, B, Q, R = torch.tensor([_A, _B, _Q, _R], dtype=gains.dtype, device=gains.device).unbind()
    power = torch.eye(2, dtype=gains.dtype, device=gains.device) + _STEP_SECONDS * (A - B @ gains)
    path = normal_like(gains.new_empty(len(gains), 2, _STEPS + 1), generator)
    path.mul_(_STEP_SECONDS * noise_sd).select(2, 0).fill_(1)
    # x_t sums M^j times the kick of j steps before. Doubling the reach takes 10 passes, not 1,000.
    for doubling in range(_STEPS.bit_length()):
        lag = 2**doubling
        length = _STEPS + 1 - lag
        path.narrow(2, lag, length).add_(power @ path.narrow(2, 0, length))
        power = power @ power
    states, controls = path.narrow(2, 1, _STEPS), gains @ path.narrow(2, 0, _STEPS)
    return _STEP_SECONDS * (Q * (states @ states.mT) + R * (controls @ controls.mT)).sum((1, 2))
