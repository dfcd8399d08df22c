"""What every method is given, and what it hands back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from riskbo.problems import Problem


@dataclass(frozen=True)
class Answer:
    """The design that a method recommends after some simulator runs.

    Attributes:
        claims_feasible: Whether the method says that it meets the limits; None without limits.
    """

    runs: int
    design: dict[str, Any]
    interval: tuple[float, float] | None = None
    claims_feasible: bool | None = None


# (problem, seed, number of the method's own trials) -> its answers along the way
Method = Callable[[Problem, int, int], Iterator[Answer]]


def checkpoints(trials: int) -> list[int]:
    """A quarter, a half, three quarters and all of the budget; of a quick run, only the end."""
    if trials < 20:
        return [trials]
    return [trials * quarters // 4 for quarters in (1, 2, 3, 4)]


def scenarios_of(problem: Problem) -> list[dict[str, Any]]:
    return [problem.environment.scenario(i) for i in range(len(problem.environment.weights))]


def sign_of(problem: Problem) -> int:
    """What to multiply outcomes by, so that higher is better."""
    return 1 if problem.direction == "maximize" else -1
