"""Validating a share of conditions, such as a yield."""

import math

import numpy as np
import pytest
import scipy.stats

import riskbo as rb
from tests.study.running.test_fresh import check, cost_study

THIRTY = rb.Environment(range(100, 130))
SHARE = {"ok": (0, 1)}


def yield_study(*limits, **options):
    return cost_study(risk=rb.Mean(), constraints=limits, **options)


def failing(count):
    return lambda _, s: {"value": s["w0"], "ok": float(s["w0"] >= 100 + count)}


@pytest.mark.filterwarnings("error::UserWarning")
def test_thirty_passes_do_not_sign_off_a_high_yield():
    study = yield_study(rb.Limit("ok", lower=0.999), output_ranges=SHARE)
    found = check(study, failing(0), environment=THIRTY)
    assert found.outcomes["ok"].interval == pytest.approx((0.025 ** (1 / 30), 1))
    assert (found.outcomes["ok"].verdict, found.feasible) == ("unsure", False)
    assert 3688 <= found.runs_to_settle < 4000
    study = yield_study(rb.Limit("ok", lower=0.88), output_ranges=SHARE)
    assert check(study, failing(0), environment=THIRTY).feasible


def test_an_output_that_is_0_in_every_run_is_a_share_only_if_a_trial_gave_it_1():
    study = yield_study(rb.Limit("ok", upper=0.5))
    with pytest.warns(UserWarning, match="all gave the same 'ok'"):
        assert not check(study, failing(100)).feasible
    study.add({"x": [0.1], "w0": [3], "value": [1], "ok": [1]})
    assert check(study, failing(100)).feasible


def test_a_share_has_the_binomial_interval_of_the_tables():
    found = check(yield_study(rb.Limit("ok", lower=0.5)), failing(10))
    assert found.outcomes["ok"].interval == pytest.approx((0.8238, 0.9510), abs=1e-4)
    found = check(yield_study(rb.Limit("ok", upper=0.01), output_ranges=SHARE), failing(100))
    assert found.outcomes["ok"].interval == pytest.approx((0, 0.0362), abs=1e-4)


def test_the_tail_of_a_share_follows_from_it():
    found = check(yield_study(rb.Limit("ok", lower=0.5, risk=rb.CVaR(tail=0.25))), failing(10))
    expected = 1 - 0.1762 / 0.25, 1 - 0.0490 / 0.25
    assert found.outcomes["ok"].interval == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("runs", "limit"), [(30, 0.97), (100, 0.9)])
def test_a_yield_just_below_its_limit_is_seldom_signed_off(runs, limit):
    def signs_off(failures):
        study = yield_study(rb.Limit("ok", lower=limit), output_ranges=SHARE)
        fresh = rb.Environment(range(100, 100 + runs))
        return check(study, failing(failures), environment=fresh).feasible

    chances = scipy.stats.binom.pmf(range(12), runs, 1.0001 - limit)
    assert sum(chance for count, chance in enumerate(chances) if signs_off(count)) <= 0.025


@pytest.mark.parametrize("wobble", [0, 1e-14])
def test_runs_that_tie_meet_no_limit_on_an_average(wobble):
    def simulate(_, scenario):
        return {"value": scenario["w0"], "ok": 100 + wobble * (scenario["w0"] % 3)}

    with pytest.warns(UserWarning, match="all gave the same 'ok'"):
        found = check(yield_study(rb.Limit("ok", lower=99.9)), simulate)
    assert (found.outcomes["ok"].interval[0], found.feasible) == (-math.inf, False)


def test_an_output_that_has_been_other_than_0_or_1_is_no_share():
    study = yield_study(rb.Limit("ok", upper=0.5))
    study.add({"x": [0.1], "w0": [3], "value": [1], "ok": [250]})
    with pytest.warns(UserWarning, match="all gave the same 'ok'"):
        assert not check(study, failing(100)).feasible


def test_the_share_in_which_all_limits_hold_is_reported():
    def simulate(_, scenario):
        w = scenario["w0"] % 100
        return {"value": w, "heat": w, "gap": w, "leaks": float(w in (0, 7, 8))}

    tenth = rb.VaR(tail=0.1)
    limits = [
        rb.Limit("heat", upper=95.5, risk=tenth),  # 4 of the 100 runs are past it
        rb.Limit("gap", lower=3.5, risk=tenth),  # 4 others
        rb.Limit("leaks", upper=0.1),  # 2 more
        rb.Limit("gap", upper=60),  # an average, and no share
    ]
    together = check(yield_study(*limits), simulate).share_meeting_all
    assert (together.value, *together.interval) == pytest.approx((0.9, 0.8238, 0.9510), abs=1e-4)
    weighted = yield_study(*limits, environment=rb.Environment([0, 5, 6], [0.05, 0.45, 0.5]))
    together = check(weighted, simulate, environment=None).share_meeting_all
    assert (together.value, together.interval) == (pytest.approx(0.95), None)
    assert check(yield_study(*limits[2:]), simulate).share_meeting_all is None


def test_a_failed_run_leaves_the_joint_share_unknown():
    limits = [rb.Limit(name, lower=0.5) for name in ("ok", "fits")]
    with pytest.warns(UserWarning, match="failed"):
        found = check(
            yield_study(*limits, output_ranges=SHARE | {"fits": (0, 1)}),
            lambda _, s: None if s["w0"] == 150 else {"value": s["w0"], "ok": 1, "fits": 1},
        )
    assert np.isnan([found.share_meeting_all.value, *found.share_meeting_all.interval]).all()


def test_a_range_bounds_what_tied_runs_leave_open():
    study = yield_study(rb.Limit("ok", upper=5), output_ranges={"ok": (0, 100)})
    found = check(study, failing(100)).outcomes["ok"]
    assert found.interval == pytest.approx((0, 100 * (1 - 0.025 ** (1 / 100))))
    assert found.verdict == "met"


def part(_, scenario):
    w = scenario["w0"] % 100
    return {"gain": 40 + w, "offset": w - 95}


def spec_study(**formulas):
    formulas = {"value": "gain >= 43 and offset <= -3"} | formulas  # 3 and 7 of 100 runs fail
    return yield_study(direction="maximize", formulas=formulas)


def test_a_formulas_yield_is_validated_as_a_share():
    study = spec_study()
    found = check(study, part)
    assert (found.value, *found.interval) == pytest.approx((0.9, 0.8238, 0.9510), abs=1e-4)
    assert check(study, part, environment=None).value == pytest.approx(0.7)
    study.update(formulas={"value": "gain >= 60"})
    assert check(study, part).value == pytest.approx(0.8)


@pytest.mark.parametrize("score", [0, {"value": 0}, {"gain": 0, "offset": 0}])
def test_a_failure_value_may_score_a_formula_or_its_outputs(score):
    def fragile(design, scenario):
        return None if scenario["w0"] == 150 else part(design, scenario)

    study = spec_study()
    with pytest.warns(UserWarning, match=r"runs \[50\] failed.*failure_value for 'value'"):
        assert math.isnan(check(study, fragile, failure_value={"gain": 50}).value)
    assert check(study, fragile, failure_value=score).value == pytest.approx(0.89)


def test_a_formula_that_gives_no_number_is_named():
    with pytest.warns(UserWarning, match=r"'value' gives no number in the runs \[0, 1\]"):
        found = check(spec_study(value="sqrt(gain - 42) + offset"), part, environment=None)
    assert math.isnan(found.value)
