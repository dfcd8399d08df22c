"""The true risks of the problems on distributions, held to sampling of their own simulators."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import riskbo as rb
from riskbo import problems


def normals(**laws):
    def conditions(scores):
        return {name: m + sd * z for (name, (m, sd)), z in zip(laws.items(), scores, strict=True)}

    return len(laws), conditions


def column_loads(scores):
    return {
        "force": 500 + 100 * scores[0],
        "moment": 2000 + 400 * (scores[0] + 3**0.5 * scores[1]) / 2,
        "strength": 4.9752 * np.exp(0.09975 * scores[2]),
    }


# The number of independent standard normals, and the conditions that they give.
LAWS = {
    "cantilever": normals(
        strength=(4e4, 2e3), modulus=(2.9e7, 1.45e6), side=(500, 100), down=(1000, 100)
    ),
    "oscillator": normals(
        mass=(1, 0.05),
        first=(1, 0.1),
        second=(1, 0.1),
        give=(1, 0.1),
        push=(1, 0.2),
        lasts=(1, 0.2),
    ),
    "bit_cell": normals(**{f"{t}{i}": (0, 1) for t in ("down", "access", "up") for i in range(8)}),
    "short_column": (3, column_loads),
    "four_ways": normals(a=(0, 1), b=(0, 1)),
}


def sampled_rate(problem, design, output):
    """Importance sampling, about the likeliest failure and its mirror image, and widely."""
    size, conditions = LAWS[problem.name]

    def usage(scores):
        return problem._outputs(design, conditions(scores.reshape(size, -1)))[output]

    failing = {"type": "ineq", "fun": lambda z: usage(z) - 1}
    centre = optimize.minimize(lambda z: z @ z, np.linspace(0.5, 1, size), constraints=failing).x
    parts = [
        stats.multivariate_normal(m, v) for m, v in ((centre, 1), (-centre, 1), (0 * centre, 3))
    ]
    rng = np.random.default_rng(0)
    scores = np.concatenate([part.rvs(40_000, random_state=rng) for part in parts])
    density = np.exp(-(scores**2).sum(1) / 2) / (2 * np.pi) ** (size / 2)
    terms = (usage(scores.T) > 1) * density / np.mean([part.pdf(scores) for part in parts], 0)
    return terms.mean(), stats.sem(terms)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("factor", [1, 0.95])
def test_the_failure_rate_is_that_of_the_simulator(name, factor):
    problem = getattr(problems, name)()
    design = {k: max(factor * v, problem.space[k].low) for k, v in problem.best_design.items()}
    for limit in problem.constraints:
        rate, error = sampled_rate(problem, design, limit.name)
        assert error < 0.02 * rate
        assert problem.failure_rate(design, output=limit.name) == pytest.approx(rate, abs=4 * error)


@pytest.mark.parametrize("name", LAWS)
def test_the_environment_has_those_distributions(name):
    size, conditions = LAWS[name]
    expected = conditions(np.random.default_rng(0).normal(size=(size, 20_000)))
    rows = getattr(problems, name)().environment.to_frame()
    assert list(rows) == list(expected)
    for column, values in expected.items():
        assert stats.ks_2samp(rows[column], values).statistic < 0.1
    if name == "short_column":
        assert rows.force.corr(rows.moment) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("cantilever", 9.52),
        ("short_column", 216.2),
        ("oscillator", 6.973),
        ("bit_cell", 5.278),
        ("four_ways", 6.455),
    ],
)
def test_the_best_design_just_meets_its_limits_and_none_is_cheaper(name, cost):
    problem = getattr(problems, name)()
    assert problem.optimum == pytest.approx(cost, rel=1e-4)
    assert problem.is_feasible(problem.best_design)
    for limit in problem.constraints:
        rate = problem.failure_rate(problem.best_design, output=limit.name)
        assert rate == pytest.approx(limit.risk.tail, rel=1e-3)
        assert problem.risk_of(problem.best_design, output=limit.name) == pytest.approx(1, 1e-5)

    def named(x):
        return dict(zip(problem.space, np.clip(x, *np.transpose(bounds)).tolist(), strict=True))

    bounds = [(variable.low, variable.high) for variable in problem.space.values()]
    limits = [
        {"type": "ineq", "fun": lambda x, n=limit.name: 1 - problem.risk_of(named(x), output=n)}
        for limit in problem.constraints
    ]
    found = optimize.minimize(
        lambda x: problem.risk_of(named(x)), np.mean(bounds, 1), bounds=bounds, constraints=limits
    )
    assert found.fun == pytest.approx(problem.optimum, rel=1e-4)


@pytest.mark.parametrize("heat", [30, 64.027017, 90])
def test_the_dryers_risk_is_the_mean_of_its_worst_lots(heat):
    problem = problems.dryer()
    edges = np.linspace(0, 40, 400_001)  # of the exponential, in units of its scale
    losses = 5 + (heat - 5 * (8 + edges[:-1] + edges[1:])) ** 2 / 50
    expected = -float(problem.risk(-losses, -np.diff(np.exp(-edges))))
    assert problem.risk_of({"heat": heat}) == pytest.approx(expected, rel=1e-5)
    assert problem.simulator()({"heat": heat}, {"moisture": 9}) == 5 + (heat - 45) ** 2 / 50
    assert problem.regret({"heat": heat + (0.01 if heat < 90 else -0.01)}) > 0


def test_the_simulator_leaves_the_cost_to_the_formula():
    problem = problems.cantilever()
    beam = {"strength": 45_000, "modulus": 3e7, "side": 0, "down": 900}
    assert problem.simulator()({"width": 2, "thickness": 3}, beam) == pytest.approx(
        {"stress": 30_000 / 45_000, "bend": 900 * 100**3 / (3 * 3e7 * 2 * 3**3 / 12) / 2.2535}
    )
    assert problem.formulas == {"value": "width * thickness"}


def test_another_limit_has_its_own_truth():
    problem, design = problems.four_ways(), {"length": 3, "breadth": 3}
    rare = replace(problem, constraints=(rb.Limit("usage", upper=1, risk=rb.VaR(tail=1e-6)),))
    level = rare.risk_of(design, output="usage")
    assert problem.failure_rate(dict.fromkeys(design, 3 * level), output="usage") == pytest.approx(
        1e-6
    )


def test_on_a_list_the_failure_rate_counts_rows():
    truss, design = problems.two_bar_truss(), {"diameter": 38, "height": 700}
    rows = truss.environment.to_frame().to_dict("records")
    expected = np.mean([truss.simulator()(design, row)["stress"] > 400 for row in rows])
    assert 0 < expected < 1
    assert truss.failure_rate(design, output="stress") == pytest.approx(expected)
    with pytest.raises(ValueError, match="no limits"):
        problems.branin().failure_rate({"x": 0.5}, output="value")
