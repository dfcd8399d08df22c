"""How the strategies perform, over many runs at once."""

import pytest

from benchmarks.best_arm import TABLE_ONE, cliques, simulate
from riskbo.bandits import Bernoulli
from riskbo.bandits._best_arm import STRATEGIES
from riskbo.bandits._families import Question
from tests.bandits.arms.helpers import UNIT, one_edge


@pytest.mark.parametrize(
    ("strategy", "published"),
    [("track-and-stop", 162), ("kl-lucb", 345), ("ugape", 344), ("kl-racing", 402), ("eb-tc", 137)],
)
def test_mean_draws_match_the_reference(strategy, published):
    means, epsilon = TABLE_ONE["f2"]
    question = Question(family=Bernoulli(), epsilon=epsilon, delta=0.1, proven=False)
    runs = simulate(means, question, strategy, runs=200)
    assert runs.draws.mean() == pytest.approx(published, rel=0.1)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_errors_are_rarer_than_delta_when_the_rivals_are_only_just_wrong(strategy):
    question = Question(family=UNIT, epsilon=1.0, delta=0.2)
    runs = simulate([1.01, 0, 0, 0], question, strategy, runs=500)
    assert not runs.unfinished.any()
    assert runs.wrong.double().mean() <= 0.2


def test_the_default_is_not_trapped_by_tied_runners_up():
    question = Question(family=UNIT, epsilon=0.0, delta=0.1, proven=False)
    trapped = {
        strategy: simulate([1] + [0] * 9, question, strategy, runs=300, budget=900).unfinished.sum()
        for strategy in ("auto", "eb-tc")
    }
    assert trapped["auto"] == 0 < trapped["eb-tc"]


def test_the_default_makes_good_use_of_the_graph():
    means, graph = cliques()
    question = Question(family=UNIT, epsilon=0.2, delta=0.1)
    auto, even = (
        simulate(means, question, strategy, graph=graph, runs=16, batch_size=lambda t: t // 8)
        for strategy in ("auto", "round-robin")
    )
    assert auto.draws.mean() < even.draws.mean() < 1500
    assert not auto.wrong.any()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_runs_on_a_graph_end_one_by_one(strategy):
    question = Question(family=UNIT, epsilon=0.2, delta=0.1)
    runs = simulate(
        [1.5, 0, 0.1], question, strategy, graph=one_edge(0.02), runs=3, batch_size=lambda _: 7
    )
    assert len(runs.draws.unique()) > 1
    assert not (runs.wrong | runs.unfinished).any()
