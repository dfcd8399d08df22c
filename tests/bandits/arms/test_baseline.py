import itertools
import math

import pytest
import torch

from riskbo.bandits import Bernoulli, Gaussian, beats_baseline
from riskbo.bandits._best_arm import AgainstBaseline
from riskbo.bandits._families import Question
from riskbo.bandits._sampling import Tally
from tests.bandits.arms.helpers import UNIT, Arms


@pytest.mark.parametrize("lead", [1.0, -1.0, 0.2])
def test_it_stops_when_the_formula_says(lead):
    def passes(t):
        threshold = (1 + 1 / t) * (math.log(1 / 0.05) + math.log(1 + t) / 2)
        return t * (abs(lead) + 0.5) ** 2 / (2 * 2**2) > threshold

    found = beats_baseline(lambda arms: arms + 3 + lead, 3, family=Gaussian(sigma=2), epsilon=0.5)
    assert (found.better, found.certified) == (lead > 0, True)
    assert found.evaluations == next(filter(passes, itertools.count(1)))


def test_a_coin_is_compared_in_batches():
    arms = Arms([0.45])
    found = beats_baseline(arms, 0.3, family=Bernoulli(), batch_size=10)
    assert (found.better, found.certified) == (True, True)
    assert 0.3 < found.interval[0] < 0.45 < found.interval[1]
    assert found.mean == pytest.approx(sum(arms.outcomes) / found.evaluations)
    assert {len(call) for call in arms.calls} == {10}


def test_an_option_equal_to_the_baseline_is_rarely_certified():
    question = Question(family=UNIT, epsilon=0, delta=0.1)
    noise = torch.randn(2000, 300, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    every_moment = Tally(
        torch.ones_like(noise).cumsum(-1).view(-1, 1), noise.cumsum(-1).view(-1, 1)
    )
    done = AgainstBaseline(question, 0).step(every_moment, 1).done.view_as(noise)
    assert 0.02 < done.any(-1).double().mean() <= 0.1


def test_the_budget_and_the_heuristic_do_not_certify():
    spent = beats_baseline(lambda arms: arms, 0, family=UNIT, budget=20)
    assert (spent.certified, spent.stopped_by, spent.evaluations) == (False, "budget", 20)
    quick = beats_baseline(lambda arms: arms, 1, family=UNIT, threshold="heuristic")
    assert (quick.certified, quick.stopped_by) == (False, "evidence")


def test_an_error_keeps_the_mean_so_far():
    outcomes = [[2.0], [1.0]]
    with pytest.raises(IndexError) as caught:
        beats_baseline(lambda _: outcomes.pop(), 1, family=UNIT)
    partial = caught.value.partial
    assert (partial.mean, partial.evaluations, partial.stopped_by) == (1.5, 2, "error")


@pytest.mark.parametrize(("baseline", "message"), [(30, r"in \[0, 1\]"), (math.nan, "finite")])
def test_a_bad_baseline_is_named(baseline, message):
    with pytest.raises(ValueError, match=f"baseline must be {message}"):
        beats_baseline(Arms([0.5]), baseline, family=Bernoulli())
