"""The one loop: test, draw, repeat, for many independent runs at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from riskbo.bandits._arms.allocation import cut_short


@dataclass
class Tally:
    """Each run's draws of each arm, and their summed outcomes: runs x K, in float64."""

    counts: Tensor
    sums: Tensor

    @classmethod
    def empty(cls, runs: int, arms: int, device: torch.device | str) -> "Tally":
        zeros = torch.zeros(runs, arms, dtype=torch.float64, device=device)
        return cls(zeros, zeros)

    @property
    def means(self) -> Tensor:
        return self.sums / self.counts

    @property
    def time(self) -> Tensor:
        """Each run's draws so far, runs x 1."""
        return self.counts.sum(-1, keepdim=True)

    def add(self, counts: Tensor, sums: Tensor) -> None:
        self.counts, self.sums = self.counts + counts, self.sums + sums


class Step(NamedTuple):
    arm: Tensor  # runs x 1: the answer as things stand
    done: Tensor  # runs x 1: whether the evidence suffices
    draws: Tensor  # runs x K: what to draw next if it does not


class Strategy(ABC):
    """A sampling rule with its stopping rule."""

    @abstractmethod
    def step(self, tally: Tally, size: int) -> Step:
        """Judge the tally, and plan `size` draws, or one whole round if that is more."""

    def keep(self, rows: Tensor) -> None:  # noqa: B027 (most strategies remember nothing)
        """Forget all runs but these."""


class Answers(NamedTuple):
    """Each run's answer, whether its test was passed, and its draws. Each has shape (runs,)."""

    arm: Tensor
    done: Tensor
    evaluations: Tensor


Observe = Callable[[Tensor, Tally], None]
"""Makes runs x K draws and adds them to the tally."""


def run(
    strategy: Strategy,
    tally: Tally,
    observe: Observe,
    *,
    budget: int,
    batch_size: Callable[[int], int],
) -> Answers:
    """Carry every run on until its test is passed or its budget is spent.

    Args:
        strategy: Fresh; it may keep notes.
        tally: Holds at least one draw of each arm. A run leaves it on ending, unless it is
            among the last to end.
        observe: The source of outcomes.
        budget: The most draws in a run.
        batch_size: The draws to make before the next test, given the draws so far.
    """
    active = torch.arange(len(tally.counts), device=tally.counts.device)
    answers = Answers(*(torch.zeros_like(active, dtype=kind) for kind in (None, torch.bool, None)))
    while True:
        time = tally.time
        least, most = map(int, time.aminmax())
        size = max(1, min(batch_size(least), budget - least))
        arm, done, draws = strategy.step(tally, size)
        if most + size + draws.shape[-1] > budget:
            draws = cut_short(draws, budget - time)
        ended = (done | (time >= budget)).squeeze(-1)
        if ended.any():
            for answer, latest in zip(answers, (arm, done, time.long()), strict=True):
                answer[active[ended]] = latest.squeeze(-1)[ended]
            if ended.all():
                return answers
            rows = ~ended
            active, draws = active[rows], draws[rows]
            tally.counts, tally.sums = tally.counts[rows], tally.sums[rows]
            strategy.keep(rows)
        observe(draws, tally)
