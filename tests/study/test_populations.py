"""Answers are of the whole population, against risks that are known in closed form."""

import numpy as np
import pytest
from scipy import integrate, stats

import riskbo as rb

QUIET = {"progress": False}
UNIT = {"x": rb.Real(0, 1)}
distributions = rb.Environment.from_distributions


def holds(outcome, truth):
    return outcome.interval[0] <= truth <= outcome.interval[1]


def width(outcome):
    return outcome.interval[1] - outcome.interval[0]


def normal_cvar(tail):
    return stats.norm.pdf(stats.norm.isf(tail)) / tail


def load(design, scenario):
    return 10 + scenario["a"] + 2 * scenario["b"]


@pytest.fixture(scope="module")
def fixed_design():
    """Its load is normal, with a mean of 10 and a variance of 1 + 4 + 2 * 2 * 0.5."""
    loads = distributions({"a": stats.norm(), "b": stats.norm()}, correlation={("a", "b"): 0.5})
    limit = rb.Limit("value", upper=22, risk=rb.VaR(tail=1e-5))
    study = rb.Study(
        {}, loads, direction="minimize", risk=rb.CVaR(tail=1e-6), constraints=[limit], seed=0
    )
    study.optimize(load, budget=25, **QUIET)
    return study


@pytest.mark.parametrize(
    ("risk", "sds"),
    [
        (rb.Mean(), 0.0),
        (rb.CVaR(tail=0.1), normal_cvar(0.1)),
        (rb.CVaR(tail=1e-6), normal_cvar(1e-6)),
        (rb.VaR(tail=1e-9), stats.norm.isf(1e-9)),
        (0.5 * rb.Mean() + 0.5 * rb.VaR(tail=1e-4), stats.norm.isf(1e-4) / 2),
    ],
    ids=str,
)
def test_every_risk_measure_is_of_the_distributions(fixed_design, risk, sds):
    found = fixed_design.assess({}, risk=risk)
    assert holds(found, 10 + 7**0.5 * sds)
    assert width(found) < 2


def test_a_limit_gives_its_failure_rate_and_the_likeliest_failure(fixed_design):
    best = fixed_design.recommend()
    outcome, rate = best.outcomes["value"], stats.norm.sf(12 / 7**0.5)
    assert best.design == {}
    assert best.feasible
    assert outcome.failure_interval[0] <= rate <= outcome.failure_interval[1] < 2 * rate
    # The nearest failing point lies along the covariance of (a, b) with the load, (2, 2.5).
    expected = {"a": 2 * 12 / 7, "b": 2.5 * 12 / 7}
    assert outcome.likeliest_failure == pytest.approx(expected, abs=0.4)


def test_a_worst_case_is_over_the_rows_and_says_what_could_be_worse(fixed_design):
    found, rows = fixed_design.assess({}, risk=rb.WorstCase()), fixed_design.environment.to_frame()
    assert found.value == pytest.approx(load({}, rows).max(), abs=0.1)
    assert found.share_worse == pytest.approx(1 - 0.05 ** (1 / 64))
    assert len(fixed_design.predict({})) == 64


def test_a_list_of_the_same_rows_is_answered_as_a_list(fixed_design):
    rows = fixed_design.environment.to_frame()
    found = fixed_design.assess(
        {}, risk=rb.VaR(tail=1e-3), environment=rb.Environment.from_table(rows)
    )
    assert found.value == pytest.approx(load({}, rows).max(), abs=0.1)
    assert found.share_worse is None


def test_the_dryer_of_the_readme():
    def dried(heat, moisture):
        return 95 - (heat - 5 * moisture) ** 2 / 50

    moisture = stats.expon(loc=8, scale=2)
    study = rb.Study(
        {"heat": rb.Real(30, 90)},
        distributions({"moisture": moisture}),
        direction="maximize",
        seed=0,
    )
    study.optimize(lambda d, s: dried(d["heat"], s["moisture"]), budget=30, **QUIET)
    best = study.recommend()
    yields = np.sort(dried(best.design["heat"], moisture.ppf((np.arange(10**6) + 0.5) / 10**6)))
    assert holds(best, yields[: 10**5].mean())
    assert width(best) < 1


def test_a_normal_tolerance_is_sized_for_its_whole_tail():
    study = rb.Study(
        {"wall": rb.Real(2, 6, tolerance=stats.norm(0, 0.2))},
        direction="minimize",
        formulas={"value": "wall"},
        constraints=[rb.Limit("stress", upper=100, risk=rb.VaR(tail=1e-5))],
        seed=0,
    )
    study.optimize(lambda d, s: {"stress": 300 / d["wall"]}, budget=15, **QUIET)
    best = study.recommend()
    assert best.feasible
    assert 0 <= (best.design["wall"] - 3) / 0.2 - stats.norm.isf(1e-5) < 0.2


