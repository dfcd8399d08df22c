"""`best_arm`: which option is best, with what certainty, in how few draws."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Generator, Tensor

from riskbo._checks import one_of, positive_number, probability, whole_number
from riskbo._display import Readable
from riskbo.bandits._arms.bounded import BOUNDED_STRATEGIES, BoundedSampler
from riskbo.bandits._arms.engine import Strategy
from riskbo.bandits._arms.families import Bounded, Family
from riskbo.bandits._arms.graph import EitherRule, Graph, check_graph
from riskbo.bandits._arms.question import Question
from riskbo.bandits._arms.sampler import Ending, MeanSampler, Sampler
from riskbo.bandits._arms.strategies import STRATEGIES, make_strategy
from riskbo.bandits._calls import keeping_partial
from riskbo.risk import Mean, RiskMeasure, checked_risk, is_mean, parts_of, tail_mass


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BestArmResult(Readable):
    """What `best_arm` found.

    Attributes:
        arm: The recommended arm.
        certified: Whether a proven test was passed. The chance that a run certifies an arm
            more than `epsilon` below the best is at most `delta`.
        evaluations: The draws made.
        stopped_by: "evidence", "budget", or "error" in an exception's `.partial`.
        counts: The draws of each of the K arms.
        means: Each arm's mean outcome; NaN if it was never drawn.
        risk: What the arms were ranked by.
        values: That risk of each arm's outcomes. Under `Mean()` these are the `means`.
        lower: Lower confidence bounds on the arms' true values. With `upper` they hold for all
            arms at once with probability 1 − `delta`, whatever the threshold, and use no graph.
        upper: Upper confidence bounds. A certified arm's may overlap its rivals': by `epsilon`
            for `Bounded` arms, and by more for the others, whose tests are sharper.
        epsilon: As passed.
        delta: As passed.
        graph: As passed.
        smoothness_refuted: Whether the outcomes contradicted the graph, so that it was set aside.
    """

    arm: int
    certified: bool
    evaluations: int
    stopped_by: Ending
    counts: Tensor
    means: Tensor
    risk: RiskMeasure = field(default=Mean(), repr=False)
    values: Tensor = field(default=None, repr=False)  # type: ignore[assignment]
    lower: Tensor = field(repr=False)
    upper: Tensor = field(repr=False)
    epsilon: float = field(repr=False)
    delta: float = field(repr=False)
    graph: Graph | None = field(repr=False)
    smoothness_refuted: bool = field(repr=False)

    def __post_init__(self) -> None:
        if self.values is None:
            object.__setattr__(self, "values", self.means)

    def _summary(self) -> dict[str, Any]:
        summary = super()._summary()
        if is_mean(self.risk):
            return summary
        del summary["means"]  # the best of them may be another arm's
        return summary | {"risk": self.risk, "values": self.values}


def best_arm(
    sample: Callable[[Tensor], Any],
    arms: int,
    *,
    family: Family | Bounded,
    risk: RiskMeasure | None = None,
    delta: float = 0.05,
    epsilon: float = 0.0,
    strategy: str = "auto",
    threshold: str = "proven",
    graph: Graph | None = None,
    batch_size: int = 1,
    budget: int = 100_000,
    seed: int | None = None,
    device: str | torch.device | None = None,
    progress: bool = True,
) -> BestArmResult:
    """Draw arms until one is within `epsilon` of the best, with confidence 1 − `delta`.

    For Gaussian and Bernoulli arms the default rule stops when, for the leader a and every rival b,
    min over λ of N_a d(m_a, λ) + N_b d(m_b, λ + ε) passes a threshold, where N are the counts,
    m the means and d the family's divergence (Garivier and Kaufmann, 2016 and 2021). For
    `Bounded` arms it stops when no rival's upper confidence bound is more than ε above the
    leader's lower one.

    Args:
        sample: Maps k arm numbers, a long tensor that may hold repeats, to k independent
            outcomes. Higher is better.
        arms: K, the number of arms. They are numbered from 0.
        family: `Bernoulli()`, `Gaussian(sigma=...)` or `Bounded(low, high)`.
        risk: What makes an arm best: by default the highest mean. `CVaR(tail=...)` and
            `VaR(tail=...)` rank arms by their lowest outcomes, and need a `Bounded` family. So
            does a blend with either.
        delta: The greatest chance of certifying a wrong arm.
        epsilon: The shortfall that does not matter. At 0, tied best arms use the whole budget.
        strategy: "auto", "eb-tc", "track-and-stop", "kl-lucb", "ugape", "kl-racing" or
            "round-robin". It changes the draws needed, not the guarantee. `Bounded` arms take
            "auto" and "round-robin".
        threshold: "proven", or "heuristic" for ln((1 + ln t) / δ), which stops sooner, can err
            more often than `delta`, and never certifies. `Bounded` arms take only "proven".
        graph: Which arms have close means. Needs a Gaussian family.
        batch_size: The most arms in one call of `sample`.
        budget: The most draws in all.
        seed: Breaks ties. It does not seed `sample`.
        device: Where the arms and the statistics live. By default that is the graph's device;
            without a graph, the first arms are on the CPU and the rest follow the outcomes.
        progress: Whether to count the draws on screen once a run has taken a second.

    Returns:
        The arm, whether it is certified, and each arm's draws, value and bounds. An interrupt, an
        exception in `sample`, or the ValueError for an outcome that the family does not allow,
        carries the result so far as its `.partial`.

    Warns:
        RuntimeWarning: The outcomes refute the graph's smoothness; the run goes on without it.
    """
    arms = whole_number("arms", arms, minimum=2)
    risk = _checked_risk(risk, family)
    epsilon = positive_number("epsilon", epsilon, or_zero=True)
    delta = probability("delta", delta, example=0.05)
    one_of("strategy", strategy, STRATEGIES)
    check_graph(graph, arms, family)
    if device is None and graph is not None:
        device = graph.adjacency.device
    options = {"batch_size": batch_size, "budget": budget, "seed": seed, "device": device}
    sampler: Sampler
    make_rule: Callable[[Generator], Strategy]
    if isinstance(family, Bounded):
        one_of("With a Bounded family, strategy", strategy, BOUNDED_STRATEGIES)
        one_of("With a Bounded family, threshold", threshold, ("proven",))
        sampler = BoundedSampler(sample, arms, family, risk, delta, **options)
        make_rule = partial(BOUNDED_STRATEGIES[strategy], sampler.outcomes, epsilon)
    else:
        question = Question.checked(family, epsilon, delta, threshold)
        sampler = MeanSampler(sample, arms, question, **options)
        make_rule = partial(make_strategy, strategy, question, graph)
    rule: Strategy | None = None

    def start(generator: Generator) -> Strategy:
        nonlocal rule
        rule = make_rule(generator)
        return rule

    def result(arm: int | None = None, stopped_by: Ending = "error") -> BestArmResult:
        counts = sampler.tally.counts.squeeze(0).long()
        means, values, lower, upper = sampler.estimates()
        return BestArmResult(
            arm=int(values.nan_to_num(-torch.inf).argmax()) if arm is None else arm,
            certified=stopped_by == "evidence" and threshold == "proven",
            evaluations=int(counts.sum()),
            stopped_by=stopped_by,
            counts=counts,
            means=means,
            risk=risk,
            values=values,
            lower=lower,
            upper=upper,
            epsilon=epsilon,
            delta=delta,
            graph=graph,
            smoothness_refuted=isinstance(rule, EitherRule) and bool(rule.refuted),
        )

    with keeping_partial(result):
        found = result(*sampler.decide(start, progress=progress))
        if graph is not None and found.smoothness_refuted:
            warnings.warn(
                f"The outcomes refute smoothness={graph.smoothness:g}, so the answer rests on the "
                "plain rule alone. Raise smoothness, or check the edges and sigma.",
                RuntimeWarning,
                stacklevel=2,
            )
    return found


def _checked_risk(risk: Any, family: Any) -> RiskMeasure:
    measure = Mean() if risk is None else checked_risk(risk)
    if any(tail_mass(part) == 0 for _, part in parts_of(measure)):
        raise ValueError(
            f"risk={measure} cannot be certified: no number of draws rules out a rarer, worse "
            "outcome. Pass a small tail instead, such as riskbo.VaR(tail=0.01)."
        )
    if not is_mean(measure) and not isinstance(family, Bounded):
        raise ValueError(
            f"risk={measure} needs family=bandits.Bounded(low, high), not {family!r}; "
            "pass limits that no outcome can pass, or leave out risk to rank by the mean."
        )
    return measure
