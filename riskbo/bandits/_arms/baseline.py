"""`beats_baseline`: one option against a known value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from riskbo._checks import finite_number
from riskbo._display import Readable
from riskbo.bandits._arms.engine import Step, Strategy, Tally
from riskbo.bandits._arms.families import Bernoulli, Family
from riskbo.bandits._arms.question import Question
from riskbo.bandits._arms.sampler import Ending, MeanSampler
from riskbo.bandits._calls import keeping_partial


@dataclass(frozen=True, kw_only=True, repr=False)
class BaselineResult(Readable):
    """What `beats_baseline` found.

    Attributes:
        better: Whether to prefer the option to the baseline.
        certified: Whether a proven test was passed. The chance that a run certifies a choice
            that loses more than `epsilon` is at most `delta`.
        evaluations: The draws made.
        stopped_by: "evidence", "budget", or "error" in an exception's `.partial`.
        mean: The option's mean outcome.
        interval: Holds its true mean with probability 1 − `delta`, whatever the threshold.
    """

    better: bool
    certified: bool
    evaluations: int
    stopped_by: Ending
    mean: float
    interval: tuple[float, float]


class AgainstBaseline(Strategy):
    """Answers 1 for the only arm and 0 for the baseline."""

    def __init__(self, question: Question, baseline: float) -> None:
        self.question, self.baseline = question, baseline

    def step(self, tally: Tally, size: int) -> Step:
        lower, upper = self.question.bounds(tally.means, tally.counts, tally.time)
        better = tally.means > self.baseline
        worst_loss = (self.baseline - lower).where(better, upper - self.baseline)
        return Step(better.long(), worst_loss < self.question.epsilon, torch.full_like(lower, size))


def beats_baseline(
    sample: Callable[[Tensor], Any],
    baseline: float,
    *,
    family: Family,
    delta: float = 0.05,
    epsilon: float = 0.0,
    threshold: str = "proven",
    batch_size: int = 1,
    budget: int = 100_000,
    device: str | torch.device | None = None,
    progress: bool = True,
) -> BaselineResult:
    """Draw one option until it is clear whether its mean is above a known baseline.

    This is the "1.5 arms" test of overlapping hypotheses (Garivier and Kaufmann, 2021). With
    Gaussian noise it stops when t (|mean − baseline| + ε)² / 2σ² passes the threshold.

    Args:
        sample: As for `best_arm`. The option is arm 0, so it gets k zeros.
        baseline: The known mean of the alternative.
        family: `Bernoulli()` or `Gaussian(sigma=...)`.
        delta: The greatest chance of certifying the wrong choice.
        epsilon: Within this of the baseline, either choice is right.
        threshold: "proven", or "heuristic", which stops sooner and never certifies.
        batch_size: The most draws in one call of `sample`.
        budget: The most draws in all.
        device: Where the arms and the statistics live; by default they follow the outcomes.
        progress: Whether to count the draws on screen once a run has taken a second.

    Returns:
        The choice, whether it is certified, and the option's mean. An interrupt or an exception
        in `sample` is re-raised with the result so far as its `.partial`.
    """
    question = Question.checked(family, epsilon, delta, threshold)
    baseline = finite_number("baseline", baseline)
    if isinstance(family, Bernoulli) and not 0 <= baseline <= 1:
        raise ValueError(
            f"baseline must be in [0, 1] for Bernoulli outcomes, not {baseline:g}; "
            "for 30%, pass 0.3."
        )
    sampler = MeanSampler(
        sample, 1, question, batch_size=batch_size, budget=budget, seed=0, device=device
    )

    def result(stopped_by: Ending = "error") -> BaselineResult:
        *_, lower, upper = sampler.estimates()
        mean = float(sampler.tally.means)
        return BaselineResult(
            better=mean > baseline,
            certified=stopped_by == "evidence" and question.proven,
            evaluations=int(sampler.tally.time),
            stopped_by=stopped_by,
            mean=mean,
            interval=(float(lower), float(upper)),
        )

    with keeping_partial(result):
        strategy = AgainstBaseline(question, baseline)
        _, stopped_by = sampler.decide(lambda _: strategy, progress=progress)
    return result(stopped_by)
