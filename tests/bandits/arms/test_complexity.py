import math

import numpy as np
import pytest
import torch
from scipy import optimize, special

from benchmarks.best_arm import TABLE_ONE, bump, cliques
from riskbo.bandits import Bernoulli, Gaussian, Graph, characteristic_time
from tests.bandits.arms.helpers import UNIT, one_edge
from tests.bandits.arms.test_evidence import kl

THREE = [0.9, 0.5, 0.6]


@pytest.mark.parametrize(
    ("name", "family", "time", "weights"),
    [
        ("f1", Bernoulli(), 42.09987, [0.0322, 0.0813, 0.1715, 0.3073, 0.4077]),
        ("f2", Bernoulli(), 46.80914, [0.0241, 0.0357, 0.0602, 0.1362, 0.2752, 0.4685]),
        ("f3", Bernoulli(), 230.65723, [0.0083, 0.0133, 0.0355, 0.1143, 0.4358, 0.3929]),
        ("f1", Gaussian(sigma=0.5), 45.68834, [0.0330, 0.0834, 0.1786, 0.3241, 0.3808]),
    ],
)
def test_reference_values(name, family, time, weights):
    means, epsilon = TABLE_ONE[name]
    found_time, found_weights = characteristic_time(means, family, epsilon=epsilon)
    assert found_time == pytest.approx(time, abs=1e-5)
    assert found_weights.tolist() == pytest.approx(weights, abs=1e-4)


def test_two_gaussian_arms_share_equally():
    time, weights = characteristic_time([1.0, 4.0], Gaussian(sigma=3), epsilon=0.5)
    assert time == pytest.approx(8 * 9 / 3.5**2)
    assert weights.tolist() == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("means", "epsilon"),
    [
        ([1, 1, 0.75], 0.6),
        ([1, 0.5, 0], 0),
        ([0.9999, 0.999, 0.95], 0.01),
        ([0.02, 0.001, 0], 0.1),
        ([2e-4, 1e-4, 1e-5], 0),
    ],
)
def test_no_weights_do_better_at_extreme_bernoulli_means(means, epsilon):
    upsets = (1 - epsilon) * special.expit(np.linspace(-30, 30, 12_001))
    leader, *rivals = kl(means[0], upsets), *(kl(mean, upsets + epsilon) for mean in means[1:])

    def rate(weights):
        pairs = zip(weights[1:], rivals, strict=True)
        return min((weights[0] * leader + weight * rival).min() for weight, rival in pairs)

    time, weights = characteristic_time(means, Bernoulli(), epsilon=epsilon)
    search = optimize.minimize(
        lambda logits: -time * rate(special.softmax([0, *logits])),
        [0.1, -0.1],
        method="Nelder-Mead",
    )
    assert time * rate(weights.numpy()) == pytest.approx(1, abs=1e-3)
    assert -search.fun < 1.001


@pytest.mark.parametrize(
    ("family", "graph"), [(UNIT, None), (Bernoulli(), None), (UNIT, one_edge(1))]
)
def test_a_tie_for_best_takes_for_ever(family, graph):
    time, weights = characteristic_time([0.7, 0.7, 0.1], family, graph=graph)
    assert time == math.inf
    assert weights.tolist() == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    ("smoothness", "time"), [(0.01, 88.8889), (0.02, 96.6576), (0.05, 105.4463), (0.1, 106.1538)]
)
def test_graph_reference_values(smoothness, time):
    found, weights = characteristic_time(THREE, UNIT, graph=one_edge(smoothness), tolerance=1e-6)
    assert found == pytest.approx(time, abs=2e-4)
    if smoothness == 0.02:
        assert weights.tolist() == pytest.approx([0.488, 0.168, 0.345], abs=1e-3)


@pytest.mark.parametrize(
    ("nodes", "plain", "smooth"),
    [(11, 46.46, 43.7), (21, 155.14, 135), (41, 359.41, 271), (81, 691.27, 293)],
)
def test_grid_reference_values(nodes, plain, smooth):
    means, grid = bump(nodes, smoothness=10)
    assert characteristic_time(means, UNIT, epsilon=0.2)[0] == pytest.approx(plain, abs=0.01)
    time, _ = characteristic_time(means, UNIT, epsilon=0.2, graph=grid)
    assert time == pytest.approx(smooth, rel=0.01)


def test_mirror_ascent_nears_the_optimum_and_brackets_it():
    with pytest.warns(RuntimeWarning, match="100 steps of mirror-ascent") as caught:
        time, weights = characteristic_time(
            THREE, UNIT, graph=one_edge(0.02), solver="mirror-ascent", steps=100
        )
    with pytest.warns(RuntimeWarning):
        equal_weights, _ = characteristic_time(
            THREE, UNIT, graph=one_edge(0.02), solver="mirror-ascent", steps=1
        )
    least = float(str(caught[0].message).partition("between ")[2].split()[0])
    assert least < 96.6576 < time < 0.97 * equal_weights
    assert weights.sum() == pytest.approx(1)


def test_a_graph_without_edges_changes_nothing():
    lonely = Graph(np.zeros((3, 3)), smoothness=1)
    time, _ = characteristic_time(THREE, UNIT, graph=lonely, tolerance=1e-5)
    assert time == pytest.approx(characteristic_time(THREE, UNIT)[0], rel=1e-4)


def test_smoothness_alone_can_settle_the_question():
    means, graph = cliques()
    clique = Graph(graph.adjacency[:10, :10], smoothness=0.1)  # no gap can exceed 0.141
    assert characteristic_time(means[:10], UNIT, epsilon=0.15, graph=clique)[0] == 0
    assert characteristic_time(means[:10], UNIT, epsilon=0.13, graph=clique)[0] > 100


@pytest.mark.parametrize("graph", [None, one_edge(0.01)])
def test_weights_keep_the_dtype(graph):
    assert characteristic_time(torch.tensor(THREE), UNIT, graph=graph)[1].dtype == torch.float32


@pytest.mark.parametrize(
    ("means", "options", "message"),
    [
        ([0.5], {}, r"means has shape \(1,\)"),
        ([0.5, math.nan], {}, r"means\[1\] is nan"),
        ([0.5, 1.5], {"family": Bernoulli()}, r"means\[1\] is 1.5"),
        (THREE, {"epsilon": -1}, "epsilon must be 0 or more"),
        (THREE, {"graph": one_edge(0.001)}, "roughness 0.01 .* smoothness=0.001"),
        (THREE, {"solver": "newton"}, "solver must be one of"),
    ],
)
def test_bad_input_is_named(means, options, message):
    with pytest.raises(ValueError, match=message):
        characteristic_time(means, **{"family": UNIT, **options})
