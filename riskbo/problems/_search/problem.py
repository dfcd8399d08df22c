"""What the tree-search problems share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Generator, Tensor

from riskbo._checks import float_tensor, whole_number
from riskbo._display import Readable
from riskbo._runtime import resolve_seed, seeded_generator

Run = Callable[[Tensor, Generator], Tensor]

_SIMULATE_STREAM, _MEAN_STREAM = range(2)
_RUNS_AT_ONCE = 10_000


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


def define(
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
