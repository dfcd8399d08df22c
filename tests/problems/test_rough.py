"""The rough problems' optima, by a search of another kind, and the measured reactions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from benchmarks.regret import APPLIED, HELD_OUT, ROUGH
from benchmarks.studies import random_designs
from riskbo import problems
from riskbo.problems._rough import tube_response
from tests.problems.oracles import load, outcomes, tail_mean


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("delay", 0.529662),
        ("decades", 7.965740),
        ("beam", 13.950844),
        ("curves", 15.574581),
        ("many", 0.414357),
        ("reservoir", 160.006696),
        ("weak", 160.006696),
        ("clinic", 16.699751),
        ("runaway", 68.700540),
    ],
)
def test_optimum_is_that_of_a_separate_implementation(name, optimum):
    assert problems.rough(name).optimum == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    "name", [*(n for n in ROUGH if n not in ("many", "weak")), *APPLIED, *HELD_OUT]
)
def test_a_simplex_from_the_best_random_design_nears_the_optimum_and_never_beats_it(name):
    problem = problems.rough(name)
    sign = 1 if problem.direction == "minimize" else -1

    def regret(values):
        design = dict(zip(problem.space, values, strict=True))
        return sign * (tail_mean(problem, outcomes(problem, design)) - problem.optimum)

    start = min((list(a.values()) for a in random_designs(problem, 0, 100)), key=regret)
    bounds = [(variable.low, variable.high) for variable in problem.space.values()]
    found = minimize(regret, start, method="Nelder-Mead", bounds=bounds)
    assert -1e-6 < found.fun / problem.optimum < 5e-3


def test_tube_against_a_grid():
    problem = problems.rough("tube")
    sizes = np.meshgrid(np.linspace(20, 30, 51), np.linspace(80, 120, 81), [1.5, 1.55, 1.7, 2])
    columns = problem._columns
    built = {
        name: size.reshape(-1, 1) + columns[f"{name}_offset"]
        for name, size in zip(problem.space, sizes, strict=True)
    }
    found = tube_response(**built, force=columns["force"], frequency=columns["frequency"])
    # Of 64 scenarios, 5% reaches into the fourth worst, and 10% is six and two fifths.
    allowed = (np.sort(found["stress"])[:, -4] <= 120) & (found["cost"].mean(1) <= 8)
    risks = np.sort(found["deflection"])[:, -7:] @ [0.4, *[1] * 6] / 6.4
    assert problem.optimum <= risks[allowed].min() < 1.01 * problem.optimum


def test_a_solid_tube_under_a_steady_load_is_the_textbooks_cantilever():
    found = tube_response(width=10, height=60, wall=5, force=100, frequency=0)
    # I = 10 · 60³ / 12; deflection = F L³ / 3 E I; stress = 6 F L / b h²; 1.62 kg.
    assert found == pytest.approx({"deflection": 2.6455, "stress": 16.667, "cost": 10.92}, rel=1e-4)


def test_skewed_noise_leaves_the_mean():
    problem = problems.rough("web_service")
    simulate, scenario = problem.simulator(0), problem.environment.scenario(0)
    draws = np.array([simulate(problem.best_design, scenario) for _ in range(4000)])
    draws /= outcomes(problem, problem.best_design)[0]
    assert draws.mean() == pytest.approx(1, abs=0.004)
    assert draws.std() == pytest.approx(problem.noise_sd, rel=0.05)
    assert np.median(draws) < draws.mean()


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="'delay'.*not 'smooth'"):
        problems.rough("smooth")


def test_the_reactions_three_best_conditions():
    problem = load("deoxyfluorination")
    options = itertools.product(*(variable.values for variable in problem.space.values()))
    risks = sorted(problem.risk_of({"base": b, "fluoride": f}) for b, f in options)
    assert risks[-3:] == pytest.approx([16.1, 16.2, 19.9], abs=0.05)
    assert problem.optimum == risks[-1]


@pytest.fixture
def reactions():
    """Yields of 50, but that (b, y) is steady at 60 and (a, x) fails on ten substrates."""
    rows = itertools.product("abcd", "vwxyz", [f"s{i}" for i in range(37)])
    table = pd.DataFrame(rows, columns=["base_name", "fluoride_name", "substrate_name"])
    table["yield"] = 50
    table.loc[table.base_name + table.fluoride_name == "by", "yield"] = 60
    table.loc[table.base_name + table.fluoride_name == "ax", "yield"] = [0] * 10 + [100] * 27
    return table


def test_reactions_are_read_in_any_order(reactions, tmp_path):
    reactions.sample(frac=1, random_state=0).to_csv(tmp_path / "r.csv", index=False)
    problem = problems.deoxyfluorination(tmp_path / "r.csv")
    assert problem.best_design == {"base": "b", "fluoride": "y"}
    assert problem.regret({"base": "a", "fluoride": "x"}) == pytest.approx(60)
    assert problem.simulator()({"base": "a", "fluoride": "x"}, {"substrate": "s10"}) == 100


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table[1:], "739 rows"),
        (lambda table: pd.concat([table, table[:1]]), "741 rows for 740"),
        (lambda table: table.drop(columns="base_name"), "base_name"),
        (lambda table: table.assign(**{"yield": [None, *table["yield"][1:]]}), "give a number"),
    ],
)
def test_a_spoilt_table_of_reactions_is_refused(reactions, tmp_path, spoil, message):
    spoil(reactions).to_csv(tmp_path / "r.csv", index=False)
    with pytest.raises(ValueError, match=message):
        problems.deoxyfluorination(tmp_path / "r.csv")
