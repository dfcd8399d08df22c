import math

import pytest
import torch

from riskbo import bandits
from tests.bandits.trees.helpers import Recorded, bowl, cube


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": [[0, 2], [1, 1]]}, ValueError, "axis 1 are reversed"),
        ({"bounds": [[0], [math.inf]]}, ValueError, "make both finite"),
        ({"bounds": [0, 1]}, ValueError, "bounds must be 2 x d"),
        ({"budget": 0}, ValueError, "budget must be at least 1"),
        ({"budget": 10.5}, ValueError, "budget must be a whole number"),
        ({"level": 95}, ValueError, "pass level=0.95"),
        ({"seed": -1}, ValueError, "seed"),
        ({"max_batch_size": 0}, ValueError, "max_batch_size"),
        ({"fresh_runs": 100}, ValueError, "budget=100 leaves nothing .* fresh_runs=100"),
        ({"strategy": "StoSOO"}, ValueError, "strategy must be one of 'auto', 'stosoo'"),
        ({"rho": 0.5}, ValueError, "'auto' does not use rho; leave it out, or choose 'hoo'"),
        ({"sigma": 1}, TypeError, "sigma= is not an option.*noise_sd"),
        ({"strategy": "doo"}, ValueError, "needs diameter="),
        ({"strategy": "doo", "diameter": 0.5}, TypeError, "diameter must be a function"),
        ({"strategy": "doo", "diameter": lambda h: -1}, ValueError, r"diameter\(0\) must be 0 or"),
        ({"strategy": "stosoo", "repeats": 500}, ValueError, "raise budget or lower repeats"),
        ({"strategy": "stosoo", "noise_sd": -1}, ValueError, "noise_sd"),
        ({"strategy": "hoo", "repeats": 100}, ValueError, "repeats=100; raise budget"),
        ({"strategy": "hoo", "trees": 40}, ValueError, "too few for trees=40"),
        ({"strategy": "hoo", "rho": 1}, ValueError, r"rho must be in \(0, 1\)"),
        ({"strategy": "hoo", "nu": 0}, ValueError, "nu must be above 0"),
    ],
)
def test_bad_settings_fail_before_any_evaluation(options, error, message):
    f = Recorded(bowl())
    with pytest.raises(error, match=message):
        bandits.maximize(f, **{"bounds": cube(1), "budget": 100} | options)
    assert not f.batches


@pytest.mark.parametrize(
    ("f", "error", "message"),
    [
        (lambda X: X, ValueError, r"f returned shape \(\d+, 1\)"),
        (lambda X: X.sum(), ValueError, r"f returned shape \(\)"),
        (lambda X: (X[:, 0] - 0.5).log(), ValueError, r"f returned nan for \[0\.[0-4]"),
        (lambda X: X[:, 0] / 0, ValueError, "f returned inf"),
        (lambda X: None, TypeError, "What f returns"),
        (3, TypeError, "f must be a function"),
    ],
)
def test_a_bad_function_is_named(f, error, message):
    with pytest.raises(error, match=message):
        bandits.maximize(f, cube(1), budget=100, seed=0)


def test_a_simulator_must_say_yes_or_no():
    with pytest.raises(ValueError, match="simulate returned 0.5 .* must be 0 or 1") as caught:
        bandits.find_unsafe(lambda X: torch.full((len(X),), 0.5), cube(1), budget=100)
    assert caught.value.partial.interval == (0, 1)


def test_none_stands_for_an_option_left_out():
    assert bandits.maximize(bowl(), cube(1), budget=20, diameter=None).evaluations == 20
