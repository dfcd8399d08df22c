import itertools

import matplotlib.figure
import numpy as np
import pytest

import riskbo as rb
from riskbo import plots
from tests.study.helpers import new_study, read_sheet, save_sheet
from tests.study.trade_offs.cases import COST, SAG, beam, cost, run, simulate

STRESS = rb.Limit("stress", upper=1.5, risk=rb.WorstCase())


@pytest.fixture(scope="module")
def study():
    return run(beam(constraints=[STRESS]), 24, batch_size=3)


@pytest.fixture(scope="module")
def frontier(study):
    return study.frontier(size=8)


def test_the_frontier_is_the_true_one_from_end_to_end(frontier):
    assert len(frontier) >= 6
    assert all(one.feasible for one in frontier)
    for one in frontier:
        depth, width = one.design.values()
        assert 4 / (depth + width) <= 1.5
        assert one.objectives["cost"].interval == (depth * width,) * 2
        assert (
            one.value
            == one.objectives["sag"].value
            == pytest.approx(3.5 / depth**2 / width, rel=0.1)
        )
        assert min(2 - depth, width - 1) < 0.05
    costs = [one.objectives["cost"].value for one in frontier]
    assert costs[0] == pytest.approx(6, abs=0.05)
    assert 5 / 3 <= costs[-1] < 2
    assert all(a.value < b.value for a, b in itertools.pairwise(frontier))
    assert costs == sorted(costs, reverse=True)


def test_a_look_may_name_its_objective_and_add_limits(study):
    capped = study.recommend(limits=[rb.Limit("cost", upper=4)])
    assert capped.design == pytest.approx({"depth": 2, "width": 2}, abs=0.03)
    assert [limit.verdict for limit in capped.limits] == ["met", "met"]
    # The limit takes the objective's own CVaR, and not the study's mean.
    cheap = study.recommend(objective="cost", limits=[rb.Limit("sag", upper=0.5)])
    assert 3.5 <= cheap.value == cost(cheap.design) < 3.9
    assert cheap.limits[1].value == cheap.objectives["sag"].value
    assert study.constraints == (STRESS,)
    assert study.frontier(limits=[rb.Limit("sag", upper=0.01)]) == []


def test_predict_has_each_objective(study):
    table = study.predict({"depth": 2, "width": 2})
    assert table["sag_mean"].tolist() == table["mean"].tolist()
    assert table["mean"].tolist() == pytest.approx([1 / 8, 2 / 8, 3 / 8, 4 / 8], abs=0.04)
    assert table["cost_lower"].tolist() == table["cost_upper"].tolist() == [4] * 4
    assert study.predict({"depth": 3, "width": 2})["cost_mean"][0] == 6  # past the bounds


def test_the_pictures_know_the_objectives(study, frontier):
    def axes():
        return matplotlib.figure.Figure().subplots()

    ax = plots.frontier(study, "cost", size=8, ax=axes())
    dots = ax.containers[0].lines[0].get_xydata().tolist()
    assert dots == [[one.objectives["cost"].value, one.value] for one in frontier]
    assert ax.get_ylabel() == "sag (CVaR 50%, lower is better)"
    hopeless = plots.frontier(study, size=2, limits=[rb.Limit("sag", upper=0.01)], ax=axes())
    assert [t.get_text() for t in hopeless.get_legend().texts] == ["not shown to meet the limits"]
    design = frontier[0].design
    assert plots.tail(study, design, ax=axes()).get_ylabel() == "sag"
    line = plots.landscape(study, "width", design=design, output="cost", ax=axes()).lines[0]
    assert line.get_ydata() == pytest.approx(design["depth"] * line.get_xdata())
    assert plots.leave_one_out(study, ax=axes()).get_xlabel() == "sag, measured"
    with pytest.raises(ValueError, match="several objectives"):
        plots.frontier(new_study())


def test_two_objectives_and_several_limits_may_share_an_output():
    usual = rb.Objective("usual", direction="minimize", output="sag")
    limits = [
        rb.Limit("sag", upper=9, risk=rb.WorstCase()),
        rb.Limit("sag", upper=2, risk=rb.Mean()),
    ]
    study = beam(objectives=[usual, SAG], formulas=None, constraints=limits, strategy="random")
    design = {"depth": 1, "width": 1}
    check = study.validate(lambda _, scenario: scenario["load"], design, progress=False)
    for found in check, study.assess(design):
        assert {name: o.value for name, o in found.objectives.items()} == {"usual": 2.5, "sag": 3.5}
        assert [(o.value, o.verdict) for o in found.limits] == [(4, "met"), (2.5, "broken")]
        assert found.outcomes == {"sag": found.limits[1]}
        assert found.value == 2.5


