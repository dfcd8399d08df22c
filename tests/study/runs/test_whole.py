"""Studies in which a trial is one design in every scenario."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch

import riskbo as rb
from tests.study.helpers import read_sheet, save_sheet, sql, statuses

SUN = np.linspace(0.1, 1, 8) ** 2
WEEKS = {"week": list("ABCDEFGH"), "sun": SUN}
SPACE = {"x": rb.Real(0, 1)}


def new_study(storage=None, **changes):
    settings = {
        "space": SPACE,
        "environment": rb.Environment.from_table(WEEKS),
        "risk": rb.CVaR(tail=0.25),
        "direction": "minimize",
        "seed": 0,
        "all_scenarios": True,
    }
    return rb.Study(**settings | changes, storage=storage)


def year(design, weeks):
    return (design["x"] - weeks["sun"]) ** 2


def worst_quarter(x):
    return np.sort((x - SUN) ** 2)[-2:].mean()


def ran(budget=10, function=year, **changes):
    study = new_study(**changes)
    study.optimize(function, budget, progress=False)
    return study


@pytest.fixture(scope="module")
def study():
    return ran(12)


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson", "random"])
def test_it_asks_what_a_study_of_the_risk_alone_does(strategy):
    whole = ran(7, strategy=strategy).to_frame()
    alone = ran(
        7,
        lambda design, _: worst_quarter(design["x"]),
        strategy=strategy,
        all_scenarios=False,
        environment=rb.Environment.from_table({"year": ["all"]}),
    )
    assert len(whole) == 7 * 8
    assert whole["x"][::8].tolist() == pytest.approx(alone.to_frame()["x"].tolist(), abs=1e-3)


def test_the_same_runs_answer_for_other_tails_and_weights(study):
    best = study.recommend()
    least = min(map(worst_quarter, np.linspace(0, 1, 1001)))
    assert worst_quarter(best.design["x"]) == pytest.approx(least, abs=0.003)
    assert best.value == pytest.approx(worst_quarter(best.design["x"]), abs=0.003)
    mean = study.recommend(risk=rb.Mean())
    assert (mean.design["x"], mean.value) == pytest.approx((SUN.mean(), SUN.var()), abs=0.02)
    dark = rb.Environment.from_table(WEEKS | {"share": [1, 1] + [0] * 6}, weights="share")
    assert study.recommend(environment=dark).design["x"] < 0.1
    with pytest.raises(ValueError, match="only in its weights"):
        study.recommend(environment=rb.Environment.from_table({"sun": [0.5, 0.6]}))
    assert study.recommend() == best


def test_each_scenario_is_predicted(study):
    found, truth = study.predict({"x": 0.3}), (0.3 - SUN) ** 2
    assert found["week"].tolist() == WEEKS["week"]
    assert found["mean"].to_numpy() == pytest.approx(truth, abs=0.005)
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).all()
    assert found["tail_share"].tolist() == pytest.approx([0] * 6 + [0.5, 0.5])


@pytest.mark.parametrize(
    "form",
    [
        list,
        np.array,
        torch.tensor,
        iter,
        lambda v: v[:, None],
        lambda v: {"value": v},
        lambda v: pd.Series(v).sort_values(),
        lambda v: pd.DataFrame(WEEKS | {"value": v}),
    ],
)
def test_values_come_in_any_form(form):
    study, values = new_study(), np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
    [trial] = study.ask()
    study.tell(trial, form(values))
    study.tell(trial, values)
    assert trial.scenario == {}
    assert study.to_frame()["value"].tolist() == values.tolist()
    assert study.assess(trial.design).value == 7.5


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        ([1.0] * 7, ValueError, "7 values.*8 scenarios"),
        (1.5, ValueError, "1 value,.*8 scenarios"),
        ([], ValueError, "0 values"),
        (["a"] * 8, TypeError, "8 scenarios"),
        (np.ones((8, 2)), TypeError, "8 scenarios"),
        ({"valeu": [1] * 8}, ValueError, "valeu"),
    ],
)
def test_a_wrong_result_changes_nothing(value, error, words):
    study = new_study()
    with pytest.raises(error, match=words):
        study.tell(study.ask()[0], value)
    assert set(statuses(study)) == {"pending"}
    with pytest.raises(error, match=words):
        study.optimize(lambda *_: value, 3, progress=False)


def test_a_run_with_a_gap_fails_and_keeps_the_rest(tmp_path):
    study = new_study(tmp_path / "s.db", strategy="random")
    first, second = study.ask(2)
    study.tell(first, [1, 2, None, 4, np.inf, 6, 7, 8])
    study.tell(second, None)
    frame = rb.Study.load(tmp_path / "s.db").to_frame()
    assert set(frame["status"]) == {"failed"}
    assert frame["value"].dropna().tolist() == [1, 2, 4, 6, 7, 8]
    assert "2 of its 8" in frame["error"][0]
    study.optimize(year, 2, failure_value=20, progress=False)
    assert study.to_frame()["value"].tolist() == [1, 2, 20, 4, 20, 6, 7, 8] + [20] * 8
    study.tell(first, range(8))
    assert study.to_frame()["value"].tolist()[:8] == list(range(8))
    with pytest.raises(ValueError, match="already has other results"):
        study.tell(first, range(8, 0, -1))


def test_each_bound_of_a_limit_is_on_its_own_tail():
    limits = [
        rb.Limit("load", lower=0.1, upper=1.3, risk=rb.WorstCase()),
        rb.Limit("cost", upper=9),
    ]
    study = ran(
        14,
        lambda design, weeks: {"miss": design["x"] - weeks["sun"], "cost": 2.0},
        formulas={"value": "miss ** 2", "load": "miss + 2 * sun"},
        constraints=limits,
        noise_sd=0,
    )
    best = study.recommend()
    x, load = best.design["x"], best.outcomes["load"]
    assert best.feasible
    assert x == pytest.approx(0.3, abs=0.02)
    assert load.side == "upper"
    assert (load.value, load.other_side.value) == pytest.approx((x + 1, x + 0.01), abs=0.01)
    assert study.predict(best.design)["load_mean"].to_numpy() == pytest.approx(x + SUN, abs=0.01)
    tighter = study.recommend(limits=[rb.Limit("miss", upper=0.19, risk=rb.WorstCase())])
    assert tighter.design["x"] == pytest.approx(0.2, abs=0.02)


def test_objectives_may_share_an_output_and_run_in_batches():
    objectives = [
        rb.Objective("usual", direction="minimize", risk=rb.Mean(), output="loss"),
        rb.Objective("worst", direction="minimize", risk=rb.WorstCase(), output="loss"),
        rb.Objective("size", direction="minimize"),
    ]
    study = new_study(direction=None, objectives=objectives, formulas={"size": "x"})
    with ThreadPoolExecutor(1) as executor:
        study.optimize(year, 12, batch_size=4, executor=executor, progress=False)
    for found in study.frontier(size=3):
        losses = (found.design["x"] - SUN) ** 2
        values = [outcome.value for outcome in found.objectives.values()]
        assert values == pytest.approx([losses.mean(), losses.max(), found.design["x"]], abs=0.03)


def test_a_stored_study_goes_on_and_is_scored_again_by_an_update(tmp_path):
    path = tmp_path / "s.db"
    ran(6, storage=path)
    study = rb.Study.load(path)
    study.optimize(year, 7, progress=False)
    assert study.to_frame().equals(ran(7).to_frame())
    assert json.loads(sql(path, "SELECT json FROM study WHERE key = 'settings'")[0][0])[
        "all_scenarios"
    ]
    study.update(risk=rb.Mean(), space=SPACE | {"y": rb.Real(0, 1)}, fill={"y": 0.5})
    x = study.to_frame()["x"][0]
    stored = sql(path, "SELECT row, value FROM outcomes WHERE trial = 0")
    assert stored == list(enumerate((x - SUN) ** 2))
    assert study.assess({"x": x, "y": 0.5}).value == pytest.approx(
        ((x - SUN) ** 2).mean(), abs=1e-3
    )
    with pytest.raises(ValueError, match="only their weights"):
        study.update(environment=rb.Environment.from_table(WEEKS | {"sun": SUN[::-1]}))
    with pytest.raises(ValueError, match="all_scenarios"):
        new_study(path, all_scenarios=False)


def test_a_validation_is_one_run(tmp_path):
    study, calls = ran(3, strategy="random", risk=rb.CVaR(tail=0.5)), []

    def counted(design, weeks):
        calls.append(len(weeks))
        return year(design, weeks)

    assert study.validate(counted, {"x": 0.4}, progress=False).value == pytest.approx(
        np.sort((0.4 - SUN) ** 2)[4:].mean()
    )
    sun = np.random.default_rng(0).random(40)
    fresh = rb.Environment.from_table({"week": [f"w{n}" for n in range(40)], "sun": sun})
    for _ in range(2):
        check = study.validate(counted, {"x": 0.4}, environment=fresh, progress=False)
        assert check.value == pytest.approx(np.sort((0.4 - sun) ** 2)[20:].mean())
    assert calls == [8, 40, 40]
    assert (check.reused, check.interval) == (0, None)
    study.export(tmp_path / "plan.csv")
    before = study.to_frame()
    study.add(tmp_path / "plan.csv")
    assert study.to_frame().equals(before)
    study.report(tmp_path / "report.html")


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_plan_has_a_row_for_each_scenario(tmp_path, name):
    study, path = new_study(strategy="random"), tmp_path / name
    study.ask(3)
    study.export(path)
    rows = read_sheet(path)
    for place, row in enumerate(rows[:15]):
        row |= {"value": place, "note": f"n{place}", "sun": float(f"{float(row['sun']):.6g}")}
    save_sheet(path, rows[::-1])
    with pytest.warns(UserWarning, match=r"runs \[1\] have blanks"):
        study.add(path)
    assert statuses(study)[::8] == ["done", "failed", "pending"]
    assert study.to_frame()["value"].tolist()[:15] == list(range(15))
    study.export(path)
    assert [row["note"] for row in read_sheet(path)[:15]] == [f"n{place}" for place in range(15)]
    study.add({"trial": [1, 0], "week": ["H", "A"], "value": [15, -1]})
    assert statuses(study)[::8] == ["done", "done", "pending"]
    assert study.to_frame()["value"].tolist()[:16] == [-1, *range(1, 16)]
    with pytest.raises(ValueError, match=r"2 rows.*8 scenarios"):
        study.add({"trial": [2, 2], "week": ["A", "B"], "value": [1, 2]})


def test_past_runs_are_added_once(study):
    other, past = new_study(), study.to_frame().drop(columns="trial")
    for _ in range(2):
        other.add(past)
        assert other.to_frame().equals(study.to_frame())
    with pytest.raises(ValueError, match="singles out no scenario"):
        other.add(past[:8].assign(week="A"))


SEASONS = {
    "season": ["winter", "spring", "summer", "autumn"],
    "hour": [2, 3, 0, 1],
    "sun": [1.0, 5.0, 9.0, 3.0],
    "wet": ["yes", "no", "no", "yes"],
}


def seasonal(**changes):
    return new_study(environment=rb.Environment.from_table(SEASONS), strategy="random", **changes)


@pytest.mark.parametrize(
    "result",
    [
        lambda t: t["sun"],
        lambda t: t.groupby("season")["sun"].sum(),
        lambda t: t.groupby(["wet", "season"])["sun"].sum(),
        lambda t: t.groupby("season")["sun"].sum().rename_axis(None),
        lambda t: {"value": t.set_index("hour")["sun"]},
        lambda t: t.set_index("hour")["sun"].sort_index(),
        lambda t: t.assign(value=t["sun"]).sort_values("season", ignore_index=True),
        lambda t: t.assign(value=t["sun"], sun=0.0).sort_values("wet")[["wet", "sun", "value"]],
        lambda t: t.assign(value=t["sun"]).groupby("season")[["value"]].sum(),
        lambda t: pd.Series(SEASONS["sun"], pd.date_range("2024-01-01", periods=4)),
    ],
)
def test_values_are_matched_by_their_labels(result):
    study = seasonal()
    study.tell(study.ask()[0], result(study.environment.to_frame()))
    study.optimize(lambda _, table: result(table), 2, progress=False)
    assert study.to_frame()["value"].tolist() == SEASONS["sun"] * 2


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (pd.Series(SEASONS["sun"], SEASONS["hour"]), "two orders"),
        (pd.Series(SEASONS["sun"]).sort_values(), "two orders"),  # row numbers, or hours?
        (pd.Series(SEASONS["sun"], ["aut", "spr", "sum", "win"]), "names no scenarios"),
        (pd.Series(SEASONS["sun"], pd.Index([1, 2, 3, 4], name="hour")), "not the environment's"),
        (pd.DataFrame({"season": list("abcd"), "value": 1.0}), "not the environment's"),
        (pd.DataFrame({"wet": sorted(SEASONS["wet"]), "value": 1.0}), "do not tell its rows apart"),
    ],
)
def test_labels_that_leave_the_order_open_are_refused(result, words):
    study = seasonal()
    with pytest.raises(ValueError, match=words):
        study.tell(study.ask()[0], result)


@pytest.mark.parametrize(
    "labels", [{}, {"season": [None] * 4}, {"quarter": SEASONS["season"]}, {"wet": SEASONS["wet"]}]
)
def test_a_table_is_never_matched_by_position(labels):
    with pytest.raises(ValueError, match="which scenario it is of; fill in 'season'.*rename="):
        seasonal().add({"x": [0.5] * 4, "value": [1, 2, 3, 4]} | labels)


@pytest.mark.parametrize("order", ["season", "value"])
def test_repeats_of_a_run_come_in_any_order(order):
    study = seasonal()
    table = pd.DataFrame({"x": 0.5, "season": SEASONS["season"] * 3, "value": range(12)})
    for _ in range(2):
        study.add(table.sort_values([order, "value"]))
        frame = study.to_frame()
        assert frame["value"].tolist() == list(range(12))
        assert frame["trial"].tolist() == [0] * 4 + [1] * 4 + [2] * 4


def test_a_run_may_come_in_parts():
    study = seasonal(constraints=[rb.Limit("load", upper=9)])
    study.ask(2)
    study.tell(0, {"load": [1, 2, 3, 4]})
    study.add({"trial": [1] * 4, "hour": [0, 1, 2, 3], "load": [3, 4, 1, 2]})
    assert set(statuses(study)) == {"pending"}
    study.tell(1, {"value": [5, 6, 7, 8]})
    assert statuses(study)[::4] == ["pending", "done"]
    assert study.to_frame()["load"].tolist() == [1, 2, 3, 4] * 2


@pytest.mark.parametrize(
    ("line", "read"), [("values", None), ("*(f'v={v}' for v in values)", {"value": r"v=(\S+)"})]
)
def test_a_program_is_given_the_table(line, read):
    script = (
        "import csv, sys; rows = csv.DictReader(open(sys.argv[2]));"
        f"values = [float(sys.argv[1]) + float(row['sun']) for row in rows]; print({line})"
    )
    program = rb.Command([sys.executable, "-c", script, "{x}", "{scenarios}"], read=read)
    frame = ran(1, program).to_frame()
    assert frame["value"].tolist() == pytest.approx((frame["x"] + SUN).tolist())


def test_plots_and_the_report(study, tmp_path):
    from matplotlib.figure import Figure

    from riskbo import plots

    for draw in (plots.tail, plots.progress, plots.leave_one_out, plots.price_of_caution):
        assert draw(study, ax=Figure().subplots()).has_data()
    assert plots.landscape(study, "x", ax=Figure().subplots()).has_data()
    assert study.importance().index.tolist() == ["x"]
    study.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "12 results" in page
    assert "in 8 of 8 scenarios" in page


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"space": {"x": rb.Real(0, 1, tolerance=0.1)}}, "tolerances"),
        ({"noise_sd": 0.1}, "noise_sd"),
        ({"strategy": "scenario-ucb", "risk": rb.WorstCase()}, "scenario-ucb"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(changes, words):
    with pytest.raises(ValueError, match=f"all_scenarios=True cannot take.*{words}"):
        new_study(**changes)


def test_no_scenario_can_be_chosen():
    study = new_study()
    with pytest.raises(ValueError, match="leave out scenarios="):
        study.ask(scenarios=["A"])
    with pytest.raises(ValueError, match="leave out scenario="):
        study.tell(study.ask()[0], SUN, scenario=1)
