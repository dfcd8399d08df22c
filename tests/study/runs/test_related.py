"""Results from a similar problem, on another scale."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import riskbo as rb
from riskbo import plots
from tests.study.helpers import sql

LOADS = np.array([0.0, 0.5, 1.0])
SPACE = {"x": rb.Real(0, 1)}


def new_study(storage=None, **changes):
    settings = {
        "space": SPACE,
        "environment": rb.Environment.from_table({"load": LOADS}),
        "risk": rb.WorstCase(),
        "direction": "maximize",
        "seed": 0,
    }
    return rb.Study(**settings | changes, storage=storage)


def wavy(design, scenario):
    return np.sin(17 * design["x"]) + 2 * design["x"] * (1.1 - design["x"]) - scenario["load"] / 2


def table_of(function, count=45):
    table = pd.DataFrame({"x": np.linspace(0, 1, count), "load": np.resize(LOADS, count)})
    return table.assign(value=function(table, table), trial=range(count))


FEW = table_of(wavy)[2::6].drop(columns="trial")  # too few for its waves
LAST_YEAR = table_of(lambda design, scenario: 100 + 30 * wavy(design, scenario))


def errors(study):
    found = {x: study.assess({"x": x}) for x in (0.1, 0.25, 0.4, 0.65, 0.8)}
    truths = {x: wavy({"x": x}, {"load": 1}) for x in found}
    held = all(one.interval[0] <= truths[x] <= one.interval[1] for x, one in found.items())
    return max(abs(one.value - truths[x]) for x, one in found.items()), held


@pytest.mark.parametrize("sign", [1, -1])
def test_offset_scale_and_sign_are_learnt(sign):
    study = new_study()
    study.add(FEW)
    assert errors(study)[0] > 0.5
    study.add(LAST_YEAR.assign(value=sign * LAST_YEAR["value"]), related=True)
    error, held = errors(study)
    assert error < 0.1
    assert held


def test_unrelated_results_leave_the_answer_as_it_was():
    study = new_study()
    study.optimize(wavy, 16, batch_size=4, progress=False)
    cold = study.recommend()
    study.add(table_of(lambda d, s: np.cos(7 * d["x"] + 4 * s["load"])), related=True)
    warm = study.recommend()
    assert warm.design["x"] == pytest.approx(cold.design["x"], abs=0.01)
    assert warm.value == pytest.approx(cold.value, abs=0.02)


def test_they_are_no_trials_and_give_no_answer_by_themselves(tmp_path):
    study = new_study(constraints=[rb.Limit("stress", upper=5)])
    study.add(LAST_YEAR.assign(stress=LAST_YEAR["x"]), related=True)
    assert study.to_frame().empty
    with pytest.raises(ValueError, match="no results"):
        study.recommend()
    study.optimize(lambda d, s: {"value": wavy(d, s), "stress": 9 + d["x"]}, 8, progress=False)
    assert study.to_frame()["trial"].tolist() == list(range(8))
    assert not study.recommend().feasible
    assert "of 8" in str(
        plots.leave_one_out(study, ax=Figure().subplots()).figure.findobj(
            lambda a: hasattr(a, "get_text")
        )
    )
    study.report(tmp_path / "report.html")
    assert "8 results, 45 related results" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson"])
def test_a_reopened_study_asks_the_same_and_looking_changes_nothing(tmp_path, strategy):
    path, asked = tmp_path / "s.db", []
    for storage in (None, path):
        study = new_study(storage, strategy=strategy)
        study.add(FEW)
        study.add(LAST_YEAR, related=True)
        study.ask()
        if storage:
            study = rb.Study.load(path)
            study.recommend()
        asked.append([trial.design for trial in study.ask(2)])
    assert asked[0] == asked[1]
    assert sql(path, "SELECT count(*) FROM trials") == [(len(FEW) + 3,)]


def test_a_table_is_taken_once_from_a_file_or_a_study(tmp_path):
    old, study = new_study(), new_study(tmp_path / "s.db")
    old.add(LAST_YEAR.drop(columns="trial")[:30])
    old.ask()
    old.export(tmp_path / "old.csv")
    for source in (old, tmp_path / "old.csv", old.to_frame()[:10]):
        study.add(source, related=True)
        assert "related=30" in repr(study)
    study.add(LAST_YEAR, related=True)
    assert "related=45" in repr(study)
    study.add(LAST_YEAR.assign(value=-LAST_YEAR["value"]), related=True)
    assert "related=90" in repr(rb.Study.load(tmp_path / "s.db"))
    study.add(FEW)
    assert errors(study)[0] < 0.1


def test_they_follow_an_update_and_work_with_formulas_tolerances_and_a_context():
    study = new_study(context=["load"])
    study.add(FEW.assign(gain=FEW["value"]))
    study.add(LAST_YEAR.assign(gain=LAST_YEAR["value"]), related=True)
    study.update(space={"x": rb.Real(0, 1, tolerance=0.001), "y": rb.Real(0, 1)}, fill={"y": 0.5})
    found = study.assess({"x": 0.25, "y": 0.5}, context={"load": 0.5})
    assert found.value == pytest.approx(wavy({"x": 0.25}, {"load": 0.5}), abs=0.1)
    assert study.ask(context={"load": 0.2})[0].scenario == {"load": 0.2}

    study = new_study(formulas={"value": "gain + 1"})
    study.add(FEW.rename(columns={"value": "gain"}))
    study.add(LAST_YEAR.rename(columns={"value": "gain"}), related=True)
    assert study.assess({"x": 0.25}).value == pytest.approx(
        wavy({"x": 0.25}, {"load": 1}) + 1, abs=0.2
    )


def test_whole_runs_take_them_too():
    def runs(designs):
        table = pd.DataFrame({"x": designs.repeat(3), "load": np.tile(LOADS, len(designs))})
        return table.assign(value=wavy(table, table))

    study, old = new_study(all_scenarios=True), runs(np.linspace(0, 1, 30))
    study.add(runs(FEW["x"].to_numpy()))
    study.add(old.assign(value=5 + 2 * old["value"]), related=True)
    assert errors(study)[0] < 0.1
    assert study.predict({"x": 0.25})["load"].tolist() == LOADS.tolist()
    assert len(study.ask(2)) == 2


def test_every_row_that_is_added_is_kept(path):
    study, large = new_study(path), table_of(wavy, 400)
    study.add(large, related=True)
    small = pd.concat([large[:4], large[4:6].assign(x=0.123), large[6:8].assign(value=9.0)])
    for _ in range(2):
        study.add(small, related=True)
        assert "related=404" in repr(study)
    counts = "SELECT related_table, count(*) FROM related GROUP BY related_table"
    assert sql(path, counts) == [(0, 404)]
    assert sql(path, "SELECT count(*) FROM related_outcomes WHERE value = 9") == [(2,)]


def test_the_whole_table_given_again_corrects_a_value(path):
    study = new_study(path)
    study.add(LAST_YEAR.assign(value=[1e4, *LAST_YEAR["value"][1:]]), related=True)
    study.add(LAST_YEAR, related=True)
    stored = sql(path, "SELECT value FROM related_outcomes ORDER BY trial DESC")
    assert [value for (value,) in stored] == LAST_YEAR["value"].tolist()
    [(earlier,)] = sql(path, "SELECT earlier FROM related WHERE earlier IS NOT NULL")
    assert '"value": 10000.0' in earlier


def test_the_same_trials_with_many_other_values_are_another_table(path):
    study, passes = new_study(path), LAST_YEAR.assign(value=[1] * 45)
    for table in [passes, passes.assign(value=[0] * 10 + [1] * 35)] * 2:
        study.add(table, related=True)
    assert sql(path, "SELECT count(*) FROM related GROUP BY related_table") == [(45,), (45,)]


@pytest.mark.parametrize("late", [False, True])
def test_they_take_a_fill_before_the_study_has_results(path, late):
    study, space = new_study(path), SPACE | {"y": rb.Real(0, 1)}
    study.add(LAST_YEAR, related=True)
    if late:
        with pytest.warns(UserWarning, match="leaves out 45 related results.*fill="):
            study.update(space=space)
    study.update(space=space, fill={"y": 0.5})
    study = rb.Study.load(path)
    study.add(FEW.assign(y=0.5))
    found = study.assess({"x": 0.25, "y": 0.5})
    assert found.value == pytest.approx(wavy({"x": 0.25}, {"load": 1}), abs=0.1)


def test_related_runs_keep_their_scenarios_in_order():
    study = new_study(all_scenarios=True)
    study.add({"x": [0.5] * 3, "load": LOADS, "value": [1, 2, 3]}, related=True)
    with pytest.raises(ValueError, match="only their weights"):
        study.update(environment=rb.Environment.from_table({"load": LOADS[::-1]}))


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="related=True"):
        new_study().add(new_study())
    with pytest.raises(ValueError, match="no finished result"):
        new_study().add(LAST_YEAR.assign(value=np.nan), related=True)
    with pytest.raises(ValueError, match="'x'"):
        new_study().add(LAST_YEAR.drop(columns="x"), related=True)
    with pytest.raises(ValueError, match="scenario-ucb"):
        new_study(strategy="scenario-ucb").add(LAST_YEAR, related=True)
    study = new_study(space=SPACE | {"salt": rb.Choice(["Pd", "Ni"])})
    with pytest.warns(UserWarning, match="15 rows at options"):
        study.add(LAST_YEAR.assign(salt=["Pd", "Ni", "Copper"] * 15), related=True)
