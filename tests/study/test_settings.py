"""Levels of detail, and a study of repeats, as settings."""

import pytest

import riskbo as rb

SPACE = {"x": rb.Real(0, 1)}
LOADS = rb.Environment.from_table({"load": [1.0, 2.0]})
LEVELS = {"medium": 8, "coarse": 1, "fine": 60}


def study_of(environment=LOADS, space=SPACE, **changes):
    return rb.Study(space, environment, **{"direction": "maximize", "risk": rb.Mean()} | changes)


def test_levels_are_stored_in_order_and_updated(tmp_path):
    study = study_of(fidelities=LEVELS, storage=tmp_path / "s.db")
    assert str(LEVELS) in repr(rb.Study.load(tmp_path / "s.db"))
    assert study.ask()[0].scenario["fidelity"] in LEVELS
    study.update(fidelities={})
    assert "fidelity" not in rb.Study.load(tmp_path / "s.db").ask()[0].scenario


def test_results_keep_their_level_when_a_script_adds_a_finer_one(tmp_path):
    study = study_of(fidelities=LEVELS, storage=tmp_path / "s.db")
    study.add({"x": [0.5], "load": [1.0], "fidelity": ["fine"], "value": [3]})
    study = study_of(fidelities=LEVELS | {"finest": 500}, storage=tmp_path / "s.db")
    assert study.to_frame()["fidelity"].tolist() == ["fine"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fidelities": ["coarse", "fine"]}, "must map names to a run's cost"),
        ({"fidelities": {"fine": 1}}, "at least two levels"),
        ({"fidelities": {"coarse": 0, "fine": 1}}, "cost of 'coarse'"),
        ({"fidelities": {"fine": 9, "coarse": 1}}, "'coarse', is the true one"),
        ({"fidelities": {"a": 1, "b": 1}}, "must cost more than 'a'"),
        ({"space": {"fidelity": rb.Real(0, 1)}}, "'fidelity' is used twice"),
        ({"formulas": {"value": "gain * fidelity"}}, "'fidelity' is used twice"),
        ({"strategy": "scenario-ucb", "risk": rb.WorstCase()}, "cannot take strategy='scenario"),
        ({"constraints": [rb.Limit("heat", upper=1, safe=True)]}, "cannot take a Limit with safe"),
    ],
)
def test_levels_that_cannot_work_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study_of(**{"fidelities": LEVELS} | changes)


def test_only_a_level_of_the_study_may_be_asked():
    with pytest.raises(ValueError, match=r"fidelity .*'corse'"):
        study_of(fidelities=LEVELS).ask(fidelity="corse")
    with pytest.raises(ValueError, match="has no fidelities"):
        study_of().ask(fidelity="fine")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"all_scenarios": True}, "all_scenarios"),
        ({"strategy": "scenario-ucb"}, "strategy='scenario-ucb'"),
        ({"risk": 0.5 * rb.Mean() + 0.5 * rb.WorstCase()}, "WorstCase"),
        ({"noise_sd": 0}, "noise_sd"),
    ],
)
def test_a_study_of_repeats_refuses_what_has_no_meaning_for_it(changes, named):
    with pytest.raises(ValueError, match=f"scatter between repeats.* cannot take {named}"):
        study_of(None, **changes)
