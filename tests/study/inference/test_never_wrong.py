"""The rules that keep an answer from being sure and wrong."""

import itertools
import math
import warnings

import numpy as np
import pandas as pd
import pytest

import riskbo as rb
from benchmarks import random_studies

LINE, SHIFTS = {"x": rb.Real(0, 1)}, [0.0, 0.5, 1.0]
QUIET = {"progress": False}


def new_study(space=LINE, scenarios=None, **options):
    scenarios = rb.Environment.from_table(scenarios or {"w": SHIFTS})
    aim = {} if "objectives" in options else {"direction": "maximize"}
    return rb.Study(space, scenarios, **{"risk": rb.WorstCase(), "seed": 1} | aim | options)


def grid(outputs, xs=None, ws=SHIFTS):
    pairs = itertools.product(np.linspace(0, 1, 9) if xs is None else xs, ws)
    return pd.DataFrame([{"x": x, "w": w} | outputs(x, w) for x, w in pairs])


def kinds(answer):
    return {doubt.kind for doubt in answer.doubts}


def holds(answer, truth):
    return answer.interval[0] - 1e-9 <= truth <= answer.interval[1] + 1e-9


# What was measured binds the answer


def test_one_measured_scenario_caps_a_worst_case_that_the_model_takes_for_noise():
    rng, lots = np.random.default_rng(0), {"w": np.linspace(0, 1, 12)}
    study = new_study(scenarios=lots, constraints=[rb.Limit("value", lower=-0.6)])
    xs, ws = rng.random(60), rng.choice(lots["w"], 60)
    study.add({"x": [*xs, 0.5], "w": [*ws, 1.0], "value": [*rng.normal(0, 0.2, 60), -0.7]})
    said = study.assess({"x": 0.5})
    assert said.interval[0] <= -0.7 + 1e-9
    assert not said.feasible
    assert study.predict({"x": 0.5})["lower"].iloc[-1] <= -0.7


def test_a_design_run_in_every_scenario_is_exact_once_repeats_agree():
    study, rows = new_study(), grid(lambda x, w: {"value": math.sin(9 * x + 5 * w) + 0.1})
    study.add(rows)
    assert np.ptp(study.assess({"x": 0.5}).interval) > 0
    for trial in study.ask(2):
        row = rows.iloc[trial.id % 3]
        study.tell(trial, row["value"], design={"x": row["x"]}, scenario={"w": row["w"]})
    truth = rows.query("x == 0.5")["value"].min()
    assert study.assess({"x": 0.5}).interval == (truth, truth)


def test_a_disaster_counts_when_the_model_holds_only_some_results(monkeypatch):
    monkeypatch.setattr("riskbo.study._inference.selection.MOST_MODELLED", 60)
    monkeypatch.setattr("riskbo.study._inference.selection._PILOT_SIZE", 20)
    ws = np.linspace(0, 1, 80)
    rows = grid(lambda x, w: {"value": 5 + x - 3 * w}, [0, 0.5, 1], ws)
    rows.loc[170, "value"] = -20
    study = new_study({"x": rb.Real(0, 1, step=0.5)}, {"w": ws})
    study.add(rows.drop(200))
    assert study.recommend().design == {"x": 0.5}


def test_equal_results_of_a_coin_do_not_show_that_it_has_no_noise():
    study = new_study({"x": rb.Choice(["p", "q"])}, risk=rb.Mean())
    tosses = {"x": list("pppqqq"), "w": SHIFTS * 2, "value": [0, 1, 0, 1, 1, 1]}
    study.add(tosses)
    with pytest.warns(UserWarning, match="repeat"):
        [again] = study.ask(fixed={"x": "q"})
    study.tell(again, 1)
    best = study.recommend()
    assert holds(best, 0.8)  # which gives four heads in 41% of tries
    assert best.next_step.action != "stop"


def test_tosses_of_a_coin_are_no_cliff():
    rng, study = np.random.default_rng(0), new_study(risk=rb.Mean())
    study.add({"x": rng.random(45), "w": SHIFTS * 15, "value": 1.0 * (rng.random(45) < 0.3)})
    answers = [study.assess({"x": x}) for x in (0.1, 0.5, 0.9)]
    assert all(holds(one, 0.3) and "cliff" not in kinds(one) for one in answers)
    assert all(np.ptp(one.interval) < 0.8 for one in answers)


