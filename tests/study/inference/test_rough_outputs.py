"""Outputs that blow up, fall off cliffs, never vary or hide their scenarios' differences."""

import math

import numpy as np
import pytest
import torch

import riskbo as rb

THIRD = rb.CVaR(tail=1 / 3)


def toy_study(space=None, **options):
    environment = rb.Environment.from_table({"w": [0.0, 0.5, 1.0]})
    options = {"risk": THIRD, "direction": "maximize", "seed": 0} | options
    return rb.Study(space or {"x": rb.Real(0, 1)}, environment, **options)


def toy(design, scenario):
    return -((design["x"] - 0.3) ** 2) - scenario["w"]


def solved(simulate, budget, **options):
    study = toy_study(**options)
    study.optimize(simulate, budget, progress=False)
    return study


def holds(found, truth):
    return found.interval[0] <= truth <= found.interval[1]


@pytest.mark.parametrize("count", [100, 400])
def test_after_a_validation_without_noise_the_model_agrees_with_it(count):
    z = np.random.default_rng(0).normal(size=count)
    environment = rb.Environment.from_table({"seed": range(count)})
    study = rb.Study({"x": rb.Real(0, 1)}, environment, direction="minimize", seed=0)

    def cost(design, scenario):
        return (design["x"] - 0.3) ** 2 + z[scenario["seed"]]

    study.optimize(cost, 20, progress=False)
    truth = np.sort(z)[-count // 10 :].mean()
    assert study.validate(cost, {"x": 0.3}, progress=False).value == pytest.approx(truth)
    found = study.assess({"x": 0.3})
    assert found.value == pytest.approx(truth, abs=0.01)
    assert holds(found, truth)


def test_scenarios_that_share_their_features_may_still_differ():
    lots = {"lot": list("ABCDEF"), "supplier": [1, 1, 1, 2, 2, 2]}
    offsets = dict(zip("ABCDEF", [0, 0.1, -3, 0.2, 0, 0.1], strict=True))
    environment = rb.Environment.from_table(lots, features=["supplier"])
    study = rb.Study(
        {"x": rb.Real(0, 1)}, environment, risk=rb.WorstCase(), direction="maximize", seed=0
    )
    study.optimize(lambda d, s: offsets[s["lot"]] - (d["x"] - 0.3) ** 2, 20, progress=False)
    assert study.recommend().value == pytest.approx(-3, abs=0.02)
    assert study.recommend(environment=environment).value == pytest.approx(-3, abs=0.02)


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson"])
@pytest.mark.parametrize(("penalty", "sign"), [(-1e3, 1), (-1e6, 1), (-1e6, -1)])
def test_a_penalty_value_does_not_hide_the_optimum(penalty, sign, strategy):
    study = solved(
        lambda d, s: sign * (penalty if d["x"] > 0.8 else toy(d, s)),
        30,
        direction="maximize" if sign > 0 else "minimize",
        strategy=strategy,
    )
    best = study.recommend()
    assert best.design["x"] == pytest.approx(0.3, abs=0.03)
    assert best.value == pytest.approx(-sign, abs=0.01)
    assert study.assess({"x": 0.99}).value == pytest.approx(sign * penalty, rel=0.5)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_the_answer_stops_short_of_an_edge_that_moves_with_the_scenario(batch_size):
    def rising(design, scenario):
        return design["x"] - 5 * (design["x"] > 0.8 - 0.2 * scenario["w"])

    study = toy_study()
    study.optimize(rising, 32, batch_size=batch_size, progress=False)
    best = study.recommend()
    assert 0.55 < best.design["x"] <= 0.6
    assert holds(best, best.design["x"])
    study.validate(rising, {"x": 0.67}, progress=False)  # the search need not have gone there
    assert study.predict({"x": 0.65})["mean"].tolist() == pytest.approx(
        [0.65, 0.65, -4.35], abs=0.3
    )


def test_a_design_at_the_edge_of_a_cliff_has_a_doubt_until_it_is_validated():
    def cliff(design, scenario):
        return -1e3 if design["x"] > 0.7 else design["x"] - scenario["w"]

    study = toy_study()
    x, w = np.linspace(0, 1, 21), np.resize([0.0, 0.5, 1.0], 21)
    study.add({"x": x, "w": w, "value": np.where(x > 0.72, -1e3, x - w)})
    (doubt,) = study.assess({"x": 0.69}).doubts
    assert "trial 15's 'value' fell off a cliff" in doubt  # x = 0.75
    assert study.assess({"x": 0.1}).doubts == ()
    study.validate(cliff, {"x": 0.69}, progress=False)
    assert study.assess({"x": 0.69}).doubts == ()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("steepness", "is_cliff"), [(60, False), (1e6, True)])