def test_fresh_scenarios_give_each_objective_an_interval():
    fresh = rb.Environment.from_table({"load": [10 + k / 10 for k in range(40)]})
    study = beam(strategy="random")
    check = study.validate(simulate, {"depth": 1, "width": 2}, environment=fresh, progress=False)
    low, high = check.objectives["sag"].interval
    assert low < check.value == pytest.approx(12.95 / 2)
    assert check.value < high
    assert check.objectives["cost"].interval == (2, 2)


def test_results_come_by_tell_and_by_sheet(plan):
    study = beam(strategy="random", constraints=[STRESS])
    first, second, _ = study.ask(3)
    study.tell(first, None)
    with pytest.raises(ValueError, match="lacks 'stress'"):
        study.tell(second, 1.0)
    study.export(plan)
    rows = read_sheet(plan)
    rows[1] |= {"sag": 0.5, "stress": 1, "depth": 2, "width": 1.5}
    rows.append({"depth": 1, "width": 1.25, "load": 2, "sag": 2, "stress": 1})
    save_sheet(plan, rows)
    for _ in range(2):
        study.add(plan)
    table = study.to_frame()
    assert table["status"].tolist() == ["failed", "done", "pending", "done"]
    assert table["cost"].dropna().tolist() == [3, 1.25]
    assert "value" not in table
    study.export(plan)
    study.add({"trial": [1], "width": [2]})
    assert study.to_frame()["cost"][1] == 4


def test_a_study_gains_an_objective_and_a_reopened_one_asks_the_same(path):
    def plain(design, scenario):
        return {"value": simulate(design, scenario)["sag"]}

    several = [rb.Objective("value", direction="minimize"), COST]
    stored, kept = (
        beam(p, objectives=None, direction="minimize", formulas={}) for p in (path, None)
    )
    for study in stored, kept:
        run(study, 6, plain).update(objectives=several, formulas={"cost": cost})
    loaded = rb.Study.load(path, formulas={"cost": cost})
    assert loaded.objectives == tuple(several)
    assert loaded.ask(2) == kept.ask(2)
    with pytest.raises(ValueError, match="its objectives are to minimize 'value', minimize 'cost'"):
        beam(path)
    with pytest.warns(UserWarning, match="undo an update of the objectives"):
        beam(path, objectives=None, direction="minimize", formulas={})


def test_ucb_takes_several_and_keeps_to_the_scenarios_on_hand():
    study = run(beam(strategy="ucb", strategy_options={"beta": 9}), 6)
    trials = study.ask(3, scenarios=[0, 1], fixed={"depth": 1.5})
    assert {t.scenario["load"] for t in trials} <= {1, 2}
    assert len({(t.design["width"], t.scenario["load"]) for t in trials}) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direction": "minimize"}, "either direction"),
        ({"objectives": None}, "either direction"),
        ({"objectives": []}, "from 1 to 4"),
        ({"objectives": ["sag"]}, "must be a list such as"),
        ({"objectives": [SAG, SAG]}, "Two objectives are named 'sag'"),
        ({"objectives": [COST]}, "Every objective and limit is a formula"),
        ({"objectives": [rb.Objective("load", direction="minimize")]}, "'load' is used twice"),
        ({"strategy": "thompson"}, "'thompson' cannot take several objectives"),
        ({"strategy": "scenario-ucb"}, "'scenario-ucb' cannot take several objectives"),
    ],
)
def test_what_cannot_be_is_refused_by_name(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        beam(**changes)


def test_a_target_gap_and_unknown_names_are_refused(study):
    with pytest.raises(ValueError, match="target_gap"):
        run(study, 30, target_gap=0.1)
    with pytest.raises(ValueError, match="objective must be one of 'sag', 'cost'"):
        study.recommend(objective="price")
    with pytest.raises(ValueError, match="no results for 'price'"):
        study.recommend(limits=[rb.Limit("price", upper=1)])


def test_a_frontier_is_not_given_over_to_the_end_that_blows_up():
    aims = [rb.Objective(name, direction="minimize") for name in ("delay", "cost")]
    space, days = {"size": rb.Real(1, 10)}, rb.Environment.from_table({"day": [1]})
    study = rb.Study(space, days, objectives=aims, formulas={"cost": "size"}, seed=0)
    sizes = np.linspace(1, 10, 28)
    study.add({"size": sizes, "day": [1] * 28, "delay": 1 + 10 ** (4 - sizes)})
    # On a straight scale, any design past a size of 3 is within 1% of the best delay.
    assert sum(one.design["size"] > 3 for one in study.frontier(size=10)) >= 4
    assert study.recommend().design["size"] > 6  # nor is 1.1 a tie with 1.0
