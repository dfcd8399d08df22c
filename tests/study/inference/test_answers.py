import pickle

import pytest
import torch

import riskbo as rb
from riskbo.acquisition import recommend
from riskbo.models import JointGP
from tests.study.cases import BEST_RISK, BEST_X, WINDS, new_study, simulate, tell_batch, true_risk


@pytest.fixture(scope="module")
def solved():
    study = new_study()
    study.optimize(simulate, budget=20, progress=False)
    return study


def test_it_finds_the_design_worked_out_by_hand(solved):
    best = solved.recommend()
    assert best.design["x"] == pytest.approx(BEST_X, abs=0.01)
    assert best.interval[0] <= true_risk(best.design) <= best.interval[1]
    assert BEST_RISK - true_risk(best.design) <= best.gap < 0.05
    assert (best.feasible, best.failures) == (True, 0)


def test_assess_agrees_with_recommend_and_a_higher_level_is_wider(solved):
    best = solved.recommend()
    same, wider = solved.assess(best.design), solved.assess(best.design, level=0.999)
    assert (same.value, same.interval) == (best.value, best.interval)
    assert wider.interval[0] < best.interval[0] < best.interval[1] < wider.interval[1]


@pytest.mark.parametrize("penalty", [0, 1e4])
def test_a_joint_gp_with_every_option_gives_the_studys_answer(penalty):
    study = new_study(strategy="random")
    tell_batch(study, 30, lambda d, s: simulate(d, s) - penalty * (d["x"] + s["wind"] / 4 > 0.6))
    table = study.to_frame()
    X, Y = (torch.tensor(table[names].to_numpy()) for names in (["x", "wind"], ["value"]))
    options = {"warp": "maximize", "scenario_effects": True, "scaled_priors": True}
    model = JointGP(X, Y, environment=study.environment, bounds=[[0], [1]], **options)
    ours, theirs = study.recommend(), recommend(model, study.environment, study.risk, [[0], [1]])
    assert theirs.design.tolist() == pytest.approx([ours.design["x"]], abs=1e-4)
    assert (theirs.value, *theirs.interval) == pytest.approx((ours.value, *ours.interval), abs=1e-3)
    assert not penalty or 0.2 < ours.design["x"] < 0.375


def test_another_risk_or_environment_needs_no_new_trials():
    solved = new_study(strategy="random")  # a search would leave the other designs unknown
    tell_batch(solved, 40)
    assert solved.recommend(risk=rb.Mean()).design["x"] == pytest.approx(0.3, abs=0.05)
    calm = rb.Environment.from_table({"day": ["Mon", "Tue"], "wind": [0.0, 0.3]})
    assert solved.recommend(environment=calm).design["x"] == pytest.approx(0.15, abs=0.05)


def test_predict_lists_each_scenario(solved):
    table = solved.predict({"x": 0.4})
    assert list(table) == ["wind", "mean", "lower", "upper", "tail_share"]
    truth = [-((0.4 - wind) ** 2) for wind in WINDS]
    assert ((table["lower"] <= truth) & (table["upper"] >= truth)).all()
    assert table["mean"].iloc[-1] == pytest.approx(truth[-1], abs=0.005)  # trials went to the tail
    assert table["tail_share"].tolist() == [0, 0, 0, 0, 1]
    assert (table["lower"] < table["mean"]).all()


def test_minimising_looks_at_the_high_tail():
    environment = rb.Environment.from_table({"cost": range(1, 11)})
    study = new_study(environment=environment, risk=rb.VaR(tail=0.1), direction="minimize")
    measured = study.validate(lambda d, s: s["cost"], {"x": 0.5}, progress=False)
    assert measured.value == 10
    assert study.assess({"x": 0.5}).value == pytest.approx(10, abs=0.1)
    assert study.predict({"x": 0.5})["tail_share"].idxmax() == 9


def test_minimising_minus_the_outcome_asks_the_same():
    high, low = new_study(), new_study(direction="minimize")
    for n in (6, 2):
        asked = tell_batch(high, n), tell_batch(low, n, lambda d, s: -simulate(d, s))
    assert [t.design["x"] for t in asked[0]] == pytest.approx([t.design["x"] for t in asked[1]])
    best, least = high.recommend(), low.recommend()
    assert least.interval == pytest.approx((-best.interval[1], -best.interval[0]))
    assert least.gap == pytest.approx(best.gap)


def test_looking_never_changes_what_is_asked():
    looked, left = new_study(), new_study()
    for n in (6, 1, 1):
        assert tell_batch(looked, n) == tell_batch(left, n)
        looked.assess({"x": 0.1}, risk=rb.Mean())
    looked.recommend()
    assert looked.ask(2) == left.ask(2)


def test_validate_measures_the_recommendation_outside_the_budget(solved):
    study = pickle.loads(pickle.dumps(solved))
    design = study.recommend().design
    measured = study.validate(simulate, progress=False)
    assert (measured.design, measured.value) == (design, pytest.approx(true_risk(design)))
    study.optimize(simulate, budget=21, progress=False)
    assert len(study.to_frame()) == 21 + len(WINDS)


def test_target_gap_stops_early_and_truly():
    study = new_study()
    study.optimize(simulate, budget=60, target_gap=0.08, progress=False)
    best = study.recommend()
    assert len(study.to_frame()) < 30
    assert BEST_RISK - true_risk(best.design) <= best.gap <= 0.08


def test_results_are_frozen_and_escape_users_text(solved):
    with pytest.raises(AttributeError):
        solved.assess({"x": 0.5}).value = 0
    study = new_study({"<b>$x$": rb.Choice(["<script>"])})
    for shown in (study, study.ask()[0]):
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
        assert "<b>$x$" in repr(shown)


def test_a_study_works_where_gradients_are_switched_off():
    plain, inside = new_study(), new_study()
    expected = [tell_batch(plain, n) for n in (6, 1)]
    with torch.inference_mode():
        assert [tell_batch(inside, n) for n in (6, 1)] == expected
