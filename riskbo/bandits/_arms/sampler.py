"""One run against the user's `sample`: its calls, its device, and what it has shown so far."""

import dataclasses
import math
from abc import ABC, abstractmethod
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


class Sampler(ABC):
    """Without a `device`, the first arms are on the CPU and the rest follow the outcomes."""

    def __init__(
        self,
        sample: Callable[[Tensor], Any],
        arms: int,
        *,
        batch_size: int,
        budget: int,
        seed: int | None,
        device: str | torch.device | None,
    ) -> None:
        if not callable(sample):
            raise TypeError(f"sample must be a function from k arms to k outcomes, not {sample!r}.")
        self._sample = sample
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
                batch_size=self._draws_before_test,
            )
        return int(answers.arm), "evidence" if answers.done else "budget"

    def estimates(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each arm's mean and risk, NaN if undrawn, and the risk's proven bounds."""
        rows = torch.cat([self.tally.means, self._estimates()])
        means, values, lower, upper = rows.to(self._dtype or rows.dtype)
        return means, values, lower, upper

    @abstractmethod
    def _estimates(self) -> Tensor:
        """Each arm's risk, and its lower and upper bound: 3 x K."""

    @abstractmethod
    def _checked(self, returned: Any, arms: Tensor) -> Tensor:
        """What `sample` returned, as outcomes that the family allows."""

    def _draws_before_test(self, drawn: int) -> int:
        return self._batch_size

    def _opening(self) -> Tensor:
        """One draw of each arm, and as many more as fill the last batch."""
        counts = self.tally.counts
        arms = counts.shape[-1]
        size = min(math.ceil(arms / self._batch_size) * self._batch_size, self._budget)
        return size // arms + (torch.arange(arms, device=counts.device) < size % arms).unsqueeze(0)

    def _draw(self, arms: Tensor) -> None:
        tally = self.tally
        arms = arms.to(tally.counts.device)
        # A copy, in case the user's function writes to its argument.
        outcomes = self._checked(self._sample(arms.clone()), arms)
        if self._dtype is None:
            self._dtype = outcomes.dtype
            if self._follows_outcomes:
                tally.counts = tally.sums = tally.counts.to(outcomes.device)
                arms = arms.to(outcomes.device)
        self._record(arms, outcomes.to(tally.sums))

    def _record(self, arms: Tensor, outcomes: Tensor) -> None:
        zeros, row = torch.zeros_like(self.tally.sums), outcomes.unsqueeze(0)
        self.tally.add(
            zeros.index_add(1, arms, torch.ones_like(row)), zeros.index_add(1, arms, row)
        )


class MeanSampler(Sampler):
    """For Gaussian and Bernoulli arms, of which the counts and sums say everything."""

    def __init__(
        self, sample: Callable[[Tensor], Any], arms: int, question: Question, **options: Any
    ) -> None:
        super().__init__(sample, arms, **options)
        self._question = dataclasses.replace(question, proven=True)
        self._binary = isinstance(question.family, Bernoulli)

    def _estimates(self) -> Tensor:
        tally = self.tally
        lower, upper = self._question.bounds(tally.means, tally.counts, tally.time)
        least, most = (0, 1) if self._binary else (-torch.inf, torch.inf)
        drawn = tally.counts > 0
        return torch.cat([tally.means, lower.where(drawn, least), upper.where(drawn, most)])

    def _checked(self, returned: Any, arms: Tensor) -> Tensor:
        return checked_outcomes("sample", returned, arms, binary=self._binary)