def test_a_steep_slope_is_no_cliff_and_a_step_of_its_height_is(steepness, is_cliff, seed):
    (x, y), w = np.random.default_rng(seed).random((2, 60)), np.resize([0.0, 0.5, 1.0], 60)
    past = x + y / 2 + w / 4 - 1
    study = toy_study({"x": rb.Real(0, 1), "y": rb.Real(0, 1)}, direction="minimize")
    wall = np.exp(np.clip(steepness * past, -50, 7))
    study.add({"x": x, "y": y, "w": w, "value": 1 + (y - 0.5) ** 2 + wall})
    with study._answers() as answers:
        is_above = getattr(answers.posterior.outcomes, "_is_above", np.ones(len(x), dtype=bool))
    assert (
        np.flatnonzero(~np.asarray(is_above)).tolist()
        == np.flatnonzero(is_cliff & (past > 0)).tolist()
    )


def test_a_study_beside_a_cliff_goes_on_the_same_after_reopening(tmp_path):
    def cliff(design, scenario):
        return -1e3 if design["x"] > 0.7 else design["x"] - scenario["w"]

    whole = solved(cliff, 20)
    solved(cliff, 16, storage=tmp_path / "study.db")
    reopened = rb.Study.load(tmp_path / "study.db")
    reopened.recommend()
    reopened.optimize(cliff, 20, progress=False)
    assert reopened.to_frame().equals(whole.to_frame())


@pytest.mark.parametrize("constant", [1000.0, 0.0, -1e-9])
def test_an_output_that_never_varies_has_that_value_and_a_doubt(constant):
    best = solved(lambda *_: constant, 10).recommend()
    assert best.value == constant
    assert best.interval[0] < constant < best.interval[1]
    assert "Every result" in best.doubts[0]
    assert "Every result" in repr(best)
    assert "Every result" in best._repr_html_()


def test_one_disastrous_scenario_does_not_drag_another_design_down():
    table = {"A": (10, 10, -50), "B": (1, 1, 1)}
    with pytest.warns(UserWarning, match="repeat"):
        study = solved(
            lambda d, s: table[d["x"]][int(2 * s["w"])], 12, space={"x": rb.Choice(["A", "B"])}
        )
    best = study.recommend()
    assert (best.design, best.value) == ({"x": "B"}, pytest.approx(1, abs=0.05))


def test_the_value_is_the_mean_over_skewed_noise_and_not_its_median():
    ratios, held = [], []
    for seed in range(4):
        generator = np.random.default_rng(seed)
        x, w = generator.random(120), np.resize([0.0, 0.5, 1.0], 120)
        noise = generator.lognormal(-0.32, 0.8, 120)  # of mean 1 and median 0.73
        study = toy_study(direction="minimize")
        study.add({"x": x, "w": w, "value": (1 + (x - 0.3) ** 2 + w) * noise})
        found = study.assess({"x": 0.3})
        ratios.append(found.value / 2)
        held.append(holds(found, 2))
    assert np.mean(ratios) == pytest.approx(1, abs=0.13)
    assert all(held)


def test_a_smooth_output_raises_no_doubt_and_a_typo_does():
    study = solved(toy, 20)
    best = study.recommend()
    assert best.doubts == ()
    assert "doubts" not in repr(best)

    x = np.linspace(0, 1, 60)
    values = -((x - 0.3) ** 2) + np.random.default_rng(0).normal(0, 0.01, 60)
    clean, mistyped = (toy_study(noise_sd=0.01) for _ in range(2))
    clean.add({"x": x, "w": [1.0] * 60, "value": values})
    values[18] += 0.1
    mistyped.add({"x": x, "w": [1.0] * 60, "value": values})
    assert clean.assess({"x": 0.3}).doubts == ()
    assert any("Trial 18" in doubt for doubt in mistyped.assess({"x": 0.3}).doubts)


def test_noise_that_is_larger_than_stated_widens_the_interval_and_is_named():
    study = toy_study(noise_sd=0.01, risk=rb.Mean())
    x, w = np.repeat([0.2, 0.3, 0.4], 30), np.resize([0.0, 0.5, 1.0], 90)
    noise = np.random.default_rng(0).normal(0, 0.1, 90)
    study.add({"x": x, "w": w, "value": -((x - 0.3) ** 2) - w + noise})
    found = study.assess({"x": 0.3})
    assert "noise_sd" in found.doubts[0]
    assert holds(found, -0.5)


