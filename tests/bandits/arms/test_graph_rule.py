import math

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from benchmarks.best_arm import cliques
from riskbo.bandits import Graph
from riskbo.bandits._graph import Oracle
from riskbo.bandits._graph_strategies import judge, mixture_threshold
from riskbo.bandits._sampling import Tally
from tests.bandits.arms.helpers import one_edge, rows, tally_of

FIRST = torch.zeros(1, 1, dtype=torch.long)
TALLY = tally_of([0.9, 0.5, 0.6], [100, 40, 80])
ORACLE = Oracle.on(one_edge(0.02), 1.0, 0.0, "cpu")
PRECISION = 100 * ORACLE.laplacian + torch.eye(3, dtype=torch.float64) / 3


def general_solver(values, weights, laplacian, smoothness, epsilon, rival):
    """The least Σ w (f − g)² / 2, with arm 0 as the candidate; None if nothing is feasible."""
    constraints = [{"type": "ineq", "fun": lambda g: smoothness - g @ laplacian @ g}]
    if rival != 0:
        constraints.append({"type": "ineq", "fun": lambda g: g[rival] - g[0] - epsilon})
    solved = optimize.minimize(
        lambda g: weights @ (values - g) ** 2 / 2,
        np.zeros_like(values),
        jac=lambda g: weights * (g - values),
        constraints=constraints,
        method="SLSQP",
        options={"ftol": 1e-11},
    )
    return solved if all(each["fun"](solved.x) > -1e-6 for each in constraints) else None


@pytest.mark.parametrize("seed", range(12))
def test_the_oracle_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    edges = np.triu(rng.uniform(0.2, 2, (6, 6)) * (rng.random((6, 6)) < 0.5), 1)
    edges += edges.T
    laplacian = np.diag(edges.sum(1)) - edges
    values, weights = rng.normal(size=6), rng.uniform(0.1, 3, 6)
    smoothness, epsilon = 10 ** rng.uniform(-1.5, 1.5), [0, 0.2, 0.6][seed % 3]
    oracle = Oracle.on(Graph(edges, smoothness=smoothness), 2.0, epsilon, "cpu")
    found = oracle(rows(values), rows(weights), FIRST)
    for rival, cost in enumerate([found.misfit[0, 0], *found.costs[0, 1:]]):
        solved = general_solver(values, weights, laplacian, smoothness, epsilon, rival)
        if solved is None:
            assert cost == math.inf
        else:
            assert cost == pytest.approx(solved.fun / 4, rel=1e-5, abs=1e-8)
            assert found.alternatives[0, rival].numpy() == pytest.approx(solved.x, abs=1e-3)


def test_runs_do_not_affect_each_other():
    values, weights = rows([0.9, 0.5, 0.6], [0, 2, -1]), rows([5, 1, 2], [1, 7, 3])
    candidates = torch.tensor([[0], [1]])
    together = ORACLE(values, weights, candidates)
    alone = ORACLE(values[1:], weights[1:], candidates[1:])
    torch.testing.assert_close([part[1:] for part in together], list(alone))


def test_reference_values():
    assert ORACLE(TALLY.means, TALLY.counts, FIRST).costs.min() == pytest.approx(2.2567, abs=1e-4)
    threshold, _ = mixture_threshold(TALLY, PRECISION, 1.0, 0.1, centre=0.0)
    assert float(threshold) == pytest.approx(8.21845, abs=1e-5)


def test_the_default_centre_is_the_one_that_fits_best():
    def threshold(centre):
        return float(mixture_threshold(TALLY, PRECISION, 0.5, 0.1, centre)[0])

    assert threshold(None) == pytest.approx(optimize.minimize_scalar(threshold).fun)


def test_the_threshold_bounds_the_likelihood_ratio_of_differences():
    """The step that makes a centre fitted to the data valid, checked with SciPy's densities."""
    truth, means, counts = (
        np.array([0.2, 0.7, 0.6]),
        TALLY.means[0].numpy(),
        TALLY.counts[0].numpy(),
    )
    contrast = np.array([[1, -1, 0], [1, 0, -1]])
    noise, prior = np.diag(1 / counts), np.linalg.inv(PRECISION.numpy())
    mixed = stats.multivariate_normal([0, 0], contrast @ (noise + prior) @ contrast.T)
    true = stats.multivariate_normal(contrast @ truth, contrast @ noise @ contrast.T)
    log_ratio = mixed.logpdf(contrast @ means) - true.logpdf(contrast @ means)

    errors = means - truth
    cost = counts @ (errors - np.average(errors, weights=counts)) ** 2 / 2
    given_up = math.log(counts.sum() / np.linalg.inv(noise + prior).sum()) / 2
    threshold, _ = mixture_threshold(TALLY, PRECISION, 1.0, 0.1)
    assert given_up > 0
    assert cost - float(threshold) == pytest.approx(log_ratio - math.log(10) - given_up)


def test_one_noisy_draw_of_each_arm_proves_nothing():
    means, graph = cliques()
    noise = torch.randn(200, 30, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    tally = Tally(torch.ones_like(noise), means + noise)
    verdict = judge(Oracle.on(graph, 1.0, 0.2, "cpu"), tally, 0.05)
    assert verdict.responses.costs.amin(-1).median() > 10  # above any plain threshold
    assert verdict.passed.double().mean() < 0.05
    assert not verdict.refuted.any()


def test_an_almost_refuted_graph_does_not_let_a_tied_arm_pass():
    # Arms 0 and 1 are nearly tied, 2 and 3 are too far apart for R, and the rest are all alike.
    edges = torch.block_diag(torch.zeros(2, 2), torch.ones(2, 2), 1000 * torch.ones(12, 12))
    oracle = Oracle.on(Graph(edges, smoothness=0.1), 1.0, 0.0, "cpu")
    counts = torch.linspace(1000, 30_000, 100, dtype=torch.float64).unsqueeze(-1).expand(-1, 16)
    verdict = judge(oracle, Tally(counts, counts * rows([1.015, 1, 0, -0.4] + [0] * 12)), 0.05)
    costs, _, misfit, _ = verdict.responses
    assert ((misfit < verdict.threshold) & (verdict.threshold < costs.amin(-1, keepdim=True))).any()
    assert verdict.refuted.any()
    assert not verdict.passed.any()
