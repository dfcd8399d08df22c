"""Studies that model the outputs and compute the score, against answers worked out by hand."""

import numpy as np
import pytest
from scipy.stats import norm

import riskbo as rb

LOADS = np.linspace(1, 2, 8)
PENALTY = "width + 50 * (stress > 4)"


def stress(design, scenario):
    return {"stress": 10 * scenario["load"] / design["width"]}


def beam(formula=PENALTY, width=None, **changes):
    """The heaviest load breaks any beam under 5 wide."""
    settings = {"risk": rb.WorstCase(), "direction": "minimize", "seed": 0} | changes
    loads = rb.Environment.from_table({"load": LOADS})
    space = {"width": width or rb.Real(1, 10)}
    return rb.Study(space, loads, formulas={"value": formula}, **settings)


def penalty(design, scenario, outputs):
    return design["width"] + 50 * (outputs["stress"] > 4)


@pytest.mark.parametrize(
    ("formula", "strategy", "batch_size"),
    [
        (PENALTY, "auto", 1),
        (PENALTY, "auto", 10),
        (PENALTY, "ucb", 2),
        (PENALTY, "thompson", 2),
        (rb.Formula(penalty, outputs=["stress"]), "auto", 1),
    ],
)
def test_the_answer_stands_just_inside_a_penalty(formula, strategy, batch_size):
    study = beam(formula, strategy=strategy)
    study.optimize(stress, 20 if batch_size == 10 else 14, batch_size=batch_size, progress=False)
    best = study.recommend()
    assert 5 <= best.design["width"] < 5.3
    assert best.value == pytest.approx(best.design["width"])
    assert best.design["width"] - 5 <= best.gap
    expected = [4.4] * 6 + [54.4] * 2  # the stresses run from 2.3 to 3.9, and then 4.2 and 4.5
    assert study.predict({"width": 4.4})["mean"].tolist() == pytest.approx(expected)


def test_draws_outside_the_formulas_domain_do_not_spoil_the_search():
    study = beam("sqrt(slack) + width / 10", risk=rb.Mean())
    study.optimize(lambda d, s: {"slack": (d["width"] - 4) ** 2 + 0.01}, 14, progress=False)
    best = study.recommend()
    assert best.design["width"] == pytest.approx(4, abs=0.2)
    assert np.isfinite([best.value, *best.interval, best.gap]).all()


def test_tolerances_keep_the_worst_part_clear_of_the_penalty():
    study = beam(width=rb.Real(1, 10, tolerance=norm(0, 0.1)))
    study.optimize(stress, 14, progress=False)
    assert 5.1 < study.recommend().design["width"] < 5.6


def window(design, scenario):
    return {"gain": 20 * design["x"] + scenario["drift"], "offset": design["y"] - design["x"]}


def new_window(**settings):
    """Under 1% of designs have any yield; at best, 8 of the 10 drifts fit."""
    drifts = rb.Environment.from_table({"drift": [*np.linspace(-0.2, 0.2, 8), 3, -3]})
    formulas = {"ok": "13.5 <= gain <= 14.5 and abs(offset) <= 0.03"}
    space = {"x": rb.Real(0, 1), "y": rb.Real(0, 1)}
    return rb.Study(space, drifts, formulas=formulas, seed=0, **settings)


def test_a_yield_is_climbed_from_where_nothing_passes_and_its_weakest_spec_is_named():
    study = new_window(objectives=[rb.Objective("ok", direction="maximize", risk=rb.Mean())])
    study.optimize(window, 18, progress=False)
    assert not study.to_frame()["ok"][:6].any()
    best = study.recommend()
    assert study.validate(window, best.design).value == pytest.approx(0.8)
    assert 0 <= best.interval[0] <= 0.8 + 1e-9 <= best.interval[1] + 2e-9 <= 1.01
    shares = list(best.failing_specs.items())
    assert "gain" in shares[0][0]
    assert [share for _, share in shares] == pytest.approx([0.2, 0], abs=0.03)


def test_a_yield_may_be_held_by_a_limit():
    limit = rb.Limit("ok", lower=0.75, risk=rb.Mean())
    study = new_window(direction="minimize", risk=rb.Mean(), constraints=[limit])
    study.optimize(lambda d, s: window(d, s) | {"value": d["y"]}, 21, progress=False)
    best = study.recommend()
    assert best.feasible
    assert study.validate(lambda d, s: window(d, s) | {"value": 0}, best.design).feasible
    assert 0.655 <= best.design["y"] < 0.69  # x is at least 0.685, and y at most 0.03 below it


def test_a_formula_may_be_one_of_several_objectives():
    aims = [rb.Objective(name, direction="minimize", risk=rb.WorstCase()) for name in "ab"]
    formulas = {"a": "max(stress - 4, 0)", "b": "width"}
    loads = rb.Environment.from_table({"load": LOADS})
    study = rb.Study({"width": rb.Real(2, 10)}, loads, objectives=aims, formulas=formulas, seed=0)
    study.optimize(stress, 14, progress=False)
    frontier = study.frontier(size=5)
    assert len(frontier) == 5
    for one in frontier:
        width = one.design["width"]
        assert width < 5.5  # wider is no better
        assert one.objectives["a"].value == pytest.approx(max(20 / width - 4, 0), abs=0.2)


def test_no_estimate_goes_past_an_outputs_range():
    lots = rb.Environment.from_table({"lot": list("abcdef")})
    settings = {"risk": rb.CVaR(tail=0.5), "direction": "maximize", "seed": 0}
    results = {"x": [0.1, 0.4, 0.5, 0.9], "lot": list("abcd"), "value": [2, 99, 40, 97]}
    found = []
    for ranges in {}, {"value": (0, 100)}:
        study = rb.Study({"x": rb.Real(0, 1)}, lots, output_ranges=ranges, **settings)
        study.add(results)
        best = study.recommend()
        table = study.predict(best.design)
        ends = [*best.interval, best.interval[0] + best.gap, *table["lower"], *table["upper"]]
        found.append(min(ends) >= 0 and max(ends) <= 100 + 1e-9)
    assert found == [False, True]
