"""Correlated and discrete distributions, and drawing their tails."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskbo as rb
from riskbo.environment import Population, Target, environment_from_json, environment_to_json

NORMALS = {name: stats.norm() for name in "abc"}


def test_correlation_is_of_the_normal_scores():
    laws = {"a": stats.expon(), "b": stats.uniform(), "c": stats.norm()}
    matrix = pd.DataFrame([[1, -0.6], [-0.6, 1]], index=["b", "a"], columns=["b", "a"])
    for correlation in {("a", "b"): -0.6}, matrix:
        rows = rb.Environment.from_distributions(laws, 4096, correlation=correlation).to_frame()
        scores = [stats.norm.ppf(laws[name].cdf(rows[name])) for name in laws]
        expected = [[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1]]
        assert np.corrcoef(scores) == pytest.approx(np.array(expected), abs=0.01)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}, r"impossible.*\['a', 'b', 'c'\]"),
        ({("a", "b"): 1.2}, "'a' with 'b' is 1.2"),
        ({("a", "b"): 0.2, ("b", "a"): 0.3}, "is given as 0.3, but is also 0.2"),
        ({("a", "d"): 0.2}, "names 'd'"),
        (np.eye(3), "dict of pairs"),
    ],
)
def test_a_correlation_that_cannot_be_is_named(correlation, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.Environment.from_distributions(NORMALS, correlation=correlation)


def test_a_multivariate_normal_is_shown_the_form():
    joint = stats.multivariate_normal([0, 0])
    for given in joint, {"ab": joint}, {("a", "b"): joint}:
        with pytest.raises(TypeError, match=r"correlation=\{\('a', 'b'\): 0.5\}"):
            rb.Environment.from_distributions(given)


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(1),
        stats.t(3),
        stats.Normal(mu=3, sigma=2),
        stats.poisson(3),
        stats.poisson(1e6),
        stats.rv_discrete(values=([0.5, 1.5, 7.25], [0.9, 0.1 - 1e-7, 1e-7])),
    ],
)
def test_a_stored_distribution_keeps_its_far_tail(law):
    stored = environment_to_json(rb.Environment.from_distributions({"a": law}))
    population = Population.of(environment_from_json(stored), {})

    def values(draws):
        return population.at(draws).environment.points[:, 0].numpy()

    proposal = population.law.aimed_in_stages(
        lambda d: [Target(-values(d)[None], 1e-9)], 1e-9, 512, 0
    )
    draws = proposal.draw(4096, 0)
    found = -float(rb.VaR(tail=1e-9)(-values(draws), draws.probabilities))
    assert found == pytest.approx((getattr(law, "isf", None) or law.iccdf)(1e-9), rel=0.01)


@pytest.mark.parametrize("dimension", [2, 50])
def test_both_ways_to_fail_are_found(dimension):
    laws = {f"z{axis}": stats.norm() for axis in range(dimension)}
    population = Population.of(rb.Environment.from_distributions(laws), {})

    def margins(draws):
        return 4.5 - abs(draws.scores[:, :2].sum(1)) / 2**0.5

    for seed in range(3):
        proposal = population.law.aimed_in_stages(
            lambda d: [Target(margins(d)[None], None)], 1e-3, 1024, seed
        )
        draws = proposal.draw(8192, seed)
        rate = draws.weights[margins(draws) < 0].sum()
        assert rate == pytest.approx(2 * stats.norm.sf(4.5), rel=0.2)
