import math
import pickle

import numpy as np
import pytest
import torch
from scipy.linalg import solve_continuous_are

from riskbo import problems
from riskbo.problems._search_functions import _A, _B, _Q, _R

CHAINS = ["random_motion", "sl_platoon", "ml_platoon", "merging", "detect_brake"]
FORMULAS = ["two_sine", "garland", "conceptual_peak", "lqr"]
every_problem = pytest.mark.parametrize("name", CHAINS + FORMULAS)

# From a separate implementation, with at least 200,000 runs each.
REFERENCE = [
    ("sl_platoon", [30, 21, 14.5, 5], 0.9790),
    ("sl_platoon", [32.5, 22.5, 12.5, 2.5], 0.8009),
    ("sl_platoon", [35, 20, 10, 0], 0.6941),
    ("ml_platoon", [73.5, 54, 33.5, 13.5, 83.5, 64, 43.5, 23.5], 0.9920),
    ("ml_platoon", [72.5, 52.5, 32.5, 12.5, 82.5, 62.5, 42.5, 22.5], 0.8582),
    ("ml_platoon", [70, 50, 30, 10, 80, 60, 40, 20], 0.8990),
    ("merging", [30, 20, 4.5, 0.95], 0.9396),
    ("merging", [32.5, 17.5, 2.5, 0.5], 0.5677),
    ("merging", [35, 15, 0, 0], 0.4196),
    ("random_motion", [2, 3], 0.1675),
    ("random_motion", [2, 2.75], 0.0438),
]
EXACT = [
    (problems.detect_brake(), [55, 23, 4.41, 1.844], 0.999786),
    (problems.detect_brake(), [55, 23, 4.45, 1.85], 0.394572),
    (problems.detect_brake(), [55, 23, 4.5, 1.9], 0.188073),
    (problems.conceptual_peak(width=0.1), [0.25, 0.25], 0.085951),
    (problems.conceptual_peak(width=0.001), [0.51, 0.5], 0.271451),
    (problems.lqr(noise_sd=0), [0, 0, 0, 0], 0.174565),
    (problems.lqr(noise_sd=0), [0.5, 0.5, 0.5, 0.5], 0.339728),
    (problems.lqr(noise_sd=0), [0.5, 0, 0, 0.5], 0),
]


def within_four_errors(chance, runs):
    return pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / runs))


@pytest.mark.parametrize(("name", "x", "chance"), REFERENCE)
def test_hitting_probabilities_match_the_reference(name, x, chance):
    runs = 20_000 if name == "ml_platoon" else 50_000
    found = getattr(problems, name)(seed=0).mean(x, runs=runs)
    assert found.item() == within_four_errors(chance, runs)


@pytest.mark.parametrize(("problem", "x", "mean"), EXACT)
def test_exact_means_match_the_reference(problem, x, mean):
    assert problem.mean(x, runs=1).item() == pytest.approx(mean, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "x"), [("detect_brake", [55, 23, 4.45, 1.85]), ("conceptual_peak", [0.55, 0.5])]
)
def test_runs_average_to_the_exact_mean(name, x):
    problem = getattr(problems, name)(seed=0)
    share = problem.simulate([x] * 20_000).double().mean().item()
    assert share == within_four_errors(problem.mean(x).item(), 20_000)


@pytest.mark.parametrize("name", ["two_sine", "garland"])
def test_curves_have_the_stated_maximum_and_noise(name):
    problem = getattr(problems, name)(noise_sd=0.3, seed=0)
    grid = torch.linspace(0, 1, 100_001, dtype=torch.float64)[:, None]
    assert problem.best_value - 0.005 < problem.mean(grid).max() <= problem.best_value
    assert problem.mean(problem.best_x).item() == pytest.approx(problem.best_value, abs=1e-7)
    assert (problem.simulate(grid) - problem.mean(grid)).std() == pytest.approx(0.3, rel=0.01)


def test_the_regulators_best_gain_is_close_to_riccatis():
    A, B, Q, R = map(np.array, (_A, _B, _Q, _R))
    gain = np.linalg.solve(R, B.T @ solve_continuous_are(A, B, Q, R)).ravel()
    problem = problems.lqr(seed=0)
    assert np.linalg.norm(gain - problem.best_x.numpy()) == pytest.approx(0.0034, abs=1e-4)
    rewards = problem.simulate(np.tile(gain, (500, 1)))
    assert rewards.mean().item() == pytest.approx(0.858153, abs=3e-5)
    assert rewards.std().item() == pytest.approx(1.7e-4, rel=0.15)


def test_a_gain_that_overflows_scores_nothing():
    assert problems.lqr(seed=0).simulate(torch.tensor([[-90.0, 90, 90, 90]])).tolist() == [0]


@every_problem
def test_the_best_point_has_the_best_value(name):
    problem = getattr(problems, name)(seed=0)
    assert ((problem.bounds[0] <= problem.best_x) & (problem.best_x <= problem.bounds[1])).all()
    assert problem.mean(problem.best_x, runs=1000) == pytest.approx(problem.best_value, abs=0.04)


@every_problem
def test_the_seed_decides_the_noise_and_judging_leaves_it_alone(name):
    state = torch.get_rng_state()
    first, second = (getattr(problems, name)(seed=3) for _ in range(2))
    X = first.bounds.mean(0).lerp(first.best_x, 0.998).expand(400, -1)
    second.mean(X[0], runs=10)
    outcomes = first.simulate(X)
    assert torch.equal(outcomes, pickle.loads(pickle.dumps(second)).simulate(X))
    assert not torch.equal(outcomes, first.simulate(X))
    assert torch.equal(torch.get_rng_state(), state)


@every_problem
def test_dtype_and_batch_shape_are_kept(name):
    problem = getattr(problems, name)(seed=0)
    X = problem.best_x.float().expand(2, 3, -1)
    outcomes, means = problem.simulate(X), problem.mean(X, runs=2)
    assert outcomes.shape == means.shape == (2, 3)
    assert means.dtype == torch.float32
    assert outcomes.dtype in (torch.bool, torch.float32)


@pytest.mark.cuda
@every_problem
def test_one_step_stays_on_the_gpu_and_never_waits_for_it(name, gpu, counted):
    problem = getattr(problems, name)()
    run, X = problem._run, problem.best_x.to(gpu).expand(5, -1)
    with counted() as counts:
        if name in CHAINS:
            outcomes = run.is_unsafe(run.step(run.start(X) if run.start else X, None))
        else:
            outcomes = run(X, None)
    assert counts["waits"] == 0
    assert {t.device.type for t in (outcomes, problem.simulate(X), problem.mean(X, runs=2))} == {
        gpu
    }


@pytest.mark.cuda
@pytest.mark.parametrize(("name", "x", "chance"), REFERENCE)
def test_cuda_matches_the_reference(name, x, chance, gpu):
    X = torch.tensor(x, dtype=torch.float64, device=gpu).expand(50_000, -1)
    unsafe = getattr(problems, name)(seed=0).simulate(X)
    assert unsafe.device.type == gpu
    assert unsafe.double().mean().item() == within_four_errors(chance, 50_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: problems.merging().simulate(torch.ones(5, 3)), "Merging has 4 coordinates"),
        (lambda: problems.merging().mean([30, 20, 4, 1], runs=0), "runs must be at least 1"),
        (lambda: problems.conceptual_peak(center=(2, 0)), "center must be one point"),
        (lambda: problems.conceptual_peak(width=0), "width must be above 0"),
        (lambda: problems.garland(noise_sd=-1), "noise_sd must be 0 or more"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
