import pytest
import torch

from benchmarks.best_arm import bump
from riskbo import CVaR, VaR
from riskbo.bandits import (
    Bernoulli,
    Bounded,
    Gaussian,
    Graph,
    beats_baseline,
    best_arm,
    characteristic_time,
)
from riskbo.bandits._best_arm import STRATEGIES, AgainstBaseline
from riskbo.bandits._bounded import cvar_bounds, var_bounds
from riskbo.bandits._families import Question
from riskbo.bandits._graph import Oracle
from riskbo.bandits._graph_strategies import judge
from riskbo.bandits._sampling import Tally
from tests.bandits.arms.helpers import UNIT, Arms, one_edge

pytestmark = pytest.mark.cuda


def tally_on(device):
    counts = torch.tensor([[4.0, 2, 3], [1, 5, 2]], dtype=torch.float64, device=device)
    return Tally(counts, counts.sqrt())


def on_device(sample, device):
    return lambda arms: sample(arms.cpu()).to(device)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_noisy_searches_follow_their_outcomes_and_can_be_repeated(strategy, gpu, counted):
    options = {"strategy": strategy, "budget": 24, "batch_size": 12, "seed": 0}
    with counted() as counts:
        coins = best_arm(on_device(Arms([0.4, 0.6]), gpu), 2, family=Bernoulli(), **options)
        sample = on_device(Arms([1, 0, 0], sigma=1), gpu)
        smooth = best_arm(sample, 3, family=UNIT, graph=one_edge(1), device=gpu, **options)
    assert coins.means.device.type == smooth.means.device.type == gpu
    assert counts["unordered_sums"] == 0


def test_a_baseline_test_matches_the_cpu(gpu):
    found = beats_baseline(on_device(Arms([0.9]), gpu), 0.1, family=Bernoulli())
    assert found == beats_baseline(Arms([0.9]), 0.1, family=Bernoulli())


@pytest.mark.parametrize(
    ("family", "size", "names"), [(UNIT, 1, STRATEGIES), (Bernoulli(), 5, ["auto", "kl-lucb"])]
)
def test_plain_steps_stay_on_the_gpu_and_never_wait_for_it(family, size, names, gpu, counted):
    question = Question(family=family, epsilon=0.1, delta=0.1)
    strategies = [STRATEGIES[name][0](question, None) for name in names]
    tally = tally_on(gpu)
    with counted() as counts:
        for strategy in [*strategies, AgainstBaseline(question, 0.5)]:
            assert {part.device.type for part in strategy.step(tally, size)} == {gpu}
    assert counts["waits"] == counts["uploads"] == 0


@pytest.mark.parametrize("bounds", [cvar_bounds, var_bounds])
def test_tail_bounds_stay_on_the_gpu_and_never_wait_for_it(bounds, gpu, counted):
    ordered = torch.linspace(0, 1, 500, dtype=torch.float64, device=gpu)
    with counted() as counts:
        assert bounds(ordered, Bounded(0, 1), 0.1, 0.05).device.type == gpu
    assert counts["waits"] == 0


def test_the_graphs_test_waits_only_for_its_eigenvalues(gpu, counted):
    oracle, tally = Oracle.on(one_edge(1), 1.0, 0.1, torch.device(gpu)), tally_on(gpu)
    with counted() as counts:
        verdict = judge(oracle, tally, 0.1)
    assert {part.device.type for part in (verdict.passed, *verdict.responses)} == {gpu}
    assert counts["waits"] == 1


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("graph", [None, one_edge(0.1)])
def test_a_search_on_cuda_matches_the_cpu(strategy, graph, gpu):
    def search(device):
        means = torch.tensor([1.0, 0.1, 0.3], dtype=torch.float64, device=device)
        moved = graph and Graph(graph.adjacency.to(device), smoothness=graph.smoothness)
        options = {"strategy": strategy, "graph": moved, "seed": 0}
        return best_arm(means.__getitem__, 3, family=Gaussian(sigma=0.3), **options)

    on_cpu, on_cuda = search("cpu"), search(gpu)
    assert all(part.device.type == gpu for part in (on_cuda.counts, on_cuda.means, on_cuda.upper))
    assert (on_cuda.arm, on_cuda.certified) == (on_cpu.arm, on_cpu.certified)
    # The two devices break ties with different random numbers.
    torch.testing.assert_close(on_cuda.counts.cpu(), on_cpu.counts, rtol=0.1, atol=3)


@pytest.mark.parametrize("risk", [CVaR(tail=0.2), VaR(tail=0.2)])
def test_a_search_by_the_tail_on_cuda_matches_the_cpu(risk, gpu):
    def search(device):
        levels = torch.tensor([0.9, 0.1, 0.3], dtype=torch.float64, device=device)
        return best_arm(levels.__getitem__, 3, family=Bounded(0, 1), risk=risk, batch_size=6)

    on_cpu, on_cuda = search("cpu"), search(gpu)
    assert all(part.device.type == gpu for part in (on_cuda.counts, on_cuda.values, on_cuda.upper))
    assert (on_cuda.arm, on_cuda.certified) == (on_cpu.arm, True)
    assert on_cuda.evaluations == pytest.approx(on_cpu.evaluations, rel=0.1)


@pytest.mark.filterwarnings("ignore:After 3 steps")
def test_characteristic_times_on_cuda_match_the_cpu(gpu):
    means, _ = bump(5, smoothness=10)
    graph = Graph.from_grid(torch.tensor([[0.0], [1.0]], device=gpu).double(), 5, smoothness=10)
    for family, options in [
        (Bernoulli(), {}),
        (UNIT, {"graph": graph, "tolerance": 1e-4}),
        (UNIT, {"graph": graph, "solver": "mirror-ascent", "steps": 3}),
    ]:
        time, _ = characteristic_time(means / 2, family, epsilon=0.2, **options)
        found, weights = characteristic_time(means.to(gpu) / 2, family, epsilon=0.2, **options)
        assert weights.device.type == gpu
        assert found == pytest.approx(time, rel=2e-4)
