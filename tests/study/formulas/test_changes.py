import math
import shutil
from pathlib import Path

import pytest

import riskbo as rb
from riskbo.study import history_of
from tests.study.formulas.cases import RESULTS, SPECS, amplifier, column, measured
from tests.study.formulas.test_scoring import MARGIN

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_text_and_ranges_are_stored(path):
    measured(path, output_ranges={"gain": (0, None)})
    study = rb.Study.load(path)
    with pytest.warns(UserWarning, match="outside its range of 0 to inf"):
        study.tell(study.ask()[0], {"gain": -6, "offset": 2})
    study.tell(study.ask()[0], {"gain": 6, "offset": 2})
    assert column(study) == [0, 1, 0, 0, 1]


def test_a_stored_sample_opens_whole(path):
    shutil.copy(Path(__file__).with_name("formulas.db"), path)
    study = rb.Study.load(path, formulas={"margin": MARGIN})
    study.add({"trial": [2], "gain": [10], "offset": [2]})
    assert (column(study), column(study, "margin")) == ([0, 1, 1], [4, 4, 6])
    assert history_of(study).settings.output_ranges == {"gain": (0, math.inf)}
    assert study.risk == 0.5 * rb.Mean() + 0.5 * rb.CVaR(tail=0.5)


def test_a_changed_formula_scores_every_result_again_for_every_process(path):
    study, other = measured(path), rb.Study.load(path)
    study.update(formulas={"value": "gain >= 5 and offset <= 0"})
    other.tell(other.ask()[0], {"gain": 5, "offset": -9})
    assert column(study) == column(other) == [1, 1, 0, 1]


def test_reopening_with_other_text_scores_again_and_warns_of_going_back(path):
    other = measured(path)
    assert column(amplifier(path, formulas={"value": "gain"})) == column(other) == [5, 8, 9]
    with pytest.warns(UserWarning, match="undo an update of the formulas"):
        assert column(amplifier(path)) == [0, 1, 0]
    with pytest.raises(ValueError, match="formula for 'value' is 'gain >= 6"):
        rb.Study.load(path, formulas={"value": "gain"})


def test_a_corrected_cell_scores_its_result_again():
    study = measured(formulas={"value": "gain * bias + heat"})
    study.add({"trial": [0, 1, 2], "gain": [6, 8, 9], "bias": [1, 4, 3], "heat": [1, 4, 2]})
    assert column(study) == [7, 36, 29]


def test_a_column_that_a_formula_reads_cannot_be_retired():
    lots = rb.Environment.from_table({"lot": ["a", "b"], "heat": [1, 4], "price": [1, 2]})
    study = measured(environment=lots, formulas={"value": "gain * price"})
    assert column(study) == [5, 16, 18]
    with pytest.raises(ValueError, match="reads 'price', which is no longer"):
        study.update(environment=rb.Environment.from_table({"heat": [1, 4]}))


def test_a_value_from_an_absent_function_goes_when_its_design_is_corrected(path):
    formulas = {"value": SPECS, "cost": lambda design: 10 * design["bias"]}
    measured(path, formulas=formulas)
    study = rb.Study.load(path)
    table = study.to_frame().assign(bias=[4, 2, 3], gain=[5, 7, 9])
    for _ in range(2):
        study.add(table)
        assert column(study, "cost") == pytest.approx([math.nan, 20, 30], nan_ok=True)
    assert column(rb.Study.load(path, formulas=formulas), "cost") == [40, 20, 30]


def test_without_its_function_of_the_outputs_a_study_takes_results_and_asks_nothing(path):
    [trial] = amplifier(path, formulas={"value": MARGIN}).ask()
    with pytest.warns(UserWarning, match="not stored"):
        study = rb.Study.load(path)
    study.tell(trial, {"gain": 5, "offset": -9}, scenario={"heat": 2})
    with pytest.raises(ValueError, match="needs a Python function"):
        study.ask()
    assert column(amplifier(path, formulas={"value": MARGIN})) == [3]


def test_a_formula_never_erases_a_measured_value():
    study = amplifier(formulas=None)
    study.add({"bias": [1], "heat": [1], "value": [0.5]})
    with pytest.raises(ValueError, match="Trial 0 has a result for 'value'.*Nothing was changed"):
        study.update(formulas={"value": SPECS})
    assert column(study) == [0.5]


def test_a_study_that_kept_its_outputs_may_take_up_a_formula():
    study = amplifier(formulas=None)
    for gain, offset in zip(RESULTS["gain"], RESULTS["offset"], strict=True):
        study.tell(study.ask()[0], {"value": 0.5, "gain": gain, "offset": offset})
    study.update(formulas={"value": SPECS})
    assert column(study) == [0, 1, 0]
