import subprocess
import sys

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist, pdist

from riskbo import CVaR, VaR, bandits, plots
from riskbo.plots._bandits import flattened, positions
from tests.plots.reading import LABEL, words_on

NAMES = [r"$\no{$", "<b>", "c", "d"]


def best_of(sample=lambda arms: arms.double(), **options):
    family = bandits.Gaussian(sigma=0.5)
    return bandits.best_arm(sample, 4, family=family, seed=0, progress=False, **options)


def search(bounds, **options):
    return bandits.maximize(lambda X: -X.sum(1), bounds, budget=60, progress=False, **options)


@pytest.fixture(scope="module")
def on_a_line():
    return best_of(graph=bandits.Graph.from_grid([[0.0], [6.0]], 4, smoothness=5), batch_size=8)


def test_arms_shows_the_means_the_bounds_and_the_draws(on_a_line):
    ax = plots.arms(on_a_line)
    dots, star = ax.lines
    assert dots.get_xydata().tolist() == [[0, 0], [2, 1], [4, 2], [6, 3]]
    assert star.get_xydata().tolist() == [[6, 3]]
    ends = np.array(ax.collections[0].get_segments())[..., 1]
    assert ends.T.tolist() == [on_a_line.lower.tolist(), on_a_line.upper.tolist()]
    bars = ax.figure.axes[1].collections[0].get_paths()
    assert [bar.get_extents().height for bar in bars] == on_a_line.counts.tolist()


@pytest.mark.parametrize("risk", [CVaR(tail=0.25), VaR(tail=0.25)])
def test_arms_shows_the_risk_that_they_were_ranked_by(risk):
    def sample(arms):  # arm 0 is always 3; arm 1 is 1 or 9
        return torch.where(arms == 0, 3.0, 1.0 + 8 * (torch.arange(len(arms)) % 2))

    found = bandits.best_arm(sample, 2, family=bandits.Bounded(0, 10), risk=risk, batch_size=100)
    ax = plots.arms(found)
    dots, star = ax.lines
    assert dots.get_ydata().tolist() == pytest.approx([3, 1])
    assert star.get_xydata().tolist() == [[0, 3]]
    words = words_on(ax)
    assert f"{type(risk).__name__} 25%, 95% bounds" in words
    assert "mean" not in words


def test_graph_shows_each_edge_once_and_rings_the_contenders(on_a_line):
    edges, nodes, rings = plots.graph(on_a_line).collections
    assert len(edges.get_segments()) == 3
    assert nodes.get_array().tolist() == [0, 1, 2, 3]
    ringed = cdist(rings.get_offsets(), nodes.get_offsets()).argmin(1).tolist()
    assert ringed == [arm for arm in range(4) if on_a_line.upper[arm] >= on_a_line.lower[3]]
    assert 0 not in ringed


@pytest.mark.parametrize("draw", [plots.arms, plots.graph])
def test_arms_take_the_users_names(on_a_line, draw):
    ax = Figure().subplots()
    assert draw(on_a_line, names=NAMES, label=LABEL, ax=ax) is ax
    words = words_on(ax)
    assert all(text in words for text in [*NAMES, LABEL, "d: certified"])


def test_searches_that_stopped_at_once_can_be_drawn(on_a_line):
    def broken(_):
        raise OSError("the rig is down")

    with pytest.raises(OSError, match="rig") as stopped:
        best_of(broken, graph=on_a_line.graph)
    for draw in (plots.arms, plots.graph):
        assert "not certified" in words_on(draw(stopped.value.partial))
    with pytest.raises(OSError, match="rig") as stopped:
        bandits.maximize(broken, [[0, 0], [1, 1]], budget=100)
    assert "best so far" in words_on(plots.cells(stopped.value.partial))


