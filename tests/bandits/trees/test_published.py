"""The papers' algorithms, against slow and literal versions of them and against known results."""

import math
from collections import Counter
from statistics import fmean

import pytest
import torch

from riskbo import problems
from tests.bandits.trees.helpers import Recorded, bowl, cube, maximize


def rough(x):
    return math.sin(13 * x) * math.sin(27 * x) / 2 + 0.5


def with_replayable_noise():
    """The noise depends only on the point and on how often it has been asked for."""
    asked = Counter()

    def f(x):
        key = round(x, 10)
        asked[key] += 1
        return rough(x) + 0.3 * math.sin(1e4 * key + 17 * asked[key])

    return f


def batched(f):
    return Recorded(lambda X: [f(x) for x in X[:, 0].tolist()])


def literal_stosoo(f, n):
    k = math.ceil(n / math.log(n) ** 3)
    leaves, asked, expanded = [(0, 0.5, [])], [], []

    def score(leaf):
        if not leaf[2]:
            return math.inf
        return fmean(leaf[2]) + math.sqrt(math.log(n * k * math.sqrt(n)) / (2 * len(leaf[2])))

    while len(asked) < n:
        to_beat = -math.inf
        for h in range(int(math.sqrt(n / k)) + 1):
            leaf = max((each for each in leaves if each[0] == h), key=score, default=None)
            if leaf is None or score(leaf) < to_beat:
                continue
            _, x, seen = leaf
            if len(seen) >= k:
                to_beat, step = score(leaf), 3.0 ** -(h + 1)
                leaves.remove(leaf)
                leaves += [(h + 1, x - step, []), (h + 1, x, seen), (h + 1, x + step, [])]
                expanded.append((h, fmean(seen), x))
            elif len(asked) < n:
                seen.append(f(x))
                asked.append(x)
    return asked, max(expanded)[2]


@pytest.mark.parametrize("n", [60, 200, 700])
def test_stosoo_asks_what_the_papers_pseudocode_asks(n):
    asked, answer = literal_stosoo(with_replayable_noise(), n)
    f = batched(with_replayable_noise())
    found = maximize(f, cube(1), "stosoo", budget=n + 1, fresh_runs=1)
    assert f.points[:-1, 0].tolist() == pytest.approx(asked, abs=1e-12)
    assert found.x.item() == pytest.approx(answer)
    assert n < 200 or len(f.batches) < n  # with k = 1, a sweep evaluates one leaf


@pytest.mark.parametrize(
    ("problem", "regret", "sd"),
    [(problems.two_sine, 0.0191, 0.022), (problems.garland, 0.0538, 0.039)],
)
def test_stosoo_has_the_regret_of_a_separate_implementation(problem, regret, sd):
    regrets = []
    for seed in range(6):
        noisy = problem(seed=seed)
        found = maximize(noisy.simulate, noisy.bounds, "stosoo", budget=1001, fresh_runs=1)
        regrets.append(noisy.best_value - noisy.mean(found.x).item())
    assert fmean(regrets) == pytest.approx(regret, abs=3 * sd / math.sqrt(6))


def test_stosoo_splits_a_cell_after_exactly_k_evaluations():
    cells = maximize(bowl(noise_sd=0.1), cube(2), "stosoo", budget=2000, repeats=13).cells
    assert cells.evaluations.max() == cells.evaluations[0] == 13
    assert cells.depth.max() >= 3


@pytest.mark.parametrize(
    ("strategy", "options"), [("soo", {}), ("doo", {"diameter": lambda h: 36 * 9.0**-h})]
)
def test_noise_free_methods_find_the_optimum_of_two_sine(strategy, options):
    problem = problems.two_sine(noise_sd=0)
    found = maximize(problem.simulate, problem.bounds, strategy, budget=500, **options)
    assert found.x.item() == pytest.approx(0.8675262, abs=1e-6)
    assert found.interval == pytest.approx((0.975599143811575,) * 2, abs=1e-8)


