"""The strategies by name."""

import dataclasses
from collections.abc import Callable
from typing import cast

from torch import Generator

from riskbo.bandits._arms.bound_strategies import LUCB, Racing, UGapE
from riskbo.bandits._arms.engine import Strategy
from riskbo.bandits._arms.families import Gaussian
from riskbo.bandits._arms.graph import EitherRule, Graph, NearerRule, Oracle, SpectralTrackAndStop
from riskbo.bandits._arms.question import Question
from riskbo.bandits._arms.ratio_strategies import GuardedTopTwo, RoundRobin, TopTwo, TrackAndStop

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
