"""One run against the user's `sample`: its calls, its device, and what it has shown so far."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Generator, Tensor

from riskbo._checks import available_device, whole_number
from riskbo._runtime import progress_bar, resolve_seed, seeded_generator
from riskbo.bandits._arms.engine import Strategy, Tally, run
from riskbo.bandits._arms.families import Bernoulli
from riskbo.bandits._arms.question import Question
from riskbo.bandits._calls import checked_outcomes

Ending = Literal["evidence", "budget", "error"]


class Sampler:
    """Without a `device`, the first arms are on the CPU and the rest follow the outcomes."""

    def __init__(
        self,
        sample: Callable[[Tensor], Any],
        arms: int,
        question: Question,
        *,
        batch_size: int,
        budget: int,
        seed: int | None,
        device: str | torch.device | None,
    ) -> None:
        if not callable(sample):
            raise TypeError(f"sample must be a function from k arms to k outcomes, not {sample!r}.")
        self._sample, self._question = sample, question
        self._batch_size = whole_number("batch_size", batch_size, minimum=1)
        self._budget = whole_number("budget", budget, minimum=1)
        if self._budget < arms:
            raise ValueError(f"budget={budget} cannot draw each of {arms} arms once; raise it.")
        self._seed = resolve_seed(seed)
        self._follows_outcomes = device is None
        self._dtype: torch.dtype | None = None
        self.tally = Tally.empty(1, arms, available_device("cpu" if device is None else device))

    def decide(
        self, make_strategy: Callable[[Generator], Strategy], *, progress: bool
    ) -> tuple[int, Ending]:
        """Draw each arm once, then follow the strategy to its answer."""
        with progress_bar(total=None, show=progress, unit="draw") as bar:

            def observe(draws: Tensor, tally: Tally) -> None:
                for arms in torch.repeat_interleave(draws.squeeze(0).long()).split(
                    self._batch_size
                ):
                    self._draw(arms)
                    bar.update(len(arms))

            observe(self._opening(), self.tally)
            answers = run(
                make_strategy(seeded_generator(self._seed, device=self.tally.counts.device)),
                self.tally,
                observe,
                budget=self._budget,
                batch_size=lambda _: self._batch_size,
            )
        return int(answers.arm), "evidence" if answers.done else "budget"

    def estimates(self) -> tuple[Tensor, Tensor, Tensor]:
        """Each arm's mean, NaN if undrawn, and its proven bounds, in the outcomes' dtype."""
        tally, question = self.tally, dataclasses.replace(self._question, proven=True)
        lower, upper = question.bounds(tally.means, tally.counts, tally.time)
        least, most = (0, 1) if isinstance(question.family, Bernoulli) else (-torch.inf, torch.inf)
        drawn = tally.counts > 0
        rows = torch.cat([tally.means, lower.where(drawn, least), upper.where(drawn, most)])
        means, lower, upper = rows.to(self._dtype or rows.dtype)
        return means, lower, upper

    def _opening(self) -> Tensor:
        """One draw of each arm, and as many more as fill the last batch."""
        counts = self.tally.counts
        arms = counts.shape[-1]
        size = min(math.ceil(arms / self._batch_size) * self._batch_size, self._budget)
        return size // arms + (torch.arange(arms, device=counts.device) < size % arms).unsqueeze(0)

    def _draw(self, arms: Tensor) -> None:
        tally = self.tally
        arms = arms.to(tally.counts.device)
        binary = isinstance(self._question.family, Bernoulli)
        # A copy, in case the user's function writes to its argument.
        outcomes = checked_outcomes("sample", self._sample(arms.clone()), arms, binary=binary)
        if self._dtype is None:
            self._dtype = outcomes.dtype
            if self._follows_outcomes:
                tally.counts = tally.sums = tally.counts.to(outcomes.device)
                arms = arms.to(outcomes.device)
        zeros = torch.zeros_like(tally.sums)
        outcomes = outcomes.to(zeros).unsqueeze(0)
        tally.add(
            zeros.index_add(1, arms, torch.ones_like(outcomes)), zeros.index_add(1, arms, outcomes)
        )
