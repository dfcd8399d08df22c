"""Stored samples of each feature, written once by the functions here. Never write them anew."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import lognorm, norm

import riskbo as rb
from riskbo.study import history_of
from tests.study.helpers import sql

LOTS = rb.Environment.from_table({"moisture": [1.0, 1.0, 2.0, 2.0], "load": [0.0, 1.0, 0.0, 1.0]})
AIM = {"direction": "maximize", "risk": rb.WorstCase(), "seed": 0}


def whole_runs(path):
    study = rb.Study({"heat": rb.Real(0, 9)}, LOTS, all_scenarios=True, storage=path, **AIM)
    runs = pd.concat(LOTS.to_frame().assign(heat=heat) for heat in (1.0, 2.0, 3.0))
    study.add(runs.assign(value=[*range(11), None]))
    study.add(runs.assign(value=range(100, 112)), related=True)
    return study


def conditions(path):
    space = {
        "dryer": rb.Choice(["air", "oven"]),
        "heat": rb.Integer(40, 80, step=10, when={"dryer": "oven"}),
        "trays": rb.Choice([1, 2, 4], ordered=True),
    }
    options = {"constraints": ["dryer == 'oven' or trays < 4"], "context": ["moisture"]}
    study = rb.Study(space, LOTS, storage=path, **AIM, **options)
    designs = {"dryer": ["air", "oven"] * 2, "heat": [None, 50, None, 70], "trays": [1, 2, 2, 4]}
    study.add(LOTS.to_frame().assign(**designs, value=[3, 1, 4, 2]))
    return study


def listed(path):
    rows = {"metal": ["Pd", "Pd", "Cu"], "loading": [1.0, 2.5, None]}
    study = rb.Study(rb.Space.from_table(rows), LOTS, storage=path, **AIM)
    study.add(LOTS.to_frame()[:3].assign(**rows, value=[3, 1, 4]))
    return study


def scored_runs(path):
    formulas = {"value": "gain - moisture", "cost": cost}
    study = rb.Study(
        {"heat": rb.Real(0, 9)}, LOTS, all_scenarios=True, formulas=formulas, storage=path, **AIM
    )
    runs = pd.concat(LOTS.to_frame().assign(heat=heat) for heat in (1.0, 2.0, 3.0))
    study.add(runs.assign(gain=[*range(11), None]))
    study.add({"trial": [0], "moisture": [2.0], "load": [1.0], "gain": [30]})
    study.optimize(lambda *_: None, 0, failure_value={"gain": -5}, progress=False)
    fresh = rb.Environment.from_table({"moisture": range(3, 33), "load": [0.5] * 30})
    study.validate(
        lambda _, rows: {"gain": 2 * rows["moisture"]},
        {"heat": 2.0},
        environment=fresh,
        progress=False,
    )
    return study


def cost(design):
    return 10 * design["heat"]


def related(path):
    space = {"heat": rb.Real(0, 9)}
    study = rb.Study(space, LOTS, formulas={"value": "gain - moisture"}, storage=path, **AIM)
    rows = LOTS.to_frame().assign(heat=[1.0, 2.0, 3.0, 4.0])
    study.add(rows.assign(gain=[3, 1, 4, 2]))
    study.add({"trial": [0], "gain": [5]})
    study.add(rows.assign(gain=[30, 10, 40, 20]), related=True)
    study.update(space=space | {"hours": rb.Real(1, 8)}, fill={"hours": 2})
    study.add(rows.assign(hours=3.0, gain=[-3, -1, -4, -2]), related=True)
    return study


def related_results(study):
    """Each table's designs, scenarios and measured values, in no order."""
    return [
        {(r.key, r.results.get("gain") or r.results["value"]) for r in table}
        for table in history_of(study).related
    ]


def stored(name, path):
    return shutil.copyfile(Path(__file__).with_name(f"{name}.db"), path)


