import math

import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.best_arm import cliques
from riskbo import _runtime
from riskbo.bandits import Bernoulli, Gaussian, best_arm
from riskbo.bandits._best_arm import STRATEGIES
from tests.bandits.arms.helpers import UNIT, Arms, one_edge

COINS = [0.1, 0.9, 0.3]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


@every_strategy
@pytest.mark.parametrize("batch_size", [1, 7])
def test_the_result_reports_the_draws_that_were_made(strategy, batch_size):
    arms = Arms(COINS)
    found = best_arm(arms, 3, family=Bernoulli(), strategy=strategy, batch_size=batch_size, seed=0)
    assert (found.arm, found.certified, found.stopped_by) == (1, True, "evidence")
    outcomes = pd.Series(arms.outcomes).groupby(arms.drawn)
    assert found.evaluations == len(arms.drawn)
    assert found.counts.tolist() == outcomes.size().tolist()
    assert found.means.tolist() == pytest.approx(outcomes.mean().tolist())
    assert ((found.lower < arms.means) & (arms.means < found.upper)).all()
    assert {len(call) for call in arms.calls} == {batch_size}


@every_strategy
def test_the_seed_decides_the_run_and_global_state_is_left_alone(strategy):
    def drawn(seed):
        arms = Arms([1.0] * 5)
        best_arm(arms, 5, family=Bernoulli(), strategy=strategy, budget=15, seed=seed)
        return arms.drawn

    before = torch.get_rng_state()
    assert drawn(1) == drawn(1)
    # Racing draws each survivor once a round, and has no ties to break.
    assert drawn(1) != drawn(2) or strategy == "kl-racing"
    drawn(None)
    assert torch.equal(torch.get_rng_state(), before)


@every_strategy
@pytest.mark.parametrize(("batch_size", "budget"), [(1, 3), (1, 20), (16, 101)])
def test_tied_arms_end_at_the_budget_uncertified(strategy, batch_size, budget):
    arms = Arms([0, 0, 0], sigma=1)
    found = best_arm(
        arms, 3, family=UNIT, strategy=strategy, batch_size=batch_size, budget=budget, seed=0
    )
    assert (found.certified, found.stopped_by) == (False, "budget")
    assert found.evaluations == len(arms.drawn) == budget


def test_the_default_budget_is_finite():
    found = best_arm(torch.ones_like, 2, family=Bernoulli(), batch_size=30_000)
    assert (found.evaluations, found.certified) == (100_000, False)


def test_tied_arms_are_certified_given_a_tolerance():
    found = best_arm(Arms([0.5, 0.5]), 2, family=Bernoulli(), epsilon=0.3, batch_size=8, seed=0)
    assert found.certified


def test_noise_free_arms_stop_at_the_first_count_that_passes():
    found = best_arm(lambda arms: arms, 2, family=Bernoulli(), strategy="round-robin", batch_size=2)
    # With n draws each, the evidence is 2n ln 2 and the threshold ln(4n / δ).
    needed = next(n for n in range(1, 99) if 2 * n * math.log(2) > math.log(4 * n / 0.05))
    assert found.counts.tolist() == [needed, needed]


def test_the_heuristic_stops_sooner_and_never_certifies():
    proven, heuristic = (
        best_arm(Arms(COINS), 3, family=Bernoulli(), threshold=threshold, seed=0)
        for threshold in ("proven", "heuristic")
    )
    assert heuristic.evaluations < proven.evaluations
    assert (heuristic.stopped_by, heuristic.certified) == ("evidence", False)


@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (torch.Tensor.float, torch.float32),
        (torch.Tensor.bool, torch.float64),
        (torch.Tensor.tolist, torch.float64),
        (torch.Tensor.numpy, torch.float64),
        (torch.Tensor.requires_grad_, torch.float64),
    ],
)
def test_outcomes_may_come_in_any_form(convert, dtype):
    arms = Arms(COINS)
    found = best_arm(lambda k: convert(arms(k)), 3, family=Bernoulli(), batch_size=16, seed=0)
    assert found.arm == 1
    assert found.means.dtype == found.lower.dtype == found.upper.dtype == dtype


def test_sample_may_write_to_its_argument():
    assert best_arm(lambda arms: arms.neg_(), 3, family=Gaussian(sigma=0.1)).arm == 0


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("calls", [0, 2, 8])
def test_an_error_in_sample_keeps_every_draw_so_far(error, calls):
    arms = Arms([0, 0.5, 0.2], sigma=1)

    def sample(chosen):
        if len(arms.calls) == calls:
            raise error
        return arms(chosen)

    with pytest.raises(error) as caught:
        best_arm(sample, 3, family=UNIT, strategy="kl-lucb", seed=0)
    partial = caught.value.partial
    assert (partial.evaluations, partial.certified, partial.stopped_by) == (calls, False, "error")
    assert partial.counts.tolist() == np.bincount(arms.drawn, minlength=3).tolist()
    assert (partial.counts * partial.means).nansum() == pytest.approx(sum(arms.outcomes))
    assert (partial.upper[partial.counts == 0] == math.inf).all()


