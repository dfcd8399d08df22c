import torch
from hypothesis import given, strategies as st

from riskbo.bandits._sampling import (
    apportion,
    cut_short,
    even_out,
    random_argmax,
    track,
    track_and_explore,
)
from tests.bandits.arms.helpers import rows


def seeded():
    return torch.Generator().manual_seed(0)


@given(st.lists(st.integers(0, 50), min_size=2, max_size=9).filter(any), st.integers(1, 500))
def test_each_arm_gets_its_share_rounded_and_all_draws_are_given(shares, size):
    draws = apportion(rows(shares), size, seeded())
    assert draws.sum() == size
    assert (draws == draws.round()).all()
    assert ((draws - size * rows(shares) / sum(shares)).abs() < 1).all()


@given(st.lists(st.integers(1, 20), min_size=1, max_size=10))
def test_levelling_keeps_the_chosen_counts_within_one(sizes):
    chosen, counts = rows([1, 0, 1, 1, 0, 1]), rows([1, 9, 1, 1, 0, 1])
    for size in sizes:
        counts = counts + even_out(chosen, counts, size, seeded())
        assert counts[chosen > 0].max() - counts[chosen > 0].min() <= 1
    assert counts[chosen == 0].tolist() == [9, 0]


def test_tracking_draws_the_arms_that_lag():
    weights, counts = rows([0.5, 0.3, 0.2]), rows([40, 10, 30])
    assert track(weights, counts, 1, seeded()).tolist() == [[0, 1, 0]]
    assert track(weights, counts, 120, seeded()).tolist() == [[60, 50, 10]]


def test_neglected_arms_come_before_the_weights():
    weights, counts = rows([1, 0]), rows([95, 5])  # √t − K/2 is 9
    assert track_and_explore(weights, counts, 1, seeded()).tolist() == [[0, 1]]
    assert track_and_explore(weights, counts, 20, seeded()).tolist() == [[15, 5]]


def test_ties_are_broken_evenly():
    picks = random_argmax(rows([2, 1, 2]).expand(2000, -1), seeded()).flatten().bincount()
    assert picks[1] == 0
    assert 900 < picks[0] < 1100


def test_a_round_is_cut_to_each_runs_budget():
    assert cut_short(rows([2, 3, 1], [2, 3, 1]), rows([3], [9])).tolist() == [[2, 1, 0], [2, 3, 1]]
