import math

import cloudpickle
import numpy as np
import pytest

import riskbo as rb
from riskbo.study import history_of
from tests.study.formulas.cases import SPECS, amplifier, column, measured, simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def margin(design, scenario, outputs):
    return np.minimum(outputs["gain"] - scenario["heat"], 5 * design["bias"] - outputs["offset"])


MARGIN = rb.Formula(margin, outputs=["gain", "offset"])


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        ({"value": SPECS}, [0, 1, 0]),
        ({"value": "net - cost", "net": "gain / heat", "cost": "2 * bias"}, [3, -2, -3.75]),
        ({"value": "gain - cost", "cost": lambda design: design["bias"] ** 2}, [4, 4, 0]),
        ({"value": MARGIN}, [4, 4, 5]),
        ({"value": "margin > 4", "margin": MARGIN}, [0, 0, 1]),
    ],
)
def test_tables_show_their_values(formulas, expected):
    assert column(cloudpickle.loads(cloudpickle.dumps(measured(formulas=formulas)))) == expected


def test_optimize_and_tell_score_their_results():
    study = amplifier()
    study.optimize(simulate, 8, progress=False)
    study.tell(study.ask()[0], {"gain": 6, "offset": np.True_})
    table = study.to_frame()
    assert column(study) == table.eval("gain >= 6 and abs(offset) <= 2").tolist()
    assert table.iloc[-1][["offset", "value"]].tolist() == [1, 1]


@pytest.mark.parametrize(
    "formula",
    [
        "gain + (kind == 'b') + 10 * (lot == 'y') + stages",
        rb.Formula(
            lambda d, s, o: o["gain"] + (d["kind"] == "b") + 10 * (s["lot"] == "y") + d["stages"],
            outputs=["gain"],
        ),
    ],
)
def test_options_and_labels_may_be_read_on_trials_and_on_tensors(formula):
    space = {"kind": rb.Choice(["a", "b"]), "stages": rb.Integer(1, 9, log=True)}
    lots = rb.Environment.from_table({"lot": ["x", "y"], "heat": [1, 2]})
    study = amplifier(space=space, environment=lots, formulas={"value": formula})
    study.add({"kind": ["b", "a"], "stages": [3, 5], "lot": ["x", "y"], "gain": [100, 200]})
    assert column(study) == [104, 215]
    study.add({"kind": ["a"], "stages": [3], "lot": ["y"], "gain": [150]})
    means = study.predict({"kind": "b", "stages": 3})["mean"]
    assert means[0] == pytest.approx(104, abs=2)


def test_only_a_formula_of_the_design_alone_sees_the_nominal_design():
    formulas = {"value": "gain + bias - drawn", "drawn": "bias"}
    study = amplifier(space={"bias": rb.Real(1, 4, tolerance=0.5)}, formulas=formulas)
    study.tell(trial := study.ask()[0], 0)
    [drawn] = column(study, "drawn")
    assert 0 < abs(trial.design["bias"] - drawn) <= 0.5
    assert column(study) == [trial.design["bias"] - drawn]


def test_no_trial_breaks_a_limit_on_text_of_the_design():
    formulas = {"value": SPECS, "power": "bias ** 2"}
    study = amplifier(formulas=formulas, constraints=[rb.Limit("power", upper=4)])
    assert max(trial.design["bias"] for trial in study.ask(8)) <= 2


def test_specs_are_found_through_other_formulas():
    study = measured(formulas={"value": "ok and heat < 4", "ok": SPECS})
    shares = study.assess({"bias": 2}).failing_specs
    assert shares.keys() == {"gain >= 6", "abs(offset) <= 2", "heat < 4"}
    assert shares["heat < 4"] == pytest.approx(0.25)


def test_each_spec_has_a_margin_in_each_result():
    formulas = {"value": "strong and (abs(offset) <= 2 or heat < 2)", "strong": "gain >= 6"}
    history = history_of(measured(formulas=formulas))
    margins = history.settings.spec_margins("value", history.records)
    assert margins.tolist() == [[-1, 2, 3], [2, 1, -1]]