@pytest.mark.parametrize("strategy", ["auto", "scenario-ucb"])
@pytest.mark.parametrize("noise_sd", [0, 0.2, {"value": 0.2}])
def test_known_noise_sets_the_width_at_a_measured_design(noise_sd, strategy):
    study = toy_study(noise_sd=noise_sd, risk=rb.WorstCase(), strategy=strategy)
    study.add({"x": [0.0] * 3 + [1.0] * 3, "w": [0, 0.5, 1] * 2, "value": [9, -7, 5, -3, 8, 1]})
    row = study.predict({"x": 0.0}, level=0.68).iloc[0]
    half = (row["upper"] - row["lower"]) / 2
    assert (0.15 < half < 0.45) if noise_sd else half < 0.03


@pytest.mark.parametrize(
    ("noise_sd", "message"), [(-1, "noise_sd"), ({"cost": 1}, "cost"), ("low", "noise_sd")]
)
def test_bad_noise_is_refused(noise_sd, message):
    with pytest.raises((TypeError, ValueError), match=message):
        toy_study(noise_sd=noise_sd)


def test_a_limit_is_met_unsure_or_broken():
    study = toy_study(constraints=[rb.Limit("heat", upper=0.5)])
    x = np.linspace(0, 1, 12).repeat(3)
    heat = x + np.random.default_rng(0).normal(0, 0.03, 36)
    study.add({"x": x, "w": [0, 0.5, 1] * 12, "value": -x, "heat": heat})
    found = [study.assess({"x": x}).outcomes["heat"] for x in (0.1, 0.5, 0.9)]
    assert [outcome.verdict for outcome in found] == ["met", "unsure", "broken"]
    assert [outcome.met for outcome in found] == [True, False, False]


@pytest.mark.filterwarnings("error:The model inputs are of type")
@pytest.mark.parametrize(("origin", "level"), [(1e9, 0), (0, 1e8)])
def test_single_precision_loses_nothing_to_an_offset(origin, level):
    study = solved(
        lambda d, s: level + toy({"x": d["x"] - origin}, s),
        20,
        space={"x": rb.Real(origin, origin + 1)},
        dtype=torch.float32,
    )
    best = study.recommend()
    assert best.design["x"] - origin == pytest.approx(0.3, abs=0.03)
    assert best.value - level == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson"])
def test_a_trial_without_noise_is_not_run_twice(strategy):
    frame = solved(lambda d, s: d["x"] - s["w"], 30, strategy=strategy).to_frame()
    assert not frame.round({"x": 6}).duplicated(["x", "w"]).any()


def test_results_off_the_grid_do_not_use_up_the_steps_near_them():
    study = toy_study({"x": rb.Real(0, 1, step=0.25)})
    x, w = np.repeat([0, 0.15, 0.3, 0.45, 0.8, 1], 3), np.array([0, 0.5, 1] * 6)
    study.add({"x": x, "w": w, "value": -((x - 0.3) ** 2) - w})
    asked = {(trial.design["x"], trial.scenario["w"]) for trial in study.ask(6)}
    assert len(asked) == 6
    assert {x for x, _ in asked} <= {0.25, 0.5, 0.75}


def test_descriptors_tell_of_options_that_were_never_tried():
    sizes = np.random.default_rng(0).permutation(np.linspace(0, 1, 41))
    table = {"name": [f"L{place}" for place in range(41)], "size": sizes}
    study = toy_study({"ligand": rb.Choice.from_table(table, label="name")})
    tried, untried = table["name"][:30], table["name"][30:]
    study.add({"ligand": tried, "w": [1.0] * 30, "value": np.sin(3 * sizes[:30])})
    predicted = [study.predict({"ligand": name})["mean"].iloc[-1] for name in untried]
    assert predicted == pytest.approx(np.sin(3 * sizes[30:]).tolist(), abs=0.1)


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
def test_an_output_that_spans_decades_is_followed_to_either_end(direction):
    sign = 1 if direction == "maximize" else -1
    study = solved(lambda d, s: math.exp(6 * sign * toy(d, s)), 24, direction=direction)
    best = study.recommend()
    assert best.design["x"] == pytest.approx(0.3, abs=0.03)
    assert best.value == pytest.approx(math.exp(-6 * sign), rel=0.02)


def test_failures_that_the_value_leaves_out_are_a_doubt():
    study = toy_study()
    for x in (0.0, 0.2, 0.4, 0.8, 0.9, 1.0):
        for row in range(3):
            [trial] = study.ask()
            study.tell(trial, None if x > 0.7 and row == 2 else x, design={"x": x}, scenario=row)
    assert any("fail in 33%" in doubt for doubt in study.assess({"x": 0.9}).doubts)
    assert not any("fail" in doubt for doubt in study.assess({"x": 0.2}).doubts)
