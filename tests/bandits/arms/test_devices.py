import pytest
import torch

from benchmarks.best_arm import bump, cliques
from riskbo import CVaR, VaR
from riskbo.bandits import Bernoulli, Bounded, Graph, beats_baseline, best_arm, characteristic_time
from riskbo.bandits._best_arm import STRATEGIES, AgainstBaseline
from riskbo.bandits._bounded import cvar_bounds, var_bounds
from riskbo.bandits._families import Question
from riskbo.bandits._graph import Oracle
from riskbo.bandits._graph_strategies import judge
from riskbo.bandits._sampling import Tally
from tests.bandits.arms.helpers import UNIT, Arms, one_edge
from tests.devices import ExplicitDevices, fake_cuda


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_searches_name_every_device(strategy):
    options = {"strategy": strategy, "budget": 12, "seed": 0}
    with ExplicitDevices():
        best_arm(Arms([0.4, 0.6]), 2, family=Bernoulli(), epsilon=0.1, **options)
        best_arm(
            Arms([1, 0, 0], sigma=1), 3, family=UNIT, graph=one_edge(1), batch_size=5, **options
        )


@pytest.mark.filterwarnings("ignore:After 2 steps")
def test_the_rest_names_every_device():
    with ExplicitDevices():
        means, grid = bump(5, smoothness=10)
        characteristic_time(means, Bernoulli())
        for solver in ("cutting-planes", "mirror-ascent"):
            characteristic_time(means, UNIT, graph=grid, solver=solver, steps=2)
        beats_baseline(Arms([0.9]), 0.1, family=Bernoulli())
        for risk in (CVaR(tail=0.5), VaR(tail=0.5)):
            best_arm(Arms([0.1, 0.9]), 2, family=Bounded(0, 1), risk=risk, batch_size=20)


@pytest.mark.parametrize(
    ("family", "size", "names"), [(UNIT, 1, STRATEGIES), (Bernoulli(), 5, ["auto", "kl-lucb"])]
)
def test_plain_steps_stay_on_the_gpu_and_never_wait_for_it(family, size, names):
    question = Question(family=family, epsilon=0.1, delta=0.1)
    strategies = [STRATEGIES[name][0](question, None) for name in names]
    with fake_cuda():
        tally = Tally.empty(2, 3, "cuda")
        for strategy in [*strategies, AgainstBaseline(question, 0.5)]:
            assert all(part.is_cuda for part in strategy.step(tally, size))


@pytest.mark.parametrize("bounds", [cvar_bounds, var_bounds])
def test_tail_bounds_stay_on_their_device_and_never_read_from_it(bounds):
    ordered = torch.zeros(500, dtype=torch.float64, device="meta")
    assert bounds(ordered, Bounded(0, 1), 0.1, 0.05).is_meta


def test_the_graphs_test_stays_on_the_gpu_and_never_waits_for_it():
    with fake_cuda():
        oracle = Oracle(
            laplacian=torch.zeros(3, 3, dtype=torch.float64, device="cuda"),
            component=torch.zeros(3, dtype=torch.long, device="cuda"),
            components=1,
            smoothness=1.0,
            sigma=1.0,
            epsilon=0.1,
        )
        verdict = judge(oracle, Tally.empty(2, 3, "cuda"), 0.1)
    assert all(part.is_cuda for part in (verdict.passed, verdict.refuted, *verdict.responses))


@pytest.mark.cuda
@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("graph", [None, one_edge(0.1)])
def test_a_search_on_cuda_matches_the_cpu(strategy, graph):
    def search(device):
        means = torch.tensor([1.0, 0.1, 0.3], dtype=torch.float64, device=device)
        moved = graph and Graph(graph.adjacency.to(device), smoothness=graph.smoothness)
        return best_arm(means.__getitem__, 3, family=UNIT, strategy=strategy, graph=moved, seed=0)

    on_cpu, on_cuda = search("cpu"), search("cuda")
    assert all(part.is_cuda for part in (on_cuda.counts, on_cuda.means, on_cuda.upper))
    assert (on_cuda.arm, on_cuda.certified) == (on_cpu.arm, on_cpu.certified)
    # The two devices break ties with different random numbers.
    torch.testing.assert_close(on_cuda.counts.cpu(), on_cpu.counts, rtol=0.1, atol=3)


@pytest.mark.cuda
@pytest.mark.parametrize("risk", [CVaR(tail=0.2), VaR(tail=0.2)])
def test_a_search_by_the_tail_on_cuda_matches_the_cpu(risk):
    def search(device):
        levels = torch.tensor([0.9, 0.1, 0.3], dtype=torch.float64, device=device)
        return best_arm(levels.__getitem__, 3, family=Bounded(0, 1), risk=risk, batch_size=6)

    on_cpu, on_cuda = search("cpu"), search("cuda")
    assert all(part.is_cuda for part in (on_cuda.counts, on_cuda.values, on_cuda.upper))
    assert (on_cuda.arm, on_cuda.certified) == (on_cpu.arm, True)
    assert on_cuda.evaluations == pytest.approx(on_cpu.evaluations, rel=0.1)


@pytest.mark.cuda
def test_characteristic_times_on_cuda_match_the_cpu():
    means, graph = cliques()
    for family, options in [(Bernoulli(), {}), (UNIT, {"graph": graph, "tolerance": 1e-4})]:
        time, _ = characteristic_time(means / 2, family, epsilon=0.2, **options)
        found, weights = characteristic_time(means.cuda() / 2, family, epsilon=0.2, **options)
        assert weights.is_cuda
        assert found == pytest.approx(time, rel=2e-4)
