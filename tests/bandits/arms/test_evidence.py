import math

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st
from scipy import optimize, special, stats

from riskbo.bandits import Bernoulli, Gaussian
from riskbo.bandits._families import Question, evidence
from tests.bandits.arms.helpers import UNIT, rows

FIRST = torch.zeros(1, 1, dtype=torch.long)


def kl(p, q):
    return special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)


@st.composite
def coin_records(draw):
    count = draw(st.integers(1, 20) | st.integers(1, 10**6))
    return draw(st.integers(0, count) | st.sampled_from([0, count])) / count, count


def test_bernoulli_evidence_matches_the_reference():
    found = evidence(Bernoulli(), rows([0.7, 0.55]), rows([50, 30]), FIRST, 0.1)
    assert found.total.tolist() == [[math.inf, pytest.approx(2.574174, abs=1e-6)]]
    assert found.from_leader[0, 1] == pytest.approx(50 * kl(0.7, 0.598408), rel=1e-4)


def test_gaussian_evidence_matches_its_formula():
    found = evidence(Gaussian(sigma=2), rows([1.0, 0.25]), rows([12, 4]), FIRST, 0.25)
    assert found.total[0, 1] == pytest.approx(1 / (2 * 4 * (1 / 12 + 1 / 4)))


@given(coin_records(), coin_records(), st.sampled_from([0, 1e-6, 0.01, 0.1, 0.5, 0.99]))
def test_bernoulli_evidence_matches_a_scalar_search(one, other, epsilon):
    (low, low_count), (high, high_count) = sorted([one, other])

    def cost(logit):  # the optimum may be at an end, or very near one
        alternative = (1 - epsilon) * special.expit(logit)
        return high_count * kl(high, alternative) + low_count * kl(low, alternative + epsilon)

    search = optimize.minimize_scalar(cost, bounds=(-32, 32), options={"xatol": 1e-10})
    found = evidence(Bernoulli(), rows([high, low]), rows([high_count, low_count]), FIRST, epsilon)
    assert found.total[0, 1] == pytest.approx(search.fun, rel=1e-6, abs=1e-5)


@given(coin_records(), st.floats(0.1, 25))
def test_bernoulli_bounds_are_where_the_divergence_reaches_the_level(record, threshold):
    mean, count = record
    level = threshold / count

    def edge(end):
        if kl(mean, end) <= level:
            return end
        return optimize.brentq(lambda q: kl(mean, q) - level, mean, end, xtol=1e-14)

    lower, upper = Bernoulli()._bounds(rows(mean), rows(level))
    assert [float(lower), float(upper)] == pytest.approx([edge(1e-15), edge(1 - 1e-15)], abs=1e-8)


def test_thresholds_match_their_formulas():
    counts, time = rows([9, 4, 25]), rows([38])

    def threshold(family, proven=True):
        question = Question(family=family, epsilon=0, delta=0.1, proven=proven)
        return question.pair_threshold(counts, FIRST, time).expand(1, 3)[0, 1]

    assert threshold(Bernoulli()) == pytest.approx(math.log(4 * 2 * 6 / 0.1))
    assert threshold(UNIT) == pytest.approx(1.25 * (math.log(2 / 0.1) + math.log(50) / 2))
    assert threshold(UNIT, proven=False) == pytest.approx(math.log((1 + math.log(38)) / 0.1))


def test_a_coin_ever_leaves_its_bounds_with_chance_below_delta():
    """Exactly, by carrying forward the probability of each count of heads that has stayed in."""
    question, chance = Question(family=Bernoulli(), epsilon=0, delta=0.2), 0.3
    inside = np.ones(1)
    for count in range(1, 400):
        inside = np.convolve(inside, [1 - chance, chance])
        means = rows(*range(count + 1)).unsqueeze(-1) / count
        counts = torch.full_like(means, count)
        lower, upper = question.bounds(means, counts, counts)
        inside *= ((lower <= chance) & (chance <= upper)).flatten().numpy()
    assert 0.01 < 1 - inside.sum() <= 0.2


def test_gaussian_bounds_end_where_the_mixed_likelihood_ratio_is_one_over_delta():
    count, question = 7, Question(family=Gaussian(sigma=2), epsilon=0, delta=0.1)
    _, upper = question.bounds(rows([0.0]), rows([count]), rows([count]))
    mixed, true = (stats.norm(0, 2 * math.sqrt(1 / count + extra)) for extra in (1, 0))
    assert mixed.pdf(float(upper)) / true.pdf(float(upper)) == pytest.approx(10)


def kaufmann_koolen(x):
    u = optimize.brentq(lambda u: u - math.log(u) - 1 - x, 1, 100)
    y = np.linspace(1.0001, 1.5, 5000)
    return 2 * (y * ((u + math.log(math.pi**2 / 3)) / 2 - np.log(np.log(y)))).min()


def test_the_proven_threshold_is_below_the_published_one():
    references = {1: 9.1045, math.log(10): 11.3503, 5: 15.1914, 10: 21.4468}
    assert {x: kaufmann_koolen(x) for x in references} == pytest.approx(references, abs=1e-4)
    counts = rows([10.0**power for power in range(1, 10)]).expand(2, -1)
    published = 6 * counts[0].log().log1p() + 2 * kaufmann_koolen(math.log(1 / 0.05) / 2)
    for family in (UNIT, Bernoulli()):
        assert (family._threshold(0.05, counts) < published).all()
