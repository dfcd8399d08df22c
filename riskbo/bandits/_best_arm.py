"""`best_arm`, `beats_baseline` and `characteristic_time`."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import torch
from torch import Generator, Tensor

from riskbo._checks import (
    finite_number,
    float_tensor,
    one_of,
    positive_number,
    probability,
    whole_number,
)
from riskbo._display import Readable
from riskbo.bandits._bounded import BOUNDED_STRATEGIES, BoundedSampler
from riskbo.bandits._calls import keeping_partial
from riskbo.bandits._families import (
    Bernoulli,
    Bounded,
    Family,
    Gaussian,
    Question,
    checked_epsilon,
    checked_family,
    evidence,
    optimal_weights,
)
from riskbo.bandits._graph import Graph, Oracle, check_graph, cutting_planes, mirror_ascent
from riskbo.bandits._graph_strategies import EitherRule, NearerRule, SpectralTrackAndStop
from riskbo.bandits._sampling import Ending, MeanSampler, Sampler, Step, Strategy, Tally
from riskbo.bandits._strategies import (
    LUCB,
    GuardedTopTwo,
    Racing,
    RoundRobin,
    TopTwo,
    TrackAndStop,
    UGapE,
)
from riskbo.risk import Mean, RiskMeasure, checked_risk, is_mean, parts_of, tail_mass

# Each name's plain strategy, and what runs it on a graph.
STRATEGIES: dict[str, tuple[Callable[[Question, Generator | None], Strategy], type[EitherRule]]] = {
    "auto": (GuardedTopTwo, NearerRule),
    "eb-tc": (TopTwo, EitherRule),
    "track-and-stop": (TrackAndStop, SpectralTrackAndStop),
    "kl-lucb": (LUCB, EitherRule),
    "ugape": (UGapE, EitherRule),
    "kl-racing": (Racing, EitherRule),
    "round-robin": (RoundRobin, EitherRule),
}


def make_strategy(
    name: str, question: Question, graph: Graph | None, generator: Generator
) -> Strategy:
    plain, on_graph = STRATEGIES[name]
    if graph is None:
        return plain(question, generator)
    half = dataclasses.replace(question, delta=question.delta / 2)
    oracle = Oracle.on(
        graph, cast(Gaussian, question.family).sigma, question.epsilon, generator.device
    )
    return on_graph(plain(half, generator), oracle, half, generator)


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
    risk: RiskMeasure = field(repr=False)
    values: Tensor = field(repr=False)
    lower: Tensor = field(repr=False)
    upper: Tensor = field(repr=False)
    epsilon: float = field(repr=False)
    delta: float = field(repr=False)
    graph: Graph | None = field(repr=False)
    smoothness_refuted: bool = field(repr=False)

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


def characteristic_time(
    means: Any,
    family: Family,
    *,
    epsilon: float = 0.0,
    graph: Graph | None = None,
    solver: str = "cutting-planes",
    tolerance: float = 0.01,
    steps: int = 1_000,
) -> tuple[float, Tensor]:
    """T* and its weights. As δ → 0, the best strategy takes T* ln(1/δ) draws on average.

    1 / T* = max over weights w of min over g of Σ w_x d(mean_x, g_x), where g ranges over the
    means under which the best arm is more than ε below another (Garivier and Kaufmann, 2016
    and 2021) and, on a graph, gᵀLg <= R (Kocák and Garivier, 2020).

    Args:
        means: The K true means.
        family: `Bernoulli()` or `Gaussian(sigma=...)`.
        epsilon: The shortfall that does not matter.
        graph: Which arms have close means. Needs a Gaussian family. The rest apply only with it.
        solver: "cutting-planes", or "mirror-ascent", which is far slower to converge.
        tolerance: Cutting planes stop once the time is within this share of T*.
        steps: The most steps of cutting planes; mirror ascent takes exactly this many.

    Returns:
        The time that the weights achieve, and the K weights, which sum to 1. The time is
        infinite if the best arms tie and epsilon is 0, and 0 if smoothness rules out all rivals.

    Warns:
        RuntimeWarning: The graph's solver ended without showing that it is within `tolerance`.
    """
    epsilon = checked_epsilon(epsilon, checked_family(family))
    means = _checked_means(means, family)
    check_graph(graph, len(means), family)
    one_of("solver", solver, ("cutting-planes", "mirror-ascent"))
    tolerance = positive_number("tolerance", tolerance)
    steps = whole_number("steps", steps, minimum=1)

    row = means.double().unsqueeze(0)
    if graph is None:
        leader = row.argmax(-1, keepdim=True)
        weights = optimal_weights(family, row, leader, epsilon, refinements=100)
        rate = float(evidence(family, row, weights, leader, epsilon).total.min())
    else:
        _check_smooth(means, graph)
        oracle = Oracle.on(graph, cast(Gaussian, family).sigma, epsilon, means.device)
        weights, rate, ceiling = (
            mirror_ascent(oracle, row.squeeze(0), steps=steps)
            if solver == "mirror-ascent"
            else cutting_planes(oracle, row.squeeze(0), steps=steps, tolerance=tolerance)
        )
        if ceiling > (1 + tolerance) * rate:
            warnings.warn(
                f"After {steps} steps of {solver}, T* is only known to lie between "
                f"{1 / ceiling:.5g} and the time returned; raise steps or tolerance.",
                RuntimeWarning,
                stacklevel=2,
            )
    return 1 / rate if rate > 0 else math.inf, weights.flatten().to(means.dtype)


def _checked_means(means: Any, family: Family) -> Tensor:
    values = float_tensor("means", means).detach()
    if values.ndim != 1 or len(values) < 2:
        raise ValueError(
            f"means has shape {tuple(values.shape)}; pass one mean for each of at least 2 arms."
        )
    binary = isinstance(family, Bernoulli)
    valid = (values >= 0) & (values <= 1) if binary else values.isfinite()
    if not valid.all():
        arm = int((~valid).nonzero()[0])
        raise ValueError(
            f"means[{arm}] is {float(values[arm]):g}; "
            f"every mean must be {'in [0, 1]' if binary else 'finite'}."
        )
    return values


def _check_smooth(means: Tensor, graph: Graph) -> None:
    roughness = float(graph.roughness(means))
    if roughness > graph.smoothness * (1 + torch.finfo(means.dtype).eps ** 0.5):
        raise ValueError(
            f"means have roughness {roughness:.6g} on this graph, above its "
            f"smoothness={graph.smoothness:g}; raise smoothness to at least that."
        )