def test_doo_expands_the_leaf_of_largest_bound():
    leaves, asked = [(0.5, 0)], [0.5]
    for _ in range(40):
        x, h = leaf = max(leaves, key=lambda each: rough(each[0]) + 6 * 3.0 ** -each[1])
        leaves.remove(leaf)
        leaves += [(x + side * 3.0 ** -(h + 1), h + 1) for side in (-1, 0, 1)]
        asked += [leaves[-3][0], leaves[-1][0]]
    f = batched(rough)
    maximize(f, cube(1), "doo", budget=82, fresh_runs=1, diameter=lambda h: 6 * 3.0**-h)
    assert f.points[:-1, 0].tolist() == pytest.approx(asked)


def test_stochastic_doo_splits_once_the_margin_is_within_the_diameter():
    n, options = 2000, {"fresh_runs": 1, "diameter": lambda h: 0.3 * 3.0**-h}
    cells = maximize(bowl(noise_sd=0.1), cube(1), "stochastic-doo", budget=n + 1, **options).cells
    needed = math.log(n**2 * math.sqrt(n)) / (2 * 0.3**2)
    assert needed <= cells.evaluations[0] <= 1.07 * needed + 1
    assert cells.depth.max() >= 1


def literal_hoo(f, splits, b, sigma, nu, rho):
    """Recomputes every B from the raw outcomes at every step."""
    outcomes, asked = {(0, 0): []}, []

    def bound(h, i):
        seen = outcomes[h, i]
        upper = fmean(seen) + math.sqrt(2 * sigma**2 * math.log(2 * splits + 1) / len(seen))
        children = [bound(h + 1, 2 * i + c) for c in (0, 1) if (h + 1, 2 * i) in outcomes]
        return min(upper + nu * rho**h, max(children, default=math.inf))

    for _ in range(splits):
        h = i = 0
        while (h + 1, 2 * i) in outcomes:
            h, i = h + 1, 2 * i + (bound(h + 1, 2 * i + 1) > bound(h + 1, 2 * i))
        for child in (2 * i, 2 * i + 1):
            asked += [(child + 0.5) / 2 ** (h + 1)] * b
            batch = [f(x) for x in asked[-b:]]
            for up in range(h + 2):
                outcomes.setdefault((h + 1 - up, child >> up), []).extend(batch)
    return asked


@pytest.mark.parametrize(("b", "sigma", "nu", "rho"), [(1, 0.5, 1, 0.6), (5, 0.2, 2, 0.3)])
def test_hoo_asks_what_a_full_refresh_would(b, sigma, nu, rho):
    splits = 32  # up to here, a round splits one leaf
    f = batched(with_replayable_noise())
    options = {"trees": 1, "repeats": b, "noise_sd": sigma, "nu": nu, "rho": rho}
    maximize(f, cube(1), "hoo", budget=2 * b * splits + 1, fresh_runs=1, **options)
    assert f.points[:-1, 0].tolist() == literal_hoo(
        with_replayable_noise(), splits, b, sigma, nu, rho
    )


def test_hoo_grows_its_trees_in_shared_batches_that_grow():
    f = Recorded(bowl(noise_sd=0.1))
    cells = maximize(f, cube(2), "hoo", budget=20_000, repeats=5).cells
    assert len(f.batches[0]) == 4 * 2 * 5
    assert len(f.batches) < 150
    assert cells.tree.bincount().tolist() == [len(cells) // 4] * 4
    assert cells.evaluations[cells.depth == 0].sum() == 5 * (len(cells) - 4)


def test_hoo_trees_that_assume_more_smoothness_go_deeper():
    cells = maximize(bowl(), cube(2), "hoo", budget=2000, rho=0.9, noise_sd=0.001).cells
    assert cells.depth[cells.tree == 3].max() > cells.depth[cells.tree == 0].max()


def test_hoo_stops_splitting_at_the_resolution_of_the_dtype():
    bounds = torch.tensor(cube(1), dtype=torch.float32)
    found = maximize(lambda X: X[:, 0], bounds, "hoo", budget=600, noise_sd=0, rho=0.1, trees=1)
    assert found.cells.depth.max() == 22
    assert found.x.item() == pytest.approx(1, abs=1e-6)
