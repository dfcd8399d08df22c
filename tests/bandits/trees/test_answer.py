"""The value, its interval, and what the result says about them."""

import pickle

import pytest
import torch
from scipy import stats

from riskbo import bandits, problems
from tests.bandits.trees.helpers import Recorded, bowl, cube, maximize


@pytest.mark.parametrize("chance", [0, 0.3, 1])
@pytest.mark.parametrize("search", [bandits.find_unsafe, bandits.maximize])
def test_outcomes_of_0_or_1_get_the_exact_binomial_interval(search, chance):
    generator = torch.Generator().manual_seed(0)
    simulate = Recorded(lambda X: torch.rand(len(X), generator=generator) < chance)
    found = search(simulate, cube(2), budget=1000, level=0.9, seed=0)
    test = stats.binomtest(int(simulate.outcomes[-1].sum()), found.fresh_runs)
    assert found.interval == pytest.approx(tuple(test.proportion_ci(0.9, "exact")))
    estimate = found.probability if search is bandits.find_unsafe else found.value
    assert estimate == pytest.approx(test.statistic)


def test_other_outcomes_get_students_interval():
    f = Recorded(bowl(noise_sd=2))
    found = maximize(f, cube(2), budget=200, level=0.8)
    expected = stats.ttest_1samp(f.outcomes[-1].numpy(), 0).confidence_interval(0.8)
    assert found.interval == pytest.approx(tuple(expected))


def test_a_noise_free_maximum_of_exactly_1_is_not_taken_for_a_probability():
    assert maximize(lambda X: (2 * X[:, 0]).clamp(max=1), cube(1), budget=200).interval == (1, 1)


def test_picking_a_winner_from_pure_noise_does_not_inflate_its_value():
    generator = torch.Generator().manual_seed(0)
    runs = [
        maximize(lambda X: torch.randn(len(X), generator=generator), cube(1), budget=60, seed=seed)
        for seed in range(100)
    ]
    assert abs(sum(run.value for run in runs) / 100) < 0.1  # three standard errors
    assert sum(run.interval[0] < 0 < run.interval[1] for run in runs) >= 88


def test_an_interrupt_among_the_fresh_runs_keeps_those_done():
    def simulate(X):
        if len(recorded.batches) == 3:
            raise KeyboardInterrupt
        return X[:, 0] > 0

    recorded = Recorded(simulate)
    with pytest.raises(KeyboardInterrupt) as caught:
        bandits.find_unsafe(recorded, [[1], [1]], budget=100, max_batch_size=10)
    assert (caught.value.partial.fresh_runs, caught.value.partial.probability) == (20, 1)


def test_f_may_reuse_its_output_buffer():
    buffer, values = torch.empty(2, dtype=torch.float64), iter([2, 4, 9])
    found = maximize(lambda X: buffer.fill_(next(values)), [[0], [0]], budget=6, max_batch_size=2)
    assert found.value == 5


def test_the_result_says_that_it_proves_nothing_safe_and_can_be_saved():
    problem = problems.random_motion(seed=0)
    found = bandits.find_unsafe(problem.simulate, problem.bounds, budget=2000, seed=0)
    for shown in (repr(found), found._repr_html_()):
        assert "a lower bound on the worst case, not a proof of safety" in shown
    assert repr(found.cells).startswith(f"TreeCells(cells={len(found.cells)}, trees=1")
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_run_counts_its_evaluations_on_screen(progress, monkeypatch, capsys):
    seconds = iter(range(10**6))
    monkeypatch.setattr("tqdm.std.time", lambda: next(seconds))
    maximize(bowl(), cube(1), budget=300, progress=progress)
    assert ("300/300" in capsys.readouterr().err) == progress