@pytest.mark.parametrize("progress", [True, False])
def test_progress_counts_the_draws(progress, monkeypatch, capsys):
    def without_delay(**options):
        bar = _runtime.progress_bar(**options)
        bar.delay = 0
        return bar

    monkeypatch.setattr("riskbo.bandits._sampling.progress_bar", without_delay)
    found = best_arm(Arms(COINS), 3, family=Bernoulli(), seed=0, progress=progress)
    assert (f"{found.evaluations}draw" in capsys.readouterr().err) == progress


def test_the_result_is_brief():
    found = best_arm(lambda arms: arms, 500, family=Gaussian(sigma=0.01), batch_size=500)
    assert repr(found).startswith("BestArmResult(arm=499, certified=True, evaluations=500,")
    assert len(repr(found)) < 200


def test_the_graph_certifies_where_the_plain_rule_cannot_and_at_any_offset_or_scale():
    means, graph = cliques()
    scaled = type(graph)(graph.adjacency, smoothness=100 * graph.smoothness)

    def search(means, scale, graph):
        options = {"epsilon": 0.2 * scale, "batch_size": 30, "budget": 1500, "seed": 0}
        arms = Arms(means, sigma=scale)
        return best_arm(arms, 30, family=Gaussian(sigma=scale), graph=graph, **options)

    found = search(means, 1, graph)
    assert (found.certified, found.smoothness_refuted, found.graph) == (True, False, graph)
    assert found.arm >= 20
    assert not search(means, 1, None).certified
    assert search(1000 + 10 * means, 10, scaled).evaluations == found.evaluations


@every_strategy
def test_refuted_smoothness_warns_and_leaves_it_to_the_plain_rule(strategy):
    # Smoothing would pull the best arm down towards its neighbour, below arm 0.
    arms = Arms([1, -6, 2], sigma=0.3)
    with pytest.warns(RuntimeWarning, match="refute smoothness=0.01") as caught:
        found = best_arm(
            arms, 3, family=Gaussian(sigma=0.3), graph=one_edge(0.01), strategy=strategy, seed=0
        )
    assert (found.arm, found.certified, found.smoothness_refuted) == (2, True, True)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"delta": 0}, ValueError, r"delta must be in \(0, 1\), not 0"),
        ({"delta": 95}, ValueError, r"delta must be in \(0, 1\), not 95"),
        ({"epsilon": -0.1}, ValueError, "epsilon must be 0 or more, not -0.1"),
        ({"epsilon": 5}, ValueError, "epsilon must be below 1 for Bernoulli"),
        ({"arms": 1}, ValueError, "arms must be at least 2"),
        ({"arms": COINS}, TypeError, "arms must be a number"),
        ({"family": Bernoulli}, TypeError, r"family must be bandits.Bernoulli\(\)"),
        ({"strategy": "ucb"}, ValueError, "strategy must be one of 'auto'"),
        ({"threshold": "exact"}, ValueError, "threshold must be one of"),
        ({"batch_size": 0}, ValueError, "batch_size must be at least 1"),
        ({"budget": 2}, ValueError, "budget=2 cannot draw each of 3 arms"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"device": "cuda:99"}, ValueError, "device='cuda:99' is not available"),
        ({"graph": np.ones((3, 3))}, TypeError, "graph must be a Graph"),
        ({"graph": one_edge(1)}, ValueError, "needs Gaussian noise"),
        ({"graph": one_edge(1), "arms": 4}, ValueError, "3 nodes for 4 arms"),
        ({"sample": COINS}, TypeError, "sample must be a function"),
        ({"sample": lambda arms: 1.0}, ValueError, r"sample returned shape \(\)"),
        ({"sample": lambda arms: arms / 2}, ValueError, r"returned 0.5 for 1; .* 0 or 1"),
        ({"sample": lambda arms: arms / 0, "family": UNIT}, ValueError, "returned nan for 0"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        best_arm(**{"sample": Arms(COINS), "arms": 3, "family": Bernoulli(), **options})


def test_sigma_must_be_positive():
    with pytest.raises(ValueError, match="sigma must be above 0, not 0"):
        Gaussian(sigma=0)
