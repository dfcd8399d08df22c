"""The simplest of Musavi et al.'s Markov chains, and how all of them are run."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Generator, Tensor

from riskbo.bandits import make_simulator
from riskbo.problems._search.problem import SearchProblem, define, normal_like


@dataclass(frozen=True, kw_only=True)
class Chain:
    """Calling it runs once from each point. `start` makes whole states from searched points."""

    step: Callable[[Tensor, Generator], Tensor]
    is_unsafe: Callable[[Tensor], Tensor]
    horizon: int
    start: Callable[[Tensor], Tensor] | None = None

    def __call__(self, X: Tensor, generator: Generator) -> Tensor:
        def transition(states: Tensor) -> Tensor:
            return self.step(states, generator)

        simulate = make_simulator(transition, self.is_unsafe, horizon=self.horizon)
        return simulate(X if self.start is None else self.start(X))


def random_motion(*, seed: int | None = None) -> SearchProblem:
    """A random walk in the plane that is unsafe beyond radius 4 (Musavi et al., 2021).

    It starts in [1, 2] x [2, 3] and takes 10 steps of N(0, 0.1² I).
    """
    return define(
        "RandomMotion",
        Chain(step=_walk, is_unsafe=_strayed, horizon=10),
        ranges=[(1, 2), (2, 3)],
        best_x=[2, 3],
        best_value=0.1675,
        seed=seed,
    )


def _walk(states: Tensor, generator: Generator) -> Tensor:
    return states + 0.1 * normal_like(states, generator)


def _strayed(states: Tensor) -> Tensor:
    return states.norm(dim=1) > 4
