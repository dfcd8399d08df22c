"""Validating on fresh draws of a population, against rates and risks that are known exactly."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import chi2, expon, norm

import riskbo as rb
from riskbo.study import history_of
from riskbo.study._running import validations_of

X = {"x": 0.5}
MILLIONTH = norm.isf(1e-6)


def normals(count=2):
    return rb.Environment.from_distributions({f"z{n}": norm() for n in range(count)}, seed=0)


def study_of(environment=None, *, upper=MILLIONTH, tail=1e-6, **changes):
    settings = {
        "space": {"x": rb.Real(0, 1)},
        "environment": environment or normals(),
        "direction": "minimize",
        "formulas": {"value": "x"},
        "constraints": [rb.Limit("load", upper=upper, risk=rb.VaR(tail=tail))],
        "seed": 0,
    }
    return rb.Study(**settings | changes)


def total(_, scenario):
    """A standard normal."""
    return sum(scenario.values()) / math.sqrt(len(scenario))


def check(study, simulate=total, **options):
    return study.validate(simulate, X, progress=False, **{"runs": 200} | options)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


@pytest.mark.parametrize(("conditions", "sides"), [(1, 1), (24, 1), (24, 2)])
def test_500_runs_place_one_failure_in_a_million(conditions, sides):
    def simulate(*trial):
        return abs(total(*trial)) if sides == 2 else total(*trial)

    found = check(study_of(normals(conditions)), simulate, runs=500)
    load = found.outcomes["load"]
    low, high = load.failure_interval
    assert load.failure_rate / 1.5 < low < sides * 1e-6 < high < 1.5 * load.failure_rate
    assert holds(load.interval, norm.isf(1e-6 / sides))
    assert load.verdict == ("unsure", "broken")[sides - 1]
    assert (len(found.trials), found.share_worse < 1e-6) == (500, True)


@pytest.mark.parametrize(
    ("conditions", "simulate", "bound"),
    [
        (6, lambda _, s: max(s.values()), norm.isf(1e-6 / 6)),
        (5, lambda _, s: sum(z**2 for z in s.values()), chi2(5).isf(1e-6)),
    ],
    ids=["in series", "all round"],
)
def test_many_ways_to_fail_are_all_counted(conditions, simulate, bound):
    found = check(study_of(normals(conditions), upper=bound), simulate, runs=500)
    low, high = found.outcomes["load"].failure_interval
    assert high / 5 < low < 1e-6 < high


def test_the_rate_is_unbiased_and_its_interval_holds():
    study = study_of(upper=3, tail=1e-3)
    found = [check(study, runs=60).outcomes["load"] for _ in range(30)]
    rates = np.array([outcome.failure_rate for outcome in found]) / norm.sf(3)
    assert abs(rates.mean() - 1) < 3 * rates.std() / math.sqrt(30) < 0.25
    assert sum(holds(outcome.failure_interval, norm.sf(3)) for outcome in found) >= 27


def test_an_unsure_limit_says_how_many_runs_would_settle_it():
    """The count holds if the estimate stays where it is, so it settles most limits but not all."""
    settled = 0
    for seed in range(5):
        study = study_of(upper=norm.isf(7.5e-4), tail=1e-3, seed=seed)
        first = check(study, runs=None)
        assert (len(first.trials), first.outcomes["load"].verdict) == (64, "unsure")
        second = check(study, runs=first.runs_to_settle)
        settled += (second.feasible, second.runs_to_settle, second.reused) == (True, None, 0)
    assert settled >= 3


def test_a_rare_tails_average_and_a_mean_are_measured_together():
    objectives = [
        rb.Objective("usual", output="load", direction="minimize", risk=rb.Mean()),
        rb.Objective("worst", output="load", direction="minimize", risk=rb.CVaR(tail=1e-4)),
    ]
    waits = rb.Environment.from_distributions({"wait": expon()}, seed=0)
    study = rb.Study({"x": rb.Real(0, 1)}, waits, objectives=objectives, seed=0)
    usual, worst = check(study, runs=400).objectives.values()
    assert 0.6 < usual.interval[0] < 1 < usual.interval[1] < 1.5
    assert 9.8 < worst.interval[0] < 1 - math.log(1e-4) < worst.interval[1] < 10.7


def test_a_yield_of_five_nines_is_signed_off_by_its_specs_margins():
    study = study_of(
        formulas={"value": "x", "ok": "gain >= 5400 and offset <= 4.7"},
        constraints=[rb.Limit("ok", lower=0.99999, risk=rb.Mean())],
    )
    found = check(study, lambda _, s: {"gain": 1e4 + 1e3 * s["z0"], "offset": s["z1"]}, runs=300)
    assert found.feasible
    assert holds(found.outcomes["ok"].interval, norm.cdf(4.6) * norm.cdf(4.7))


def test_tolerances_are_aimed_at_in_the_worst_of_some_load_cases():
    cases = rb.Environment.from_table({"force": [0.0, 0.5, 3.0]})
    study = study_of(cases, upper=7.5, space={"x": rb.Real(0, 1, tolerance=norm(0, 0.01))})
    found = check(study, lambda d, s: s["force"] + 100 * (d["x"] - 0.5), runs=300)
    low, high = found.outcomes["load"].failure_interval
    assert high / 3 < low < norm.sf(4.5) / 3 < high


def test_seeds_are_fresh_in_every_validation():
    study = study_of(rb.Environment.from_seeds(20, seed=0), upper=9, tail=0.1)
    first, second = (check(study, lambda _, s: s["seed"] % 7, runs=n) for n in (None, 36))
    seeds = [*study.environment.to_frame()["seed"], *study.to_frame()["seed"]]
    assert len(set(seeds)) == 20 + 20 + 36
    assert (first.feasible, second.feasible) == (False, True)
    assert 36 <= first.runs_to_settle <= 40
    assert second.outcomes["load"].failure_interval == pytest.approx((0, 1 - 0.025 ** (1 / 36)))


def test_too_few_seeds_do_not_bound_the_average_of_a_tail():
    seeds = rb.Environment.from_seeds(20, seed=0)
    study = rb.Study({"x": rb.Real(0, 1)}, seeds, risk=rb.CVaR(tail=0.1), direction="minimize")
    found = check(study, lambda _, s: s["seed"] / 2**31, runs=None)
    assert (found.interval[1], found.runs_to_settle) == (math.inf, 100)


def test_a_worst_case_stays_over_the_listed_rows():
    worst = rb.Limit("load", upper=3, risk=rb.WorstCase())
    rows = normals().to_frame()
    alone = check(study_of(constraints=[worst]), runs=None)
    assert (alone.level, alone.limits[0].value) == (
        None,
        pytest.approx(max(rows.sum(axis=1)) / 2**0.5),
    )
    both = check(study_of(constraints=[worst, rb.Limit("load", upper=6, risk=rb.VaR(tail=1e-6))]))
    assert (both.feasible, both.limits[0]) == (True, alone.limits[0])


@pytest.mark.parametrize("at", [0, 50, 130])
def test_an_interrupted_sign_off_goes_on_to_the_same_answer(path, at):
    def modelled(storage=None):
        study = study_of(normals(8), storage=storage, strategy="random")
        study.optimize(total, 12, progress=False)
        return study

    def stopping(*trial):
        if next(calls) == at:
            raise KeyboardInterrupt
        return total(*trial)

    calls = itertools.count()
    with pytest.raises(KeyboardInterrupt):
        check(modelled(path), stopping)
    study = rb.Study.load(path)
    assert not validations_of(history_of(study), X, 0.95)
    with ThreadPoolExecutor(3) as pool:
        found = check(study, executor=pool)
    assert (found, found.reused, len(study.to_frame())) == (check(modelled()), at, 212)
    assert validations_of(history_of(rb.Study.load(path)), X, 0.95) == [found]


def test_a_crash_counts_as_a_failure_and_needs_a_value_only_if_it_is_likely_enough():
    def crashing_below(edge):
        return lambda d, s: total(d, s) if s["z0"] > edge else None

    found = check(study_of(upper=6), crashing_below(-6.2), runs=500)
    assert found.failures
    assert found.feasible
    study = study_of(upper=6)
    with pytest.warns(UserWarning, match="failed, and may be the bad tail"):
        assert math.isnan(check(study, crashing_below(-3)).outcomes["load"].failure_rate)
    scored = check(study, crashing_below(-3), failure_value=9)
    assert (scored.reused, scored.outcomes["load"].verdict) == (200, "broken")
    assert holds(scored.outcomes["load"].failure_interval, norm.cdf(-3))


def test_a_study_with_no_variables_needs_no_trial_first():
    study = rb.Study({}, normals(), constraints=[rb.Limit("load", upper=6, risk=rb.VaR(tail=1e-6))])
    assert study.validate(total, runs=200, progress=False).feasible


def test_a_context_is_held_while_the_rest_is_drawn():
    study = study_of(upper=4, tail=1e-3, context=["z0"])
    found = check(study, lambda _, s: s["z0"] + s["z1"], context={"z0": 1.0})
    assert set(found.trials["z0"]) == {1}
    assert holds(found.outcomes["load"].failure_interval, norm.sf(3))
    assert not validations_of(history_of(study), X, 0.95)


@pytest.mark.parametrize(
    ("environment", "options", "match"),
    [
        (rb.Environment([1, 2]), {}, "fixed list"),
        (None, {"environment": normals()}, "fresh scenarios are given"),
        (None, {"runs": 0}, "at least 1"),
        (None, {"runs": 10**6}, "at most 50,000"),
    ],
)
def test_runs_that_cannot_be_drawn_are_refused(environment, options, match):
    with pytest.raises(ValueError, match=match):
        check(study_of(environment, tail=0.5), **options)