def test_a_lone_good_result_is_followed_up():
    def peak(design, scenario):
        return max(0, 1 - abs(design["x"] - 0.3) / 0.04) * (9 - scenario["w"])

    study = new_study()
    xs = [0.0, 0.1, 0.2, 0.29, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    trials = [({"x": x}, {"w": w}) for x, w in zip(xs, itertools.cycle(SHIFTS), strict=False)]
    study.add(pd.DataFrame([d | s | {"value": peak(d, s)} for d, s in trials]))
    study.optimize(peak, 6, target_gap=0.5, **QUIET)
    assert peak(study.recommend().design, {"w": 1}) > 5


# An interval is sane


def test_a_weight_is_a_straight_line_after_a_validation():
    def rod(design, scenario):
        return {"value": 3 * design["x"], "stress": (1 + scenario["w"]) / design["x"]}

    limits = [rb.Limit("stress", upper=1)]
    scenarios = {"w": np.linspace(0, 1, 30)}
    study = new_study({"x": rb.Real(1, 5)}, scenarios, direction="minimize", constraints=limits)
    study.optimize(rod, 24, batch_size=3, **QUIET)
    study.validate(rod, **QUIET)
    heavier = study.assess({"x": 4})
    assert heavier.interval == pytest.approx((12, 12), abs=0.3)
    assert study.recommend().gap < 0.1
    assert not heavier.doubts


def test_a_warp_keeps_a_bound_near_the_results_unless_they_point_further():
    wild, steady = new_study(direction="minimize"), new_study(direction="minimize")
    values = [1.0, 1.1, 900, 1.05, 40, 1.2, 1.0, 300, 1.02]
    wild.add({"x": np.linspace(0.4, 0.6, 9), "w": SHIFTS * 3, "value": values})
    assert min(wild.assess({"x": 0.65}).interval) > -10 * 900
    assert wild.recommend().gap < 10 * 900
    steady.add(grid(lambda x, w: {"value": math.exp(9 * x + w)}, np.linspace(0, 0.7, 8)))
    assert holds(steady.assess({"x": 0.9}), math.exp(9.1))  # six times the worst seen


def test_a_yield_of_whole_runs_stays_within_0_and_1():
    study = new_study(scenarios={"w": np.linspace(0, 1, 12)}, risk=rb.Mean(), all_scenarios=True)
    study.optimize(
        lambda d, s: 1.0 * ((d["x"] - 0.5) ** 2 + np.array(s["w"]) / 4 < 0.3), 7, **QUIET
    )
    best = study.recommend()
    assert 0 <= best.interval[0] <= best.interval[0] + best.gap <= 1 + 1e-9


def test_a_range_that_the_results_contradict_is_not_imposed():
    study = new_study(output_ranges={"value": (0, 1)})
    with pytest.warns(UserWarning, match="range"):
        study.add(grid(lambda x, w: {"value": 90 + x - w}))
    best = study.recommend()
    assert best.value == pytest.approx(90, abs=0.05)
    assert "range" in kinds(best)


def test_a_formula_with_no_value_is_given_none():
    study = new_study(formulas={"value": "sqrt(room)"})
    with warnings.catch_warnings(action="ignore"):  # that some results have no value
        study.add(grid(lambda x, w: {"room": 0.6 - x - 0.1 * w}))
    outside, inside = study.assess({"x": 0.95}), study.assess({"x": 0.25})
    assert math.isnan(outside.value)
    assert kinds(outside) == {"no_value"}
    assert "no value" in str(outside)
    assert (inside.value, inside.doubts) == (pytest.approx(0.5), ())


# Only own results vouch


def test_related_results_are_doubted_until_the_design_has_been_run():
    def hill(design, scenario):
        return -((design["x"] - 0.4) ** 2) - 0.05 * scenario["w"]

    study = new_study()
    study.add(grid(lambda x, w: {"value": 1 + 2 * hill({"x": x}, {"w": w})}), related=True)
    xs = [0.0, 0.15, 0.3, 0.55, 0.7, 0.85, 1.0]
    study.add(grid(lambda x, w: {"value": hill({"x": x}, {"w": w})}, xs, [1.0]))
    assert "related" in kinds(study.assess({"x": 0.4}))
    study.validate(hill, {"x": 0.4}, **QUIET)
    assert "related" not in kinds(study.assess({"x": 0.4}))


def test_a_context_is_doubted_unless_trials_ran_in_it_or_on_both_sides():
    study = new_study(scenarios={"w": np.linspace(0, 1, 11)}, context=["w"])
    study.add(grid(lambda x, w: {"value": -((x - w) ** 2)}, ws=[0.0, 0.2]))
    doubted = [
        "unrun_context" in kinds(study.assess({"x": 0.5}, context={"w": w})) for w in (0, 0.1, 0.6)
    ]
    assert doubted == [False, False, True]


# The answer agrees with itself


def crashing_past(edge):
    def simulate(design, scenario):
        if design["x"] > edge:
            raise RuntimeError("the mesh folded")
        return design["x"] - 0.1 * scenario["w"]

    return simulate


def test_the_gap_covers_designs_that_are_avoided_for_failing():
    study = new_study()
    study.optimize(crashing_past(0.6), 18, **QUIET)
    runs, best = study.to_frame(), study.recommend()
    assert best.design["x"] < 0.7
    assert max(study.assess({"x": x}).value for x in (0.7, 0.8, 1)) <= best.interval[0] + best.gap
    # Two reruns show that such failures are the designs' own, and then there are no more.
    assert runs.query("status == 'failed'").duplicated(["x", "w"]).sum() <= 2


def test_the_nearest_to_a_limit_is_not_the_design_that_fails_least():
    study = new_study({"x": rb.Real(0, 1, step=0.25)}, constraints=[rb.Limit("wear", upper=0)])
    for x, w in itertools.product(np.linspace(0, 1, 5), SHIFTS):
        [trial] = study.ask(fixed={"x": x}, scenarios=[{"w": w}])
        fails = w == 1 or (w == 0.5 and x < 1)
        study.tell(trial, None if fails else {"value": x + w, "wear": 1 + x + w / 10})
    assert study.recommend().design == {"x": 0}


def test_a_tie_in_the_first_objective_goes_to_the_second():
    aims = [rb.Objective("cost", direction="minimize"), rb.Objective("life", direction="maximize")]
    study = new_study(objectives=aims, formulas={"cost": "max(x, 0.6)"})
    study.add(grid(lambda x, w: {"life": -((x - 0.2) ** 2) - w}))
    assert study.recommend().design["x"] == pytest.approx(0.2, abs=0.03)


# Stopping is earned


def test_a_target_gap_waits_until_the_space_is_covered():
    def slope(design, scenario):
        return design["x"] - 0.1 * scenario["w"]

    study = new_study()
    study.optimize(slope, 60, target_gap=0.05, **QUIET)
    xs = np.sort(study.to_frame()["x"])
    assert len(xs) < 40
    assert np.diff(xs).max() < 0.13


# A failure is the design's fault only on evidence


@pytest.mark.parametrize("outage", [range(4), range(5, 9)])
def test_an_outage_costs_its_trials_and_a_rerun_or_two(outage):
    calls = itertools.count()

    def simulate(design, scenario):
        if next(calls) in outage:
            raise OSError(f"no licence after {len(outage)} s")
        return -((design["x"] - scenario["w"]) ** 2)

    study = new_study()
    study.optimize(simulate, 22, **QUIET)
    best = study.recommend()
    assert best.design["x"] == pytest.approx(0.5, abs=0.02)
    assert "failures" not in kinds(best)


# The best of many estimates is hopeful


def test_the_gain_found_among_many_variables_is_discounted():
    rng, names = np.random.default_rng(0), [f"x{n}" for n in range(40)]
    study = new_study(dict.fromkeys(names, rb.Real(0, 1)), {"w": [0.0, 1.0]}, risk=rb.Mean())

    def height(X):
        return -((X - 0.7) ** 2).sum(-1)

    X = rng.random((60, 40))
    study.add(pd.DataFrame(X, columns=names).assign(w=[0.0, 1.0] * 30, value=height(X)))
    best = study.recommend()
    assert holds(best, height(np.array(list(best.design.values()))))


@pytest.mark.parametrize("seed", range(4))
def test_a_corner_that_is_far_from_every_result_gets_an_interval_that_holds(seed):
    rng, names = np.random.default_rng(seed), [f"x{n}" for n in range(8)]
    study = new_study(dict.fromkeys(names, rb.Real(0, 1)), {"w": [0.0, 1.0]}, risk=rb.Mean())
    X, w, slopes = rng.random((60, 8)), np.arange(60) % 2.0, np.linspace(0.2, 1, 8)
    study.add(pd.DataFrame(X, columns=names).assign(w=w, value=X @ slopes + w * X[:, 0]))
    best = study.recommend()
    x = np.array(list(best.design.values()))
    assert holds(best, x @ slopes + x[0] / 2)


# Studies that nobody chose


@pytest.mark.parametrize("seed", range(30))
def test_a_random_study_is_sane_and_agrees_with_itself_and_its_measurements(seed):
    found = random_studies.run("", "", seed)
    assert not found["overruled"]
    assert not found["absurd"]
    assert not found["inconsistent"]


def test_no_trial_is_wanted_where_a_known_cost_rules_the_design_out():
    loads = rb.Environment.from_table({"load": [1.0, 1.5, 2.0]})
    limit = rb.Limit("stress", upper=1, risk=rb.WorstCase())
    aim = {"direction": "minimize", "formulas": {"value": "area"}, "constraints": [limit]}
    study = rb.Study({"area": rb.Real(1, 10)}, loads, risk=rb.Mean(), seed=0, **aim)
    areas, load = np.repeat([1, 1.5, 1.9, 2.02, 2.5, 10], 3), np.tile([1, 1.5, 2], 6)
    study.add({"area": areas, "load": load, "stress": load / areas})
    assert study.recommend().next_step.action in ("validate", "stop")
