"""The parts of the report that only some studies have."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskbo as rb
from tests.report.cases import LOTS, Page, filled, new_study
from tests.report.kinds import study_of


def run(design, lot):
    heat = design["heat"]
    return {"value": 10 * lot["damp"] + (heat - 4) ** 2, "fumes": heat + 5 - lot["damp"]}


def test_it_names_its_study(tmp_path):
    assert "Study report: kiln.db" in Page(new_study(storage=tmp_path / "kiln.db"), tmp_path).source
    assert "Study report: minimize the average result" in Page(new_study(), tmp_path).source


def test_a_validation_is_reported_though_its_design_is_beaten(tmp_path):
    study = filled(new_study())
    study.validate(run, {"heat": 1}, progress=False)
    page = Page(study, tmp_path)
    assert page.text["answer"].startswith("The best design so far is heat = 4.")
    said = page.text["validation"]
    assert "not the answer, was run in the study's 3 scenarios: heat = 1." in said
    assert "in the worst 50% of conditions is 39." in said  # (40 + 20) / 2 + 3²
    assert page.rows["trials"][-1][1] == "validation"


def test_both_bounds_of_a_limit_are_shown(tmp_path):
    study = filled(new_study())
    study.update(constraints=[rb.Limit("fumes", lower=6.4, upper=6.6, risk=rb.WorstCase())])
    page = Page(study, tmp_path)
    heat = study.recommend().design["heat"]  # the fumes are from heat + 1 to heat + 4
    _, lower, upper = page.rows["limits"]
    assert lower[0] == "The lowest fumes in any condition must be at least 6.4"
    assert upper[0] == "The highest fumes in any condition must be at most 6.6"
    assert [float(lower[1]), float(upper[1])] == pytest.approx([heat + 1, heat + 4], abs=0.2)
    assert [row[-1] for row in page.rows["limits"][1:]] == ["broken", "broken"]
    assert [row[0] for row in page.rows["scenarios"][4:]] == ["lot", *"BCA", "lot", *"ACB"]


def test_a_wide_table_keeps_its_label_and_what_matters_and_the_row_that_sets_a_quantile(tmp_path):
    columns = np.random.default_rng(0).random((8, 40)).tolist()
    table = {f"f{i}": cells for i, cells in enumerate(columns)}
    lots = rb.Environment.from_table(table | {"lot": [f"L{row}" for row in range(40)]})
    study = rb.Study(
        {"x": rb.Real(0, 1)},
        lots,
        risk=rb.VaR(tail=0.5),
        direction="maximize",
        strategy="random",
        seed=0,
    )
    study.optimize(lambda d, lot: d["x"] + 10 * lot["f7"], 40, progress=False)
    page = Page(study, tmp_path)
    heading, *rows = page.rows["scenarios"]
    order = np.argsort(table["f7"])
    assert heading[:4] == ["lot", "f7", "Chance", "Share"]
    assert (rows[0][0], rows[0][3]) == (f"L{order[0]}", "0%")
    assert (rows[-1][0], rows[-1][3]) == (f"L{order[19]}", "100%")
    assert page.rows["importance"][1][:2] == ["f7", "100%"]


def test_each_objective_has_its_caption_and_its_axis_and_the_answer_is_in_the_table(tmp_path):
    study = rb.Study(
        {"heat": rb.Real(0, 10, step=1)},
        rb.Environment.from_table(LOTS, weights="share"),
        objectives=[
            rb.Objective("usual", output="value", direction="minimize", risk=rb.Mean()),
            rb.Objective("bad", output="value", direction="minimize", risk=rb.CVaR(tail=0.5)),
            rb.Objective(
                "fumes", direction="maximize", risk=0.5 * rb.Mean() + 0.5 * rb.WorstCase()
            ),
        ],
        seed=0,
    )
    page = Page(filled(study), tmp_path)
    assert "For the average result over all conditions" in page.text["scenarios"]
    assert "For the average result in the worst 50% of conditions" in page.text["scenarios"]
    for title in (
        "usual: the average result over all conditions (lower is better)",
        "bad: the average result in the worst 50% of conditions (lower is better)",
        "the lowest fumes in any condition (weight 0.5) (higher is better)",
    ):
        assert title in page.text["frontier"]
    assert page.rows["frontier"][1][:2] == ["A", "4"]


def test_a_scenario_whose_trials_all_failed_is_named_and_gets_no_estimate(tmp_path):
    study = rb.Study(
        {"heat": rb.Real(0, 10)},
        rb.Environment.from_table(LOTS),
        risk=rb.Mean(),
        direction="minimize",
        strategy="random",
        seed=0,
    )
    study.optimize(lambda d, lot: d["heat"] / (lot["lot"] != "D"), 20, progress=False)
    page = Page(study, tmp_path)
    assert "every trial in lot D has failed" in page.text["answer"]
    assert page.rows["failures"][1][0] == "D"
    assert "ZeroDivisionError" in page.rows["failures"][1][-1]
    assert [row[-3] for row in page.rows["scenarios"] if row[0] == "D"] == ["unknown"]


def test_when_every_trial_has_failed_it_says_so_and_why(tmp_path):
    def crash(design, lot):
        raise RuntimeError("no licence")

    study = new_study()
    with pytest.warns(UserWarning, match="failed"):
        study.optimize(crash, 3, progress=False)
    said = Page(study, tmp_path).text["answer"]
    assert said.startswith("Every trial so far has failed")
    assert "3 of 3 ended with: RuntimeError: no licence" in said


def test_no_wider_range_is_advised_for_a_mixture_of_one_thing(tmp_path):
    study = rb.Study(
        {name: rb.Real(0, 1, step=0.25) for name in "abc"},
        rb.Environment([0, 1]),
        risk=rb.Mean(),
        direction="maximize",
        constraints=[rb.LinearConstraint(dict.fromkeys("abc", 1), lower=1, upper=1)],
        strategy="random",
        seed=0,
    )
    study.optimize(lambda d, s: d["a"] + 0.1 * s["w0"], 24, progress=False)
    said = Page(study, tmp_path).text["answer"]
    assert said.startswith("The best design so far is a = 1, b = 0 and c = 0.")
    assert "wider" not in said


def test_the_setup_lists_formulas_and_ranges(tmp_path):
    study = rb.Study(
        {"x": rb.Real(1e9, 2e11)},
        rb.Environment([0, 1]),
        risk=rb.Mean(),
        direction="maximize",
        formulas={"value": "gain >= 43 and wait < 2"},
        output_ranges={"gain": (0, 100), "wait": (0, None)},
    )
    assert [phrase for _, phrase in Page(study, tmp_path).rows["setup"]] == [
        "maximize the share of conditions in which the specs hold",
        "x: 1,000,000,000 to 200,000,000,000",
        "2 scenarios, of w0",
        "value = gain >= 43 and wait < 2",
        "gain is from 0 to 100",
        "wait is at least 0",
    ]


def test_a_yield_names_the_spec_that_fails(tmp_path):
    """Whatever the design, the gain is under 43 in one part of four, and the power is fine."""
    study = rb.Study(
        {"x": rb.Real(0, 1)},
        rb.Environment([0, 1, 2, 3]),
        risk=rb.Mean(),
        direction="maximize",
        formulas={"value": "gain >= 43 and power <= 9"},
        strategy="random",
        seed=0,
    )
    study.optimize(
        lambda d, s: {"gain": 40 + 5 * s["w0"] + d["x"], "power": d["x"]}, 16, progress=False
    )
    page = Page(study, tmp_path)
    assert page.text["specs"].endswith("fail gain >= 43 fails in about 25% of conditions.")
    [_, (part, share, fault)] = page.rows["scenarios"]
    assert (part, share, fault[:25]) == ("0", "25%", "gain >= 43 (gain is about")
    assert 40 <= float(fault[25:-1]) <= 41
    assert "the share of conditions in which the specs hold is about 75%" in page.text["answer"]


def test_a_study_in_a_notebook_shows_its_answer():
    assert "no results to go on yet" in new_study()._repr_html_()
    study = filled(new_study())
    assert "The best design so far is heat = 4." in study._repr_html_()
    assert f"Next: {study.recommend().next_step.reason}" in study._repr_html_()


@pytest.mark.parametrize(
    ("ranges", "said"),
    [
        ({}, "No design is yet shown to be best."),
        ({"value": (0, 3)}, "The best design so far"),  # since none can beat the range
    ],
)
def test_equal_results_name_a_best_only_if_their_range_bounds_the_gap(tmp_path, ranges, said):
    space, environment = {"x": rb.Real(0, 1)}, rb.Environment([0, 1])
    study = rb.Study(space, environment, risk=rb.Mean(), direction="maximize", output_ranges=ranges)
    study.add({"x": [n / 9 for n in range(10)], "w0": [0, 1] * 5, "value": [3] * 10})
    text = Page(study, tmp_path).text["answer"]
    assert text.startswith(said)
    assert ("nothing yet shows how much better" in text) == (not ranges)
    assert "inf" not in text


def test_a_yield_of_nothing_names_the_spec_to_relax(tmp_path):
    study = study_of(
        "yield", np.linspace(0, 10, 25), formulas={"value": "gain >= 20 and fumes <= 99"}
    )
    said = Page(study, tmp_path).text["answer"]
    assert said.startswith("No design passes so far.")
    assert "Relax the spec gain >= 20, or widen" in said
    assert study.recommend().next_step.action == "relax"


def test_a_yield_near_one_is_given_as_a_failure_rate(tmp_path):
    parts = rb.Environment.from_table({"damp": [1, 4], "count": [24999, 1]}, weights="count")
    study = rb.Study(
        {"heat": rb.Integer(0, 1)},
        parts,
        risk=rb.Mean(),
        direction="maximize",
        formulas={"value": "gain >= 5"},
        noise_sd=0,
    )
    study.add({"heat": [0, 0, 1, 1], "damp": [1, 4, 1, 4], "gain": [1, 0, 9, 2]})
    said = Page(study, tmp_path).text["answer"]
    assert "is about 99.996% " in said
    assert "a failure rate of about 1 in 25,000" in said


def test_whole_runs_name_the_failing_spec_and_say_what_each_column_is(tmp_path):
    formulas = {"ok": "gain >= 6.5 and fumes <= 99"}
    limits = [
        rb.Limit("ok", lower=0.3, risk=rb.Mean()),
        rb.Limit("fumes", upper=20, risk=rb.WorstCase()),
    ]
    study = study_of(
        "whole runs",
        np.linspace(0, 10, 25),
        risk=rb.CVaR(tail=0.5),
        formulas=formulas,
        constraints=limits,
    )
    page = Page(study, tmp_path)
    assert page.text["specs"].endswith("fail gain >= 6.5 fails in about 25% of conditions.")
    assert "Validate this design: run it once." in page.text["answer"]
    assert dict(zip(*(row[2:6] for row in page.rows["trials"][1:3]), strict=True)) == {
        "result (CVaR 50%, high side)": "28.99",  # 3 * 3.5 + 4.3²
        "ok (share that passes)": "0",
        "fumes (worst case, high side)": "4",
        "gain (mean)": "2.8775",  # 10 - 4.3² / 4 - 2.5
    }


def test_a_context_of_two_columns_has_a_table_that_says_what_it_leaves_out(tmp_path):
    grid = [(wet, cold, load) for wet in range(9) for cold in (0, 1) for load in (0, 1)]
    days = pd.DataFrame(grid, columns=["wet", "cold", "load"])
    study = rb.Study(
        {"heat": rb.Integer(0, 1)},
        rb.Environment.from_table(days),
        risk=rb.Mean(),
        direction="minimize",
        context=["wet", "cold"],
        seed=0,
    )
    results = pd.concat([days.assign(heat=heat) for heat in (0, 1)])
    study.add(results.assign(value=results.eval("5 * (heat - cold) ** 2 + wet / 4 + load")))
    page = Page(study, tmp_path)
    assert page.text["answer"].startswith(
        "Set the heat by the wet and cold, as in the table below."
    )
    heading, *rows = page.rows["context"]
    assert heading[:4] == ["wet", "cold", "heat", "result"]
    assert [row[2] for row in rows] == [row[1] for row in rows]
    assert "'result' is the average result over all conditions" in page.text["context"]
    assert f"These are {len(rows)} of the 18" in page.text["context"]


def test_it_says_what_holds_the_answer_back_and_ranks_no_equal_scenarios(tmp_path):
    study = rb.Study(
        {"x": rb.Real(0, 1), "y": rb.Real(0, 1)},
        rb.Environment([0, 1, 2]),
        risk=rb.Mean(),
        direction="maximize",
        seed=0,
        constraints=[rb.Limit("weight", upper=0.5), rb.Limit("noise", upper=9)],
    )
    x, y = np.random.default_rng(0).random((2, 24))
    part = np.arange(24) % 3
    study.add({"x": x, "y": y, "w0": part, "value": x + y + part, "weight": x, "noise": y + part})
    page = Page(study, tmp_path)
    assert (
        "held back by the limit on weight and the upper end of the range of y."
        in page.text["answer"]
    )
    assert "no scenario is seen to give a worse weight than another" in page.text["scenarios"]
    assert "the highest noise with this design" in page.text["scenarios"]


@pytest.fixture(scope="module")
def fixed_design():
    """Its stress is normal, with a mean of 10 and a variance of 5."""
    loads = rb.Environment.from_distributions({"a": stats.norm(), "b": stats.norm()})
    limit = rb.Limit("stress", upper=21, risk=rb.VaR(tail=1e-5))
    study = rb.Study({}, loads, constraints=[limit], seed=0)
    a, b = np.random.default_rng(0).normal(0, 2, (2, 25))
    study.add({"a": a, "b": b, "stress": 10 + a + 2 * b})
    return study


def test_a_fixed_design_gets_its_failure_rate_and_the_conditions_that_break_it(
    fixed_design, tmp_path
):
    page = Page(fixed_design, tmp_path)
    assert page.text["answer"].startswith("The design meets every limit.")
    assert "over the distributions" in page.text["answer"]
    assert "validate(runs=300)" in page.text["answer"]
    assert not re.search("nother design|64", page.text["answer"] + page.text["setup"])
    said = re.search(
        r"above 21 in about 1 in (\S+) .* have a = (\S+) and b = (\S+)\.", page.text["limits"]
    )
    rarity, a, b = (float(number.replace(",", "")) for number in said.groups())
    assert 1 / rarity == pytest.approx(stats.norm.sf(11 / 5**0.5), rel=0.3)
    assert (a, b) == pytest.approx((11 / 5, 22 / 5), abs=0.4)
    stresses = {row[0]: float(row[1]) for row in page.rows["scenarios"][1:8]}
    for chance, tail in {"50%": 0.5, "1%": 0.01, "1 in 100,000": 1e-5}.items():
        assert stresses[chance] == pytest.approx(10 + 5**0.5 * stats.norm.isf(tail), abs=0.15)


def test_a_spec_that_fails_on_two_sides_is_shown_on_the_likelier(tmp_path):
    drifts = rb.Environment.from_distributions({"drift": stats.norm(), "idle": stats.norm()})
    spec = {"value": "abs(offset) <= 3"}
    study = rb.Study({}, drifts, direction="maximize", risk=rb.Mean(), formulas=spec, seed=0)
    study.optimize(lambda _, s: {"offset": s["drift"] + 0.1}, budget=20, progress=False)
    row = dict(zip(*Page(study, tmp_path).rows["scenarios"][-2:], strict=True))
    assert float(row["drift"]) == pytest.approx(stats.norm.pdf(2.9) / stats.norm.sf(2.9), abs=0.2)


def test_the_tail_of_a_population_is_drawn_with_its_weighted_validation(fixed_design):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    study = copy.deepcopy(fixed_design)
    check = study.validate(
        lambda _, s: {"stress": 10 + s["a"] + 2 * s["b"]}, runs=300, progress=False
    )
    ax = rb.plots.tail(study, validation=check, ax=figure.subplots())
    assert ax.get_xscale() == "log"
    curves = [patch.get_data() for patch in ax.patches if hasattr(patch, "get_data")]
    assert len(curves) == 4  # a band and a line for each
    for values, edges, _ in curves:
        at_tail = values[np.searchsorted(edges, 1e-5) - 1]
        assert at_tail == pytest.approx(10 + 5**0.5 * stats.norm.isf(1e-5), abs=0.4)
    assert study.recommend().next_step.action == "stop"


def test_each_level_of_detail_has_its_runs_its_cost_and_its_agreement(tmp_path):
    page = Page(study_of("cheap runs", np.linspace(0, 10, 25)), tmp_path)
    assert "25 results, 25 cheaper runs" in page.source
    assert "estimated from 25 results" in page.text["answer"]
    assert page.text["levels"].startswith(
        "Levels of detail coarse: 25 runs, at the cost of 2.5 true ones. In 25 pairs of runs, its "
        "correlation with the true level is 1.00. The model uses it. fine: 25 runs."
    )
    assert [row[2] for row in page.rows["trials"][2::25]] == ["fine", "coarse"]


def test_a_study_of_repeats_says_so_and_has_no_scenarios(tmp_path):
    study = rb.Study({"x": rb.Real(0, 1)}, direction="minimize", seed=0)
    x, luck = np.linspace(0, 1, 60), np.random.default_rng(0).normal(0, 0.01, 60)
    study.add({"x": x, "value": (x - 0.4) ** 2 + luck})
    page = Page(study, tmp_path)
    assert "over the scatter between repeats" in page.text["answer"]
    assert "scenario" not in " ".join(filter(None, map(page.text.get, page.rows)))
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert "between repeats" in rb.plots.tail(study, ax=figure.subplots()).get_xlabel()


def test_a_formula_with_no_value_gets_no_figure(tmp_path):
    study = study_of("yield", np.linspace(0, 10, 25), formulas={"value": "log(gain - 7.5)"})
    page = Page(study, tmp_path)
    assert "the average result over all conditions is unknown." in page.text["answer"]
    assert not re.search(r"\b(nan|inf)\b", page.source)