@pytest.mark.filterwarnings("ignore:The runs .* have blanks")
@pytest.mark.parametrize("make", [whole_runs, conditions, listed, scored_runs, related])
def test_a_stored_sample_is_the_study_that_made_it_before_and_after_its_upgrade(path, make):
    stored(f"version2-{make.__name__}", path)
    fresh = make(None)
    written = sql(path, "SELECT id, created, changed, earlier IS NULL FROM trials")
    for version in (2, 3):
        study = rb.Study.load(path)
        assert sql(path, "PRAGMA user_version") == [(version,)]
        pd.testing.assert_frame_equal(study.to_frame(), fresh.to_frame())
        assert (study.space, study.constraints) == (fresh.space, fresh.constraints)
        assert history_of(study).settings.context == history_of(fresh).settings.context
        assert related_results(study) == related_results(fresh)
        study.drop(study.ask()[0])
    assert sql(path, "SELECT id, created, changed, earlier IS NULL FROM trials")[:-2] == written


def test_an_upgrade_keeps_the_rows_and_a_functions_values_and_drops_what_is_worked_out(path):
    study = rb.Study.load(stored("version2-scored_runs", path))
    study.drop(1)
    values = "SELECT name, row, value, imputed FROM outcomes WHERE trial = {} ORDER BY imputed, row"
    first = sql(path, values.format(0))
    assert [v for name, _, v, _ in first if name == "gain"] == [0, 1, 2, 30]
    assert {(name, v) for name, _, v, _ in first if name != "gain"} == {("cost", 10)}
    rows = [("gain", row, value, 0) for row, value in enumerate([8, 9, 10, None])]
    assert sql(path, values.format(2)) == [*rows, ("gain", None, -5, 1)]
    assert history_of(rb.Study.load(path)).records[0].earlier[0].results["gain"] == (0, 1, 2, 3)


def test_a_study_that_is_open_follows_anothers_upgrade(path):
    study, other = (rb.Study.load(path) for path in [stored("version2-related", path)] * 2)
    other.update(formulas={"value": "2 * gain"})
    study.add({"trial": [1], "gain": [7]})
    for found in (study, other, rb.Study.load(path)):
        assert found.to_frame()["value"].tolist() == [10, 14, 8, 4]
        assert "related=8" in repr(found)


LOADS = {"force": norm(5, 1), "strength": lognorm(0.1, scale=9)}


def usage(design, scenario):
    return {"value": -design["width"], "usage": scenario["force"] / scenario["strength"]}


def population_settings():
    return {
        "space": {"width": rb.Real(1, 2)},
        "environment": rb.Environment.from_distributions(
            LOADS, correlation={("force", "strength"): 0.5}
        ),
        "constraints": [rb.Limit("usage", upper=1, risk=rb.VaR(tail=1e-3))],
        "fidelities": {"coarse": 1, "fine": 60},
        "direction": "maximize",
    }


def population(path):
    study = rb.Study(**population_settings(), seed=0, storage=path)
    rows = study.environment.to_frame()[:12] * 1.01
    rows = rows.assign(width=[1.0, 1.5, 2.0] * 4, fidelity=["fine"] * 10 + ["coarse"] * 2)
    study.add(rows.assign(**usage(rows, rows)))
    study.validate(usage, {"width": 1.5}, runs=40, progress=False)
    [trial] = study.ask()
    study.tell(trial, {"value": -trial.design["width"]})


@pytest.mark.filterwarnings("ignore:The runs .* have blanks")
@pytest.mark.parametrize("make", [whole_runs, related])
def test_a_stored_sample_of_version_3_is_the_study_that_made_it(path, make):
    study, fresh = rb.Study.load(stored(f"version3-{make.__name__}", path)), make(None)
    pd.testing.assert_frame_equal(study.to_frame(), fresh.to_frame())
    assert related_results(study) == related_results(fresh) != []
    assert len(study.ask(2)) == 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stored_population_keeps_its_distributions_draws_levels_and_parts(path):
    before = stored("version3-population", path).read_bytes()
    study = rb.Study(**population_settings(), storage=path)
    assert path.read_bytes() == before  # so the file had just these settings
    frame = study.to_frame()
    assert frame["status"].tolist() == ["done"] * 52 + ["pending"]
    assert frame["fidelity"].tolist()[:52] == ["fine"] * 10 + ["coarse"] * 2 + ["fine"] * 40
    assert frame["value"].equals(-frame["width"])
    assert frame["usage"][:52].equals((frame["force"] / frame["strength"])[:52])
    assert frame["draw_weight"].count() == 40
    assert frame["draw_weight"].nunique() > 1
    study.tell(52, {"usage": 0.5})
    assert study.to_frame()["status"][52] == "done"
