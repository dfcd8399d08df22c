from statistics import fmean

import pytest
import torch

from benchmarks.trees import smart_sampling
from riskbo import bandits, problems
from tests.bandits.trees.helpers import Recorded, bowl, cube, maximize


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e6, -1e7)])
def test_the_scale_of_outcomes_changes_nothing(scale, shift):
    plain, noisy = maximize(bowl(noise_sd=0.3), cube(3), budget=3000), bowl(noise_sd=0.3)
    assert torch.equal(
        maximize(lambda X: scale * noisy(X) + shift, cube(3), budget=3000).x, plain.x
    )


def test_the_seed_moves_the_points():
    f = Recorded(bowl())
    for seed in (0, 1):
        maximize(f, cube(2), budget=100, seed=seed)
    assert not torch.equal(f.points[0], f.points[100])


def test_without_noise_the_answer_is_precise_even_beside_a_border():
    peak = [0.5001, 0.2499, 0.7]
    assert maximize(bowl(peak), cube(3), budget=10_000).x.tolist() == pytest.approx(peak, abs=1e-5)


def test_without_noise_the_answer_is_the_best_point_evaluated():
    f = Recorded(lambda X: (1e4 * X.sum(1)).sin() * X[:, 0])  # cell means say nothing of it
    found = maximize(f, cube(2), budget=2000)
    assert found.value == pytest.approx(torch.cat(f.outcomes).max().item(), abs=1e-12)


def test_calls_are_few_and_large():
    f = Recorded(problems.conceptual_peak(seed=0).simulate)
    maximize(f, cube(2), budget=100_000)
    assert len(f.batches) < 40


def test_a_function_with_no_signal_is_surveyed_all_over():
    f = Recorded(lambda X: torch.zeros(len(X)))
    maximize(f, cube(1), budget=20_000)
    assert f.points[:, 0].histc(10, 0, 1).min() > 1200


def test_it_finds_a_tiny_region_that_is_surely_unsafe():
    def simulate(X):
        return (X - X.new_tensor([0.83, 0.21])).abs().amax(1) < 0.004

    for seed in range(3):
        assert bandits.find_unsafe(simulate, cube(2), budget=150_000, seed=seed).probability == 1


def test_it_finds_the_needle_of_detect_brake():
    problem = problems.detect_brake(seed=0)
    found = bandits.find_unsafe(problem.simulate, problem.bounds, budget=200_000, seed=0)
    assert problem.mean(found.x) > 0.9


def test_it_beats_smart_sampling_on_a_sharp_peak():
    ours, theirs = [], []
    for seed in range(6):
        problem = problems.conceptual_peak(width=0.0003, center=(0.27, 0.81), seed=seed)
        found = bandits.find_unsafe(problem.simulate, problem.bounds, budget=41_000, seed=seed)
        ours.append(problem.mean(found.x).item())
        x = smart_sampling(problem.simulate, problem.bounds, 41_000, seed)
        theirs.append(problem.mean(x).item())
    assert fmean(ours) > 0.24 > fmean(theirs) > 0.02


def test_it_tunes_the_regulator():
    problem = problems.lqr(seed=0)
    found = maximize(problem.simulate, problem.bounds, budget=2000)
    assert found.value > problem.best_value - 0.001


def test_a_maximum_in_a_corner_is_reached_exactly():
    assert maximize(lambda X: X[:, 0] - X[:, 1], [[1, 2], [3, 4]], budget=1000).x.tolist() == [3, 2]
