"""Answers that once claimed too much, or threw away what was known."""

import warnings

import numpy as np
import pandas as pd
import pytest

import riskbo as rb
from tests.study.cases import new_study

SHIFTS = rb.Environment.from_table({"w": [0, 0.5, 1]})
SQUARE = {"x": rb.Real(0, 1), "y": rb.Real(0, 1)}


def ridge(design, scenario):
    return -((design["x"] - 0.3) ** 2) - (design["y"] - design["x"]) ** 2 - scenario["w"]


@pytest.mark.parametrize(("high", "by_update"), [(0.75, True), (0.71, True), (0.71, False)])
def test_narrowed_bounds_keep_what_was_learnt_outside_them(high, by_update):
    study, narrow = new_study(SQUARE, SHIFTS), SQUARE | {"x": rb.Real(0.7, high)}
    study.optimize(ridge, 21, progress=False)
    with warnings.catch_warnings(action="ignore"):  # that results lie outside
        if by_update:
            study.update(space=narrow)
        else:
            results, study = study.to_frame()[["x", "y", "w", "value"]], new_study(narrow, SHIFTS)
            study.add(results)
    best = study.recommend()
    assert best.design["y"] == pytest.approx(0.7, abs=0.12)
    assert best.value == pytest.approx(-1.16, abs=0.1)


def test_results_that_are_all_the_same_never_reach_a_target_gap():
    study = new_study(SQUARE, SHIFTS)
    study.optimize(lambda design, scenario: 0.0, 20, target_gap=0.1, progress=False)
    assert len(study.to_frame()) == 20
    assert study.recommend().gap == np.inf


@pytest.mark.parametrize(("edge", "lowest"), [(2, 0.97), (0.6, 0.4)])
def test_a_limit_of_no_defects_can_be_met(edge, lowest):
    study = new_study(constraints=[rb.Limit("cracks", upper=0)])
    study.optimize(lambda d, s: {"value": d["x"], "cracks": d["x"] > edge}, 24, progress=False)
    best = study.recommend()
    assert best.feasible
    assert lowest < best.design["x"] <= edge


def test_a_doubt_names_the_untried_scenarios_that_could_change_the_answer():
    costs = dict(zip("ABCDEFGH", [3, 9, 1, 7, 4, 8, 2, 30], strict=True))
    lots = rb.Environment.from_table({"lot": list(costs)})
    study = new_study({"x": rb.Choice(["p", "q"])}, lots, direction="minimize", risk=rb.WorstCase())

    def run(names):
        pairs = [(x, lot) for x in "pq" for lot in names]
        rows = [(x, lot, costs[lot] + (x == "q")) for x, lot in pairs]
        study.add(pd.DataFrame(rows, columns=["x", "lot", "value"]))
        return [doubt for doubt in study.recommend().doubts if "has been run in" in doubt]

    [doubt] = run("ABCDEF")
    assert [lot for lot in costs if f"lot {lot}" in doubt] == ["G", "H"]
    assert not run("GH")


@pytest.mark.parametrize(
    ("environment", "risk", "budget", "warns"),
    [
        (rb.Environment.from_seeds(40, seed=0), rb.CVaR(tail=0.1), 30, True),
        (rb.Environment.from_seeds(40, seed=0), rb.CVaR(tail=0.1), 120, False),
        (rb.Environment.from_seeds(40, seed=0), rb.Mean(), 30, False),
        (rb.Environment.from_table({"wind": np.linspace(0, 1, 40)}), rb.WorstCase(), 30, False),
    ],
)
def test_a_budget_too_small_for_undescribed_scenarios_is_told_at_once(
    environment, risk, budget, warns
):
    study = new_study(environment=environment, risk=risk)
    with warnings.catch_warnings(record=True, action="always") as caught:
        study.optimize(lambda d, s: 0.0, budget, callback=lambda study: True, progress=False)
    assert any("About 120 trials would do" in str(one.message) for one in caught) == warns