def test_a_yield_of_four_nines_is_met_in_truth():
    study = rb.Study(
        {"margin": rb.Real(1, 7)},
        distributions({"a": stats.norm(), "b": stats.norm()}),
        direction="minimize",
        formulas={"value": "margin", "passes": "left <= 0 and right <= 0"},
        constraints=[rb.Limit("passes", lower=0.9999, risk=rb.Mean())],
        seed=0,
    )

    def simulate(design, scenario):
        return {
            "left": scenario["a"] - design["margin"],
            "right": -scenario["b"] - design["margin"],
        }

    study.optimize(simulate, budget=25, **QUIET)
    best = study.recommend()
    truth = stats.norm.cdf(best.design["margin"]) ** 2
    assert best.feasible
    assert holds(best.outcomes["passes"], truth)
    assert 0.9999 <= truth < 0.99996


def test_a_product_takes_a_rare_row_and_a_discrete_tail_whole():
    modes = rb.Environment.from_table({"mode": ["run", "trip"], "p": [999, 1]}, weights="p")
    faults = distributions({"faults": stats.poisson(2)})
    both = rb.Environment.product(modes, faults, size=32)
    assert set(both.to_frame()["mode"]) == {"run"}
    study = rb.Study({}, both, direction="minimize", risk=rb.CVaR(tail=0.002), seed=0)
    study.optimize(lambda d, s: s["faults"] + 10 * (s["mode"] == "trip"), budget=30, **QUIET)
    counts = np.arange(40)
    masses = np.outer([0.999, 0.001], stats.poisson(2).pmf(counts)).ravel()
    truth = -float(rb.CVaR(tail=0.002)(-np.concatenate([counts, counts + 10.0]), masses))
    assert study.recommend().value == pytest.approx(truth, abs=0.3)
    assert study.to_frame()["faults"].dtype == int


def test_a_context_takes_the_conditional_distribution():
    days = distributions({"a": stats.norm(), "b": stats.norm()}, correlation={("a", "b"): 0.8})
    study = rb.Study(UNIT, days, direction="minimize", context=["a"], seed=0)
    study.optimize(lambda d, s: s["b"] + (d["x"] - 0.5) ** 2, budget=25, **QUIET)
    found = study.assess({"x": 0.5}, context={"a": 1.0})
    assert found.value == pytest.approx(0.8 + 0.6 * normal_cvar(0.1), abs=0.05)


def test_a_context_in_a_table_carries_what_depends_on_it():
    random = np.random.default_rng(0)
    hour = random.uniform(6, 18, 200)
    sun, wind = (
        np.sin((hour - 6) * np.pi / 12) + random.normal(0, 0.02, 200),
        random.normal(size=200),
    )
    days = rb.Environment.from_table({"hour": hour, "sun": sun, "wind": wind})
    study = rb.Study(UNIT, days, direction="minimize", context=["hour"], seed=0)
    study.optimize(lambda d, s: d["x"] + s["sun"], budget=6, **QUIET)
    for time, expected in (12.0, 1.0), (8.0, 0.5):
        rows = study.predict({"x": 0.5}, context={"hour": time})
        assert abs(rows["sun"] - expected).max() < 0.1
        assert set(rows["wind"]) <= set(wind)


def test_a_sampled_table_includes_its_luck():
    held, truth = 0, integrate.quad(stats.expon.isf, 0, 0.1)[0] / 0.1
    for seed in range(10):
        rows = {"flood": np.random.default_rng(seed).exponential(size=30)}
        study = rb.Study(
            {}, rb.Environment.from_table(rows, sample=True), direction="minimize", seed=0
        )
        study.add(rows | {"value": rows["flood"]})
        found = study.assess({})
        assert found.value == pytest.approx(np.sort(rows["flood"])[-3:].mean(), rel=0.02)
        held += holds(found, truth)
    assert held >= 9


def test_all_passing_in_a_sample_bounds_the_yield_as_a_count_would():
    seeds = rb.Environment.from_seeds(20)
    study = rb.Study(
        {}, seeds, direction="maximize", risk=rb.Mean(), formulas={"value": "gain > 0"}
    )
    study.add(seeds.to_frame().assign(gain=np.linspace(50, 51, 20)))
    assert study.assess({}).interval == pytest.approx((0.025 ** (1 / 20), 1), abs=0.04)


