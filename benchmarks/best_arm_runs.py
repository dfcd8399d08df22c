"""Many simulated runs of best-arm identification at once, on arms whose means are known."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from riskbo._runtime import seeded_generator
from riskbo.bandits import Bernoulli, Graph
from riskbo.bandits._best_arm import make_strategy
from riskbo.bandits._families import Question
from riskbo.bandits._sampling import Strategy, Tally, run


class Runs(NamedTuple):
    draws: Tensor
    wrong: Tensor  # stopped on an arm more than epsilon below the best
    unfinished: Tensor


def simulate(
    means: Sequence[float] | Tensor,
    question: Question,
    strategy: str | Callable[[Generator], Strategy],
    *,
    runs: int,
    graph: Graph | None = None,
    batch_size: Callable[[int], int] = lambda _: 1,
    budget: int = 10**7,
    seed: int = 0,
) -> Runs:
    means = torch.as_tensor(means, dtype=torch.float64)
    noise, ties = seeded_generator(seed, 0), seeded_generator(seed, 1)

    def observe(draws: Tensor, tally: Tally) -> None:
        rows, arms = draws.nonzero(as_tuple=True)
        count, mean = draws[rows, arms], means[arms]
        if isinstance(question.family, Bernoulli):
            total = torch.binomial(count, mean, generator=noise)
        else:
            total = torch.normal(
                count * mean, question.family.sigma * count.sqrt(), generator=noise
            )
        tally.add(draws, torch.zeros_like(draws).index_put((rows, arms), total))

    tally = Tally.empty(runs, len(means), "cpu")
    observe(torch.ones_like(tally.counts), tally)
    rule = strategy(ties) if callable(strategy) else make_strategy(strategy, question, graph, ties)
    with torch.inference_mode():
        arm, done, draws = run(rule, tally, observe, budget=budget, batch_size=batch_size)
    wrong = means[arm] < means.max() - question.epsilon - 1e-12
    return Runs(draws.double(), wrong & done, ~done)
