"""Each optimum, against a published figure or a search of another kind."""

import dataclasses
import itertools

import numpy as np
import pymunk
import pytest
import torch
from botorch.test_functions import Hartmann
from scipy.optimize import brentq, minimize, minimize_scalar

from riskbo import Mean, VaR, problems
from riskbo.problems._papers import push
from tests.problems.oracles import load, outcomes


def named(problem, values):
    return dict(zip(problem.space, map(float, values), strict=True))


def bounds(problem):
    return [(variable.low, variable.high) for variable in problem.space.values()]


def best_mean_design(problem):
    neutral = dataclasses.replace(problem, risk=Mean())
    start = list(problem.best_design.values())
    found = minimize(lambda x: neutral.regret(named(problem, x)), start, bounds=bounds(problem))
    return named(problem, found.x)


@pytest.mark.parametrize(
    ("name", "optimum", "tolerance"),
    [
        ("branin", -0.28996009, 1e-7),
        ("goldstein_price", -2.39439066, 1e-7),
        ("hartmann_5_1", 20.54272587, 1e-7),
        ("hartmann_1_5", 14.12026774, 1e-7),
        ("yacht", -1.0092674, 1e-6),
        ("portfolio", 21.61507, 1e-5),
        ("robot_pushing", -0.4700, 1e-4),
        ("compromise", 0.870049, 1e-5),
        ("solar_panel", 18.03, 5e-3),
    ],
)
def test_reference_optimum(name, optimum, tolerance):
    assert load(name).optimum == pytest.approx(optimum, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "x", "best"),
    [("branin", 0.256098, -0.15007486), ("goldstein_price", 0.801554, -1.66176652)],
)
def test_reference_value_at_risk(name, x, best):
    problem = dataclasses.replace(load(name), risk=VaR(tail=0.1))
    assert problem.risk_of({"x": x}) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("name", "value"), [("yacht", 0.5783415), ("portfolio", 1.6636902)])
def test_surrogate_at_the_centre(name, value):
    problem = load(name)
    simulate = dataclasses.replace(problem, noise_sd=0.0).simulator()
    design, scenario = (
        dict.fromkeys(names, 0.5) for names in (problem.space, problem.environment.scenario(0))
    )
    assert simulate(design, scenario) == pytest.approx(value, abs=1e-6)


def test_hartmann_is_botorchs():
    problem, x = problems.compromise(), [0.1, 0.9, 0.4, 0.6, 0.3]
    rows = torch.tensor([[*x, w] for w in np.linspace(0, 1, 30)], dtype=torch.float64)
    expected = Hartmann(dim=6, negate=True)(rows).numpy()
    assert outcomes(problem, named(problem, x)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ((3, 0, 10), (-1.8816, 0)),
        ((-2, -2, 15), (2.4954, 2.4954)),
        ((4, -3, 20), (-2.8498, 2.1373)),
        ((5, 5, 10), (0, 0)),
    ],
)
def test_pushes_end_where_box2d_puts_them(start, end):
    assert push(pymunk, *start) == pytest.approx(end, abs=3e-4)


def test_a_push_may_start_on_the_disc():
    assert np.isfinite(push(pymunk, 0, 0, 5)).all()


def test_the_panel_for_the_mean_is_flatter_and_worse_in_bad_weeks():
    problem = load("solar_panel")
    design = best_mean_design(problem)
    assert design["tilt"] == pytest.approx(29.0, abs=0.1)
    assert problem.risk_of(design) == pytest.approx(16.94, abs=0.01)


def test_newsvendor_in_closed_form():
    """The best stock meets the second-lowest demand; the tail's profit is then a parabola."""
    problem = problems.newsvendor()
    first, second = np.sort(problem._columns["market"])[:2]
    sales = (first + 2 * second) / 3
    price = 6 + 1.5 * second / sales
    assert problem.best_design["price"] == pytest.approx(price)
    assert problem.optimum == pytest.approx((2 - price / 6) * (price * sales - 3 * second))
    assert problem.regret(best_mean_design(problem)) > 50


def test_cooling_plant_by_exhaustive_search():
    def best(problem):
        found = []
        for kind, chillers in itertools.product(problem.space["kind"].values, range(1, 9)):
            plant = {"kind": kind, "chillers": chillers}
            result = minimize_scalar(
                lambda setpoint, plant=plant: problem.risk_of({**plant, "setpoint": setpoint}),
                bounds=(4, 14),
            )
            found.append((result.fun, kind, chillers))
        return min(found)

    problem = problems.cooling_plant()
    assert best(problem) == (pytest.approx(problem.optimum), "air", 5)
    assert best(dataclasses.replace(problem, risk=Mean()))[1:] == ("hybrid", 3)


def test_staffing_as_a_smooth_convex_programme():
    """The variables: ten shifts, the value at risk, and each scenario's excess over it."""
    problem = problems.staffing()
    weights = problem.environment.weights.numpy()
    slope = np.r_[np.zeros(10), 1, weights / 0.1]
    found = minimize(
        lambda z: slope @ z,
        np.r_[np.full(10, 5), 60, np.full(len(weights), 20)],
        jac=lambda z: slope,
        bounds=[*bounds(problem), (None, None), *[(0, None)] * len(weights)],
        constraints={
            "type": "ineq",
            "fun": lambda z: z[11:] + z[10] - outcomes(problem, named(problem, z[:10])),
        },
        options={"ftol": 1e-9},
    )
    assert problem.optimum == pytest.approx(found.fun, abs=1e-5)
    assert problem.regret(best_mean_design(problem)) > 10


def test_truss_by_the_thinnest_tube_at_each_height():
    problem = problems.two_bar_truss()

    def lightest(height):
        def excess(diameter):
            design = {"diameter": diameter, "height": height}
            # 5% of 40 conditions is two, so the chance limits bind the second highest.
            stress, buckling = (np.sort(outcomes(problem, design, n))[-2] for n in problem._limits)
            return max(stress / 400, buckling) - 1

        return problem.risk_of({"diameter": brentq(excess, 20, 200), "height": height})

    found = minimize_scalar(lightest, bounds=(200, 1000))
    assert problem.optimum == pytest.approx(found.fun, rel=1e-6)
    assert problem.risk_of(problem.best_design, output="stress") == pytest.approx(400)
    assert not problem.is_feasible({**problem.best_design, "diameter": 40.6})


def test_the_beam_at_its_nominal_load_is_the_textbooks():
    problem = problems.welded_beam()
    design = named(problem, [0.2444, 6.2177, 8.2915, 0.2444])
    assert problem.simulator()(design, {"load": 6000, "overhang": 14}) == pytest.approx(
        {"value": 2.381, "shear": 13.6, "bending": 30, "buckling": 1}, rel=1e-3
    )


def test_beam_from_other_starts():
    problem = problems.welded_beam()
    limits = {"shear": 13.6, "bending": 30, "buckling": 1}

    def worst_three(x, output="value"):
        return np.sort(outcomes(problem, named(problem, x), output))[-3:].mean()

    def margins(x):
        return [x[3] - x[0], *(1 - worst_three(x, name) / most for name, most in limits.items())]

    for start in np.random.default_rng(0).uniform(*np.transpose(bounds(problem)), (3, 4)):
        constraints = {"type": "ineq", "fun": margins}
        found = minimize(worst_three, start, bounds=bounds(problem), constraints=constraints)
        assert problem.optimum == pytest.approx(found.fun, rel=1e-5)
    assert not problem.is_feasible({**problem.best_design, "weld_size": 0.3})