def test_a_study_on_seeds_takes_fresh_ones():
    def simulate(design, scenario):
        return (design["x"] - 0.3) ** 2 + np.random.default_rng(scenario["seed"]).normal()

    study = rb.Study(UNIT, rb.Environment.from_seeds(5), direction="minimize", seed=0)
    study.optimize(simulate, budget=40, **QUIET)
    best = study.recommend()
    assert study.to_frame()["seed"].nunique() > 10
    assert holds(best, (best.design["x"] - 0.3) ** 2 + normal_cvar(0.1))
    assert best.next_step.action != "stop"


def test_scenarios_that_can_be_run_now_are_rows_of_the_environment(fixed_design):
    study = rb.Study(UNIT, fixed_design.environment, direction="minimize", seed=0)
    study.optimize(load, budget=8, **QUIET)
    rows = [study.environment.scenario(row) for row in (3, 7)]
    assert all(trial.scenario in rows for trial in study.ask(3, scenarios=[3, 7]))


def test_a_reopened_study_goes_on_as_if_it_had_not_stopped(tmp_path, fixed_design):
    def made(**options):
        return rb.Study(
            UNIT,
            fixed_design.environment,
            direction="minimize",
            risk=rb.VaR(tail=1e-4),
            seed=0,
            **options,
        )

    whole = made()
    whole.optimize(load, budget=9, **QUIET)
    made(storage=tmp_path / "s.db").optimize(load, budget=7, **QUIET)
    reopened = rb.Study.load(tmp_path / "s.db")
    reopened.recommend()
    reopened.optimize(load, budget=9, **QUIET)
    assert reopened.to_frame().equals(whole.to_frame())


def test_a_file_of_rows_takes_on_the_distributions_that_gave_them(tmp_path):
    laws = distributions({"a": stats.norm(), "b": stats.norm()})
    settings = {"direction": "minimize", "storage": tmp_path / "s.db", "risk": rb.VaR(tail=0.02)}
    rows = rb.Environment.from_table(laws.to_frame())
    rb.Study({}, rows, seed=0, **settings).optimize(load, budget=15, **QUIET)
    rb.Study({}, laws, **settings)
    found = rb.Study.load(tmp_path / "s.db").assess({}, risk=rb.VaR(tail=1e-4))
    assert holds(found, 10 + 5**0.5 * stats.norm.isf(1e-4))


def test_a_sign_off_does_not_outlive_its_distributions():
    limit = rb.Limit("value", upper=20, risk=rb.VaR(tail=1e-3))
    study = rb.Study({}, distributions({"a": stats.norm(), "b": stats.norm()}), constraints=[limit])
    study.optimize(load, budget=12, **QUIET)
    study.validate(load, runs=100, **QUIET)
    assert study.recommend().next_step.action == "stop"
    study.update(environment=distributions({"a": stats.norm(1), "b": stats.norm()}))
    assert study.recommend().next_step.action != "stop"
    assert len(study.to_frame()) == 112


def test_a_second_way_to_fail_is_found_where_the_first_gives_no_hint():
    def usage(design, scenario):
        return max(scenario["a"], 3 * (-scenario["b"] - 2))

    laws = distributions({"a": stats.norm(), "b": stats.norm()})
    for seed in range(3):
        study = rb.Study({}, laws, direction="minimize", risk=rb.VaR(tail=1e-4), seed=seed)
        study.optimize(usage, budget=25, **QUIET)
        assert study.assess({}).value == pytest.approx(3 * (stats.norm.isf(1e-4) - 2), abs=0.4)


def dike(limit, **options):
    loads = distributions({"flood": stats.norm()})
    settings = {"direction": "minimize", "formulas": {"value": "height"}, "seed": 0} | options
    return rb.Study({"height": rb.Real(1, 8)}, loads, constraints=[limit], **settings)


def test_the_gap_reaches_the_true_best_design_on_a_limits_edge():
    study = dike(rb.Limit("spare", lower=0, risk=rb.VaR(tail=1e-9)))
    study.optimize(lambda d, s: {"spare": d["height"] - s["flood"]}, budget=16, **QUIET)
    best = study.recommend()
    assert 0 < best.value - stats.norm.isf(1e-9) <= best.gap < 0.2


@pytest.mark.parametrize("noise_sd", [None, 0])
def test_a_bare_pass_or_fail_is_its_own_failure_rate(noise_sd):
    study = dike(rb.Limit("wet", upper=0.01, risk=rb.Mean()), noise_sd=noise_sd)
    heights, floods = np.random.default_rng(0).uniform([1, -3], [5, 6], (80, 2)).T
    study.add({"height": heights, "flood": floods, "wet": 1.0 * (floods > heights)})
    wet = study.assess({"height": 3.5}).outcomes["wet"]
    assert (wet.failure_rate, wet.failure_interval) == (wet.value, wet.interval)
    assert wet.interval[0] < 0.001
    assert stats.norm.sf(3.5) < wet.interval[1]
    assert wet.met or noise_sd is None
