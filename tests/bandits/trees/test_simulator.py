import math

import pytest
import torch

from riskbo import bandits
from tests.bandits.trees.helpers import Recorded


def at_five(states):
    return states[:, 0] == 5


@pytest.mark.parametrize(("horizon", "unsafe"), [(0, [5]), (1, [4, 5]), (3, [2, 3, 4, 5])])
def test_every_state_counts_from_the_first_to_the_horizon(horizon, unsafe):
    simulate = bandits.make_simulator(lambda states: states + 1, at_five, horizon=horizon)
    verdicts = simulate(torch.arange(8.0)[:, None])
    assert verdicts.tolist() == [start in unsafe for start in range(8)]


def test_a_run_ends_at_its_first_unsafe_state_and_leaves_the_input_alone():
    transition, X = Recorded(lambda states: states.add_(1)), torch.tensor([[4.0], [3.0]])
    assert bandits.make_simulator(transition, at_five, horizon=9)(X).all()
    assert [states.tolist() for states in transition.batches] == [[[4], [3]], [[4]]]
    assert X.tolist() == [[4], [3]]


def test_a_coin_walk_has_the_hitting_probability_of_the_reflection_principle():
    generator = torch.Generator().manual_seed(0)

    def step(states):
        return states + 2 * torch.randint(2, states.shape, generator=generator) - 1

    unsafe = bandits.make_simulator(step, at_five, horizon=10)(torch.zeros(20_000, 1))
    exact = 2 * sum(math.comb(10, ups) for ups in (8, 9, 10)) / 2**10
    assert unsafe.double().mean().item() == pytest.approx(exact, abs=0.009)


def test_infinite_states_of_both_signs_are_not_taken_for_nan():
    simulate = bandits.make_simulator(lambda s: s / 0, lambda s: s[:, 0] > 9, horizon=1)
    assert simulate([[1], [-1]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"horizon": -1}, ValueError, "horizon must be at least 0"),
        ({"transition": None}, TypeError, "transition must be a function"),
        ({"transition": lambda s: s[:, 0]}, ValueError, r"transition returned shape \(3,\)"),
        ({"transition": lambda s: s / 0}, ValueError, "transition returned NaN at step 1"),
        ({"is_unsafe": lambda s: s > 1}, ValueError, r"is_unsafe returned shape \(3, 2\)"),
        ({"is_unsafe": lambda s: s[:, 0] + 2}, ValueError, "is_unsafe returned 2"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    parts = {"transition": lambda states: states, "is_unsafe": at_five, "horizon": 2} | changes
    with pytest.raises(error, match=message):
        bandits.make_simulator(**parts)(torch.zeros(3, 2))