def test_a_ring_is_laid_out_as_a_circle():
    ring = torch.eye(12).roll(1, 0)
    places = positions(bandits.Graph(ring + ring.T, smoothness=1))
    radii = np.linalg.norm(places - places.mean(0), axis=1)
    sides = np.linalg.norm(places - np.roll(places, 1, 0), axis=1)
    assert radii == pytest.approx(radii.mean(), rel=0.01)
    assert sides == pytest.approx(2 * radii.mean() * np.sin(np.pi / 12), rel=0.01)


def test_separate_groups_lie_apart_and_no_node_hides_another():
    places = positions(bandits.Graph(torch.block_diag(*torch.ones(3, 6, 6)), smoothness=1))
    nearest = cdist(places, places).argsort(1)[:, :6]
    assert (nearest // 6 == np.arange(18)[:, None] // 6).all()
    assert pdist(places).min() > 0.3


def test_a_planar_grid_keeps_its_points():
    grid = bandits.Graph.from_grid([[0, 5], [1, 7]], 2, smoothness=1)
    assert positions(grid).tolist() == [[0, 5], [0, 7], [1, 5], [1, 7]]


def test_one_axis_is_drawn_against_the_depth():
    flat = flattened(search([[5, 0], [5, 9]], strategy="soo").cells)
    assert flat.dims == [1]
    assert flat.lower[:4] == pytest.approx(np.array([[0, -0.5], [6, 0.5], [3, 0.5], [0, 0.5]]))
    assert flat.upper[:4] == pytest.approx(np.array([[9, 0.5], [9, 1.5], [6, 1.5], [3, 1.5]]))
    assert flat.mean[:4] == pytest.approx([-9.5, -12.5, -9.5, -6.5])


def test_fine_cells_cover_coarse_ones_across_trees():
    found = search([[0, 0], [1, 1]], strategy="hoo", trees=2, repeats=1)
    flat = flattened(found.cells)
    assert (flat.upper - flat.lower).prod(1) == pytest.approx(
        0.5 ** np.sort(found.cells.depth.numpy())
    )


@pytest.mark.parametrize(("color", "field"), [(None, "depth"), ("mean", "mean")])
def test_cells_are_projected_on_the_chosen_axes(color, field):
    found = search([[0, 10, 100], [1, 20, 200]], strategy="soo")
    ax = plots.cells(found, dims=[2, 0], color=color, names=NAMES[:3], label=LABEL)
    assert ax.axis() == pytest.approx((100, 200, 0, 1))
    assert ax.lines[0].get_xydata().tolist() == [found.x[[2, 0]].tolist()]
    drawn, expected = ax.collections[0].get_array().data, getattr(found.cells, field).numpy()
    np.testing.assert_array_equal(np.sort(drawn), np.sort(expected))
    assert ax.get_xlabel() == "c"
    assert LABEL in words_on(ax)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: plots.graph(best_of()), ValueError, "plots.arms"),
        (lambda: plots.arms(best_of(), names=["a"]), ValueError, "each of 4 arms"),
        (lambda: plots.arms(search([[0], [1]])), TypeError, "BestArmResult"),
        (lambda: plots.cells(best_of()), TypeError, "bandits.maximize"),
        (lambda: plots.cells(search([[0], [1]]), dims=[0, 1]), ValueError, "from 0 to 0"),
        (lambda: plots.cells(search([[0], [1]]), dims=0), TypeError, "dims must list"),
        (lambda: plots.cells(search([[0], [1]]), color="red"), ValueError, "'depth', 'mean'"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_missing_matplotlib_names_the_extra(on_a_line, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ModuleNotFoundError, match="'plots' extra"):
        plots.arms(on_a_line)


def test_matplotlib_loads_late_and_botorch_never():
    script = """
import sys
from riskbo import bandits, plots
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.use("Agg")
graph = bandits.Graph([[0, 1], [1, 0]], smoothness=9)
best = bandits.best_arm(lambda arms: 2.0 * arms, 2, family=bandits.Gaussian(sigma=1), graph=graph)
plots.arms(best), plots.graph(best)
plots.cells(bandits.maximize(lambda X: X[:, 0], [[0], [1]], budget=50))
assert not {"botorch", "gpytorch", "linear_operator"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
