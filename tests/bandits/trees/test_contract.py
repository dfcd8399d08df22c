"""What every strategy promises."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies as st

from tests.bandits.trees.helpers import STRATEGIES, Recorded, bowl, cube, maximize

pytestmark = pytest.mark.parametrize("strategy", STRATEGIES)


def test_finds_a_peak_in_the_users_units(strategy):
    found = maximize(bowl([10.3, -0.8]), [[10, -1], [11, 1]], strategy, budget=800)
    assert found.x.tolist() == pytest.approx([10.3, -0.8], abs=0.15)


@settings(max_examples=12)
@given(budget=st.integers(1, 150), dimensions=st.integers(1, 12), most=st.integers(3, 60))
def test_spends_exactly_the_budget_inside_the_box(strategy, budget, dimensions, most):
    f = Recorded(bowl(noise_sd=0.1))
    found = maximize(f, cube(dimensions), strategy, budget=budget, max_batch_size=most)
    assert len(f.points) == found.evaluations == budget
    assert all(0 < len(X) <= most for X in f.batches)
    assert ((f.points >= 0) & (f.points <= 1)).all()
    assert found.interval[0] <= found.value <= found.interval[1]


@pytest.mark.parametrize("budget", range(1, 9))
def test_the_smallest_budgets_work(strategy, budget):
    assert maximize(bowl(), cube(2), strategy, budget=budget).evaluations == budget


def test_the_value_comes_from_the_last_runs_alone(strategy):
    f = Recorded(bowl(noise_sd=1))
    found = maximize(f, cube(2), strategy, budget=300, fresh_runs=40)
    assert found.fresh_runs >= 40
    assert torch.equal(f.batches[-1], found.x.expand(found.fresh_runs, 2))
    assert found.value == pytest.approx(f.outcomes[-1].mean().item())


def test_axes_of_zero_width_are_held_and_cost_nothing(strategy):
    f = Recorded(lambda X: bowl()(X[:, 1:2]))
    found = maximize(f, [[0.1, 0, -7], [0.1, 1, -7]], strategy, budget=150)
    assert (f.points[:, ::2] == torch.tensor([0.1, -7], dtype=torch.float64)).all()
    assert found.x[1] == maximize(bowl(), cube(1), strategy, budget=150).x[0]


def test_a_single_point_gets_the_whole_budget(strategy):
    found = maximize(bowl(noise_sd=1), [[2, 3], [2, 3]], strategy, budget=500)
    assert (found.x.tolist(), found.fresh_runs) == ([2, 3], 500)


def test_the_seed_decides_the_run_and_global_generators_are_left_alone(strategy):
    torch_state, numpy_state = torch.get_rng_state(), np.random.get_state()
    first, second = (maximize(bowl(noise_sd=1), cube(3), strategy, budget=200) for _ in range(2))
    assert torch.equal(first.cells.lower, second.cells.lower)
    assert (first.x.tolist(), first.interval) == (second.x.tolist(), second.interval)
    assert torch.equal(torch.get_rng_state(), torch_state)
    np.testing.assert_equal(np.random.get_state(), numpy_state)


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_tensors_keep_their_dtype(strategy, dtype):
    f = Recorded(lambda X: -X[:, 0].double())
    found = maximize(f, torch.tensor(cube(1), dtype=dtype), strategy, budget=300)
    assert {X.dtype for X in (*f.batches, found.x, found.cells.lower, found.cells.mean)} == {dtype}
    assert (found.cells.lower < found.cells.upper).all()


@pytest.mark.cuda
def test_cuda_agrees_with_the_cpu(strategy, gpu):
    f, bounds = Recorded(bowl(noise_sd=0.1)), torch.tensor(cube(2), dtype=torch.float64)
    found = maximize(f, bounds.to(gpu), strategy, budget=500)
    assert all(
        X.device.type == gpu for X in (*f.batches, found.x, found.cells.lower, found.cells.depth)
    )
    on_cpu = maximize(bowl(noise_sd=0.1), bounds, strategy, budget=500)
    torch.testing.assert_close(found.x.cpu(), on_cpu.x)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_error_carries_the_best_point_so_far(strategy, error):
    def fails_late(X):
        if len(f.points) > 350:
            raise error
        return bowl(0.9)(X)

    f = Recorded(fails_late)
    with pytest.raises(error) as caught:
        maximize(f, cube(1), strategy, budget=500)
    partial = caught.value.partial
    assert partial.x.item() == pytest.approx(0.9, abs=0.1)
    assert (partial.evaluations, partial.fresh_runs) == (len(f.points), 0)
    assert math.isnan(partial.value)
    assert partial.interval == (-math.inf, math.inf)


def test_an_error_in_the_first_call_carries_the_centre(strategy):
    with pytest.raises(ZeroDivisionError) as caught:
        maximize(lambda X: 1 / 0, [[0], [4]], strategy, budget=1000)
    assert caught.value.partial.x.tolist() == [2]


def test_cells_can_be_drawn_from_coarse_to_fine(strategy):
    cells = maximize(bowl(), [[0, -1], [2, 3]], strategy, budget=400).cells
    arity = 2 if strategy in ("auto", "hoo") else 3
    torch.testing.assert_close(
        (cells.upper - cells.lower).prod(1), 8.0 / arity ** cells.depth.double(), atol=1e-12, rtol=0
    )
    assert (cells.lower >= torch.tensor([0, -1])).all()
    assert (cells.upper <= torch.tensor([2, 3])).all()
    assert torch.equal(cells.mean.isnan(), cells.evaluations == 0)
    order = list(zip(cells.tree.tolist(), cells.depth.tolist(), strict=True))
    assert order == sorted(order)
    # The bowl's slope is below 7, so a small cell's mean is near the value at its centre.
    error = (cells.mean - bowl()((cells.lower + cells.upper) / 2)).nan_to_num().abs()
    assert (error <= 3.5 * (cells.upper - cells.lower).norm(dim=1) + 1e-12).all()


def test_f_may_return_numpy_and_spoil_its_input(strategy):
    def f(X):
        values = bowl()(X).numpy()
        X.zero_()
        return values

    spoilt, clean = (maximize(each, cube(2), strategy, budget=200) for each in (f, bowl()))
    assert torch.equal(spoilt.x, clean.x)
