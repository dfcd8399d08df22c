"""The loop of best-arm identification: test, share out the next draws, and make them.

Tensors are runs x K, so that many independent runs go at once. Ties are broken at random.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import torch
from torch import Generator, Tensor

from riskbo._checks import available_device, whole_number
from riskbo._runtime import progress_bar, resolve_seed, seeded_generator
from riskbo.bandits._calls import checked_outcomes
from riskbo.bandits._families import Bernoulli, Question

Ending = Literal["evidence", "budget", "error"]


def random_argmax(values: Tensor, generator: Generator | None) -> Tensor:
    """The place of each row's highest value, runs x K -> runs x 1."""
    best = values == values.amax(-1, keepdim=True)
    return (_tie_breakers(values, generator) + best).argmax(-1, keepdim=True)


def one_draw(arm: Tensor, like: Tensor) -> Tensor:
    return torch.zeros_like(like).scatter(-1, arm, 1.0)


def apportion(shares: Tensor, size: int | Tensor, generator: Generator | None) -> Tensor:
    """`size` draws in proportion to `shares`, by largest remainders."""
    if isinstance(size, int) and size == 1:  # the same answer, without sorting
        return one_draw(random_argmax(shares, generator), shares)
    exact = shares * (size / shares.sum(-1, keepdim=True))
    whole = exact.floor()
    remainders = exact - whole + 1e-9 * _tie_breakers(exact, generator)
    ranks = remainders.argsort(-1, descending=True).argsort(-1)
    return whole + (ranks < size - whole.sum(-1, keepdim=True))


def track(
    weights: Tensor, counts: Tensor, size: int | Tensor, generator: Generator | None
) -> Tensor:
    """`size` draws for the arms whose counts lag furthest behind their weights."""
    lag = weights * (counts.sum(-1, keepdim=True) + size) - counts
    return apportion(lag.clamp(min=0), size, generator)


def even_out(
    chosen: Tensor, counts: Tensor, size: int | Tensor, generator: Generator | None
) -> Tensor:
    """`size` draws that even out the counts of the arms where `chosen` is 1 and not 0."""
    return track(chosen / chosen.sum(-1, keepdim=True), counts * chosen, size, generator)


def track_and_explore(
    weights: Tensor,
    counts: Tensor,
    size: int,
    generator: Generator | None,
    floor: Tensor | None = None,
) -> Tensor:
    """Like `track`, but arms with at most `floor` draws come first; by default, √t − K/2."""
    draws = track(weights, counts, size, generator)
    if floor is None:
        floor = counts.sum(-1, keepdim=True).sqrt() - counts.shape[-1] / 2
    owed = ((floor - counts).floor() + 1).clamp(min=0)
    spare = (1 - owed.sum(-1, keepdim=True) / size).clamp(min=0)
    return apportion(owed + spare * draws, size, generator)


def cut_short(draws: Tensor, most: Tensor) -> Tensor:
    """The first `most` of each run's draws."""
    before = draws.cumsum(-1) - draws
    return draws.minimum((most - before).clamp(min=0))


def _tie_breakers(like: Tensor, generator: Generator | None) -> Tensor:
    return torch.rand(like.shape, generator=generator, dtype=like.dtype, device=like.device)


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


class Sampler(ABC):
    """Makes one run's calls of the user's `sample`, and keeps the tally of their outcomes.

    Without a `device`, the first arms are on the CPU and the rest follow the outcomes.
    """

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
        # Unlike `index_add`, this sums an arm's repeats in the same order every time on CUDA.
        draws = torch.stack([torch.ones_like(outcomes), outcomes], -1)
        totals = draws.new_zeros(self.tally.sums.shape[-1], 2)
        self.tally.add(*totals.index_put_((arms,), draws, accumulate=True).T.split(1))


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
