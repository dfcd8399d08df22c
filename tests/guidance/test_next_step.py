import numpy as np
import pytest
from scipy import stats

import riskbo as rb
from riskbo import plots

FLOODS = np.random.default_rng(0).exponential(size=20)
LOTS = {"lot": list("ABCD"), "damp": [1.0, 2.0, 3.0, 4.0]}


def run(design, lot):
    """The cost is least at a heat of 4.3, and the fumes are at most heat + 4."""
    heat = design["heat"]
    return {"value": 3 * lot["damp"] + (heat - 4.3) ** 2, "fumes": heat + lot["damp"]}


def results(pairs, simulate=run):
    lots = [{"lot": "ABCD"[row], "damp": row + 1.0} for _, row in pairs]
    rows = [
        {"heat": heat} | lot | simulate({"heat": heat}, lot)
        for (heat, _), lot in zip(pairs, lots, strict=True)
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def study_of(heats, cap=20, simulate=run, **options):
    """One result at each heat, in the lots by turns."""
    study = rb.Study(
        {"heat": rb.Real(0, 10)},
        rb.Environment.from_table(LOTS),
        risk=rb.Mean(),
        direction="minimize",
        constraints=[rb.Limit("fumes", upper=cap, risk=rb.WorstCase())],
        seed=0,
        **options,
    )
    study.add(results([(heat, place % 4) for place, heat in enumerate(heats)], simulate))
    return study


def settled(**options):
    return study_of(np.linspace(0, 10, 25), **options)


def fresh(low, high, size=40):
    damp = np.random.default_rng(0).uniform(low, high, size).tolist()
    return rb.Environment.from_table({"lot": [f"N{row}" for row in range(size)], "damp": damp})


def test_two_results_call_for_more():
    step = study_of([1, 2]).recommend().next_step
    assert step.action == "run"
    assert "at least 8 more trials" in step.reason


def test_it_says_where_to_run_more():
    def wavy(design, lot):
        return run(design, lot) | {"value": np.sin(3 * design["heat"]) + 0.1 * lot["damp"]}

    step = study_of(np.linspace(0, 4, 16), simulate=wavy).recommend().next_step
    assert step.action == "run"
    assert float(step.reason.partition("near heat = ")[2].partition(":")[0]) > 4


def test_a_settled_search_calls_for_a_validation_and_then_stops_on_that_design():
    study = settled()
    assert study.recommend().next_step.action == "validate"
    check = study.validate(run, progress=False)
    best = study.recommend()
    assert (best.design, best.next_step.action) == (check.design, "stop")
    assert best.value == pytest.approx(7.5 + (check.design["heat"] - 4.3) ** 2, abs=1e-3)
    assert best.gap >= best.interval[1] - best.interval[0]


def test_a_validation_by_hand_counts():
    study = settled()
    study.add(results([(4.25, row) for row in range(4)]))
    best = study.recommend()
    assert (best.design, best.next_step.action) == ({"heat": 4.25}, "stop")


def test_a_validated_design_stays_until_it_is_clearly_beaten_or_ruled_out():
    study = settled()
    study.validate(run, {"heat": 7}, progress=False)
    assert study.recommend().design["heat"] == pytest.approx(4.3, abs=0.1)
    study.validate(run, {"heat": 4.5}, progress=False)
    assert study.recommend().design == {"heat": 4.5}
    assert study.recommend(risk=rb.WorstCase()).design["heat"] == pytest.approx(4.3, abs=0.1)
    study.update(space={"heat": rb.Real(0, 4.4)})
    best = study.recommend()
    assert best.design["heat"] == pytest.approx(4.3, abs=0.1)
    assert best.next_step.action == "validate"


def test_pictures_are_of_the_validated_design():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    study = settled()
    study.validate(run, {"heat": 4.5}, progress=False)
    ax = plots.tail(study, ax=figure.subplots())
    assert ax.get_legend().get_texts()[0].get_text().startswith("heat=4.5\n")


def test_a_limit_that_no_design_meets_is_to_be_relaxed():
    best = settled(cap=1).recommend()
    assert best.next_step.action == "relax"
    assert "the limit on fumes (at most 1) by about 3" in best.next_step.reason
    assert "gap" not in repr(best)


def test_a_lot_that_always_fails_is_to_be_looked_into_until_failures_have_a_value():
    def fails_in_d(design, lot):
        return run(design, lot) if lot["lot"] != "D" else None

    study = study_of([1, 2, 3], strategy="random")
    study.optimize(fails_in_d, 24, progress=False)
    step = study.recommend().next_step
    assert step.action == "investigate"
    assert "every trial in lot D has failed" in step.reason
    study.optimize(fails_in_d, 24, failure_value={"value": 50, "fumes": 0}, progress=False)
    assert study.recommend().next_step.action != "investigate"


def test_one_failure_is_not_blamed_on_its_lot():
    study = settled(cap=1)
    lots = {"lot": list("ABCDE"), "damp": [1.0, 2.0, 3.0, 4.0, 2.5]}
    study.update(environment=rb.Environment.from_table(lots))
    study.tell(study.ask(scenarios=["E"])[0], None)
    assert study.recommend().next_step.action == "relax"


def test_a_limit_that_fresh_scenarios_break_is_not_called_met():
    study = settled()
    study.update(constraints=[rb.Limit("fumes", upper=10)])  # their mean is 4.3 + 2.5 in the lots
    assert study.recommend().feasible
    study.validate(run, environment=fresh(6, 9), progress=False)
    best = study.recommend()
    assert (best.feasible, best.outcomes["fumes"].verdict) == (False, "broken")
    assert best.outcomes["fumes"].value == pytest.approx(4.3 + 7.5, abs=0.3)
    assert best.next_step.action == "investigate"


def test_a_validation_with_a_failed_run_signs_nothing_off():
    study = settled()
    study.validate(lambda d, lot: run(d, lot) if lot["lot"] != "B" else None, progress=False)
    step = study.recommend().next_step
    assert step.action == "investigate"
    assert "1 run of a validation failed (trial 26)" in step.reason


@pytest.mark.parametrize(("damp", "action"), [((1, 4), "stop"), ((6, 9), "investigate")])
def test_fresh_scenarios_confirm_the_answer_or_cast_doubt_on_it(damp, action):
    study = settled()
    study.update(constraints=[rb.Limit("fumes", upper=20)])
    check = study.validate(run, environment=fresh(*damp), progress=False)
    best = study.recommend()
    assert (best.design, best.next_step.action) == (check.design, action)
    assert "fresh scenarios" in best.next_step.reason


def test_a_few_fresh_failures_do_not_contradict_a_perfect_yield():
    def run(design, lot):
        return {"gain": 10 * design["heat"] - lot["damp"]}

    study = rb.Study(
        {"heat": rb.Real(0, 1, step=0.5)},
        rb.Environment.from_table(LOTS),
        risk=rb.Mean(),
        direction="maximize",
        formulas={"value": "gain >= 5.5"},
    )
    study.add(results([(heat, row) for heat in (0, 0.5, 1) for row in range(4)], run))
    check = study.validate(run, environment=fresh(1, 4.53, size=300), progress=False)
    assert 0.98 < check.value < check.interval[1] < 1
    assert study.recommend().next_step.action == "stop"


def on_a_sample(environment, column):
    """The search is easy, but 20 draws from an exponential say little of its worst tenth."""
    study = rb.Study({"x": rb.Real(0, 1)}, environment, direction="minimize", seed=0)
    x = np.random.default_rng(1).random(40)
    cells = environment.to_frame()[column].tolist()
    study.add({"x": x, column: cells * 2, "value": 4 * (x - 0.4) ** 2 + np.tile(FLOODS, 2)})
    return study


@pytest.mark.parametrize(
    ("sample", "over", "start"),
    [
        (True, "the population behind your 20 rows", "Add rows"),
        (False, "your 20 scenarios", "Validate"),
    ],
)
def test_only_more_rows_help_where_a_sampled_table_limits_the_answer(sample, over, start):
    best = on_a_sample(
        rb.Environment.from_table({"flood": FLOODS}, sample=sample), "flood"
    ).recommend()
    assert best.over == over
    assert best.next_step.reason.startswith(start)


def test_the_studys_own_seeds_sign_nothing_off():
    seeds = rb.Environment.from_seeds(20)
    study = on_a_sample(seeds, "seed")
    study.add(seeds.to_frame().assign(x=0.4, value=FLOODS))
    best = study.recommend()
    assert (best.over, best.next_step.action) == ("all seeds", "run")
    assert "fresh seeds" in best.next_step.reason


def test_whole_runs_on_distributions_say_that_they_are_of_the_rows():
    loads = rb.Environment.from_distributions({"load": stats.norm()}, size=16)
    study = rb.Study({"x": rb.Real(0, 1)}, loads, direction="minimize", all_scenarios=True)
    study.optimize(lambda design, rows: design["x"] + rows["load"], 3, progress=False)
    assert any("not of the population" in doubt for doubt in study.recommend().doubts)


def test_a_search_that_has_left_half_the_space_untried_does_not_stop():
    study = study_of(np.linspace(3, 5, 25))
    study.validate(run, progress=False)
    assert study.recommend().next_step.action == "run"


@pytest.mark.parametrize(("heat", "is_kept"), [(4.25, True), (3, False)])
def test_a_failed_validation_is_not_escaped_by_naming_another_design(heat, is_kept):
    study = settled()
    study.update(constraints=[rb.Limit("fumes", upper=9)])
    study.validate(run, {"heat": heat}, environment=fresh(6, 9), progress=False)
    best = study.recommend()
    assert (best.design == {"heat": heat}) == is_kept == (not best.feasible)
    assert any("was wrong about heat = 3," in doubt for doubt in best.doubts) != is_kept