def test_results_are_compared_as_the_decimals_that_were_typed():
    study = amplifier(formulas={"value": "gain + offset <= 0.3", "rest": "gain - offset"})
    study.add({"bias": [1, 2], "heat": [1, 1], "gain": [0.1, 7.1], "offset": [0.2, 3.2]})
    assert (column(study), column(study, "rest")) == ([1, 0], [-0.1, 3.9])


def test_a_function_that_fails_on_one_result_scores_the_others():
    def score(design, scenario, outputs):
        if (outputs["gain"] == 8).any():
            raise KeyError(8)
        return 2 * outputs["gain"]

    with pytest.warns(UserWarning, match="gives no number.*KeyError"):
        study = measured(formulas={"value": rb.Formula(score, outputs=["gain"])})
    assert column(study) == pytest.approx([10, math.nan, 18], nan_ok=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formulas": {"value": "a + 1", "a": "value * gain"}}, "circle: .*'a' reads 'value'"),
        ({"formulas": {"value": "ln(gain)"}}, "formula for 'value'.* no function 'ln'"),
        ({"formulas": {"value": "bias * heat"}}, "a trial would tell nothing"),
        ({"formulas": {"value": "errors == 0"}}, "'errors' is tested for equality"),
        ({"formulas": {"value": SPECS, "heat": "gain"}}, "'heat' is used twice"),
        ({"formulas": {"value": rb.Formula(margin, outputs=["bias"])}}, "lists 'bias' among"),
        ({"formulas": {"value": 3}}, "must map names to text"),
        ({"noise_sd": 0.1}, "noise_sd={'gain': 0.1}"),
        ({"output_ranges": {"gian": (0, 1)}}, "did you mean 'gain'"),
        ({"output_ranges": {"gain": (1, 0)}}, "lower end first"),
        ({"output_ranges": {"gain": (math.nan, 0)}}, "must be finite"),
        ({"output_ranges": {"gain": 5}}, "must be a pair"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        amplifier(**changes)


@pytest.mark.parametrize(("text", "near"), [("gains", "gain"), ("gain * haet", "heat")])
def test_an_output_that_a_result_lacks_is_named_with_the_nearest_name(text, near):
    with pytest.raises(ValueError, match=f"lacks .*Was '{near}' meant"):
        amplifier(formulas={"value": text}).optimize(simulate, 3, progress=False)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sqrt(offset)", r"gives no number at .*'offset': -1.0.* trials \[1\]"),
        ("gian * 2", r"reads 'gian' \(did you mean 'gain'"),
        (rb.Formula(lambda d, s, o: o["gain"], outputs=["offset"]), "failed with KeyError"),
    ],
)
def test_a_result_that_a_formula_cannot_score_is_kept(formula, message):
    with pytest.warns(UserWarning, match=message):
        study = measured(formulas={"value": SPECS, "other": formula})
    assert column(study) == [0, 1, 0]
    assert math.isnan(column(study, "other")[1])


def test_a_result_outside_its_range_is_kept_with_a_warning():
    study = measured(output_ranges={"gain": (0, None), "offset": (-math.inf, 3)})
    with pytest.warns(UserWarning, match=r"'gain' of the trials \[3\] is outside") as said:
        study.tell(study.ask()[0], {"gain": -1, "offset": 0})
    assert (column(study, "gain"), said[0].filename) == ([5, 8, 9, -1], __file__)
    with pytest.warns(UserWarning, match=r"trials \[1, 2\] is outside its range of -5 to 6"):
        study.update(output_ranges={"gain": (-5, 6)})


def test_a_formula_may_test_a_label_that_one_context_lacks():
    sites = rb.Environment.from_table({"site": ["a", "a", "b", "b"], "heat": [1, 2, 1, 2]})
    formulas = {"value": "gain + where(site == 'a', bias, 0)"}
    study = amplifier(environment=sites, formulas=formulas, context=["site"])
    study.optimize(simulate, 12, progress=False)
    values = [study.assess({"bias": 2}, context={"site": site}).value for site in "ab"]
    assert values == pytest.approx([8.5, 6.5], abs=0.2)
