"""On reopening a file, a setting that is left out stays as it is stored."""

import sqlite3
from contextlib import closing

import pytest
from scipy.stats import norm

import riskbo as rb

SPACE = {"ligand": rb.Choice(["L1", "L3"]), "base": rb.Choice(["KOH", "CsF"]), "x": rb.Real(0, 1)}
LOTS = rb.Environment.from_table({"SOIL": [1.0, 1.0, 2.0, 2.0], "rain": [0.0, 1.0, 0.0, 1.0]})
UNSAFE = rb.Forbid({"ligand": "L3", "base": "KOH"})
SETTINGS = {
    "direction": "minimize",
    "risk": rb.WorstCase(),
    "constraints": [UNSAFE, rb.Limit("waste", upper=3)],
    "formulas": {"value": "cost + x"},
    "output_ranges": {"waste": (0, None)},
    "noise_sd": {"waste": 0.5},
    "strategy": "ucb",
    "strategy_options": {"beta": 9},
    "context": ["SOIL"],
    "seed": 5,
}


@pytest.fixture
def path(tmp_path):
    rb.Study(SPACE, LOTS, **SETTINGS, storage=tmp_path / "s.db")
    return tmp_path / "s.db"


@pytest.mark.parametrize("left_out", [*([name] for name in SETTINGS), list(SETTINGS)])
def test_what_is_left_out_is_kept(path, left_out):
    given = {name: value for name, value in SETTINGS.items() if name not in left_out}
    before, expected = path.read_bytes(), rb.Study(SPACE, LOTS, **SETTINGS)
    study = rb.Study(SPACE, LOTS, **given, storage=path)
    assert path.read_bytes() == before
    assert (study.seed, study.constraints) == (5, expected.constraints)
    assert repr(study).replace("storage='s.db', ", "") == repr(expected)


def test_no_trial_is_forbidden_after_reopening_with_only_the_space(path):
    designs = [trial.design for trial in rb.Study(SPACE, storage=path).ask(12)]
    assert len({(d["ligand"], d["base"]) for d in designs} - {("L3", "KOH")}) == 3
    assert not any((d["ligand"], d["base"]) == ("L3", "KOH") for d in designs)


def test_an_empty_setting_clears_it_with_what_depends_on_it(path):
    rb.Study(SPACE, constraints=[], context=[], strategy="random", storage=path)
    text = repr(rb.Study.load(path))
    assert not any(word in text for word in ["Forbid", "waste", "context", "beta"])


def test_an_update_outlasts_a_script_that_does_not_mention_it(path):
    rb.Study.load(path).update(constraints=["x <= 0.5"])
    assert rb.Study(SPACE, LOTS, direction="minimize", storage=path).constraints == ("x <= 0.5",)


def test_another_space_is_named_before_the_kept_constraints_fail_on_it(path):
    with pytest.raises(ValueError, match="holds another study: in its space, 'ligand'"):
        rb.Study({"x": rb.Real(0, 1)}, storage=path)


def test_a_new_file_still_needs_a_direction(tmp_path):
    with pytest.raises(TypeError, match="either direction"):
        rb.Study(SPACE, LOTS, storage=tmp_path / "s.db")
    assert not list(tmp_path.iterdir())


def test_a_file_of_rows_takes_on_the_distributions_that_gave_them(tmp_path):
    loads = rb.Environment.from_distributions({"load": norm(5, 1)}, size=16)
    rows = rb.Environment.from_table(loads.to_frame())
    options = {"direction": "minimize", "strategy": "random", "storage": tmp_path / "s.db"}
    rb.Study(SPACE, rows, **options)
    rb.Study(SPACE, loads, **options)
    asked = {trial.scenario["load"] for trial in rb.Study.load(tmp_path / "s.db").ask(20)}
    assert repr(rb.Study.load(tmp_path / "s.db").environment) == repr(loads)
    assert len(asked) > 1


def test_a_context_may_differ_from_its_header_in_letter_case():
    study = rb.Study(SPACE, LOTS, direction="minimize", risk=rb.Mean(), context=["soil"])
    assert study.ask(context={"SOIL": 2.0})[0].scenario["SOIL"] == 2


@pytest.mark.parametrize(
    ("typed", "meant"), [("X", "x"), ("Rain", "rain"), ("netcost", "net_cost")]
)
def test_an_output_that_looks_like_a_slip_gets_a_hint_before_any_trial(typed, meant):
    formulas = {"value": f"gain - {typed}", "net_cost": "2 * x"}
    with pytest.warns(UserWarning, match=f"reads '{typed}'.*Did you mean '{meant}'"):
        rb.Study(SPACE, LOTS, direction="minimize", risk=rb.Mean(), formulas=formulas)


def test_a_stored_formula_with_a_slip_opens_with_a_warning_and_can_be_corrected(path):
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("UPDATE study SET json = replace(json, 'cost + x', 'cost*5% + x')")
    with pytest.warns(UserWarning, match=r"stored 'cost\*5% \+ x', % gives the remainder"):
        study = rb.Study.load(path)
    with pytest.raises(ValueError, match=r"such as 0\.05"):
        study.update(formulas={"value": "cost*6% + x"})
    study.update(formulas={"value": "cost * 0.05 + x"})
