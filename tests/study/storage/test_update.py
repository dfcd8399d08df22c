import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import riskbo as rb
from tests.study.helpers import (
    LOTS,
    PURITY,
    SPACE,
    new_study,
    rows_of,
    run,
    simulate,
    sql,
    statuses,
)

PRESSURE = SPACE | {"pressure": rb.Real(1, 5)}
DESIGN = {"heat": 50, "stirs": 1, "salt": None}


def lots(*rows, **columns):
    table = {name: [cells[row] for row in rows] for name, cells in LOTS.items()} | columns
    return rb.Environment.from_table(table, weights="share" if "share" in columns else None)


@pytest.fixture(params=["file", "memory"])
def study(request, path):
    study = new_study(path if request.param == "file" else None)
    run(study)
    return study


def modelled(study):
    history = study._ledger.read()
    return [record.id for record in history.records if history.settings.can_model(record)]


def test_an_updated_study_believes_what_a_new_one_with_its_results_would(path):
    study = new_study(path, strategy="ucb")
    run(study, budget=9)
    changes = {
        "space": {"salt": rb.Choice(["Cu", None, "Ni", "Pd"]), "heat": rb.Real(40, 120)}
        | {"stirs": rb.Real(1, 9), "pressure": rb.Real(1, 5)},
        "environment": lots(3, 1, 0, share=[1, 2, 3]),
        "risk": rb.Mean(),
    }
    study.update(**changes, fill={"pressure": 2})
    twin = new_study(**changes, strategy="ucb")
    twin.add(study.to_frame().drop(columns="trial"))
    design = DESIGN | {"pressure": 2}
    assert study.assess(design) == rb.Study.load(path).assess(design) == twin.assess(design)


def test_results_pending_trials_and_ids_stay(study):
    [trial] = study.ask()
    study.drop(2)
    before = rows_of(study)
    study.update(space=PRESSURE, fill={"pressure": 1})
    assert rows_of(study) == [row | {"pressure": 1.0} for row in before]
    study.tell(trial, 3.0)
    [later] = study.ask()
    assert (later.id, list(later.design)) == (9, list(PRESSURE))
    assert (study.risk, study.strategy, study.constraints) == (rb.CVaR(tail=0.5), "random", ())


def test_scenarios_are_followed_by_their_cells(study):
    before = [row["lot"] for row in rows_of(study)]
    study.update(environment=lots(3, 0, 1, share=[2, 1, 1]))
    records = study._ledger.read().records
    assert [r.scenario["lot"] for r in records] == before
    assert [r.row for r in records] == [{"007": 0, "A": 1, "B": 2}.get(lot) for lot in before]
    assert modelled(study) == list(range(8))


def test_a_new_feature_comes_from_the_table_or_from_fill(study):
    gone = [row["trial"] for row in rows_of(study) if row["lot"] == "NA"]
    with pytest.warns(UserWarning, match=rf"trials \[{gone[0]}.* lack a feature"):
        study.update(environment=lots(0, 1, 3, size=[7, 8, 9]))
    sizes = {row["lot"]: row["size"] for row in rows_of(study)}
    assert sizes == {"A": 7, "B": 8, "007": 9, "NA": None}
    assert set(modelled(study)) == set(range(8)) - set(gone)
    study.add({"trial": gone, "size": [5] * len(gone)})
    assert modelled(study) == list(range(8))
    study.update(environment=lots(0, 0, 1, size=[7, 7, 8], site=[1, 2, 2]), fill={"site": 1})
    assert {(row["lot"], row["site"]) for row in rows_of(study)} == {(n, 1) for n in LOTS["lot"]}


def test_a_retired_option_stays_in_tables_and_can_come_back(study, plan):
    [trial] = study.ask(fixed={"salt": "Ni"})
    study.export(plan)
    before = rows_of(study)
    with (
        pytest.warns(UserWarning, match=r"pending trials \[8\] are outside"),
        pytest.warns(UserWarning, match=r"no longer has the options \['Ni'\]"),
    ):
        study.update(space=SPACE | {"salt": rb.Choice([None, "Pd"])})
    assert rows_of(study) == before
    assert modelled(study) == [row["trial"] for row in before if row["salt"] != "Ni"]
    study.add(plan)
    study.export(plan)
    assert rows_of(study) == before
    assert study.recommend().design["salt"] != "Ni"
    assert all(later.design["salt"] != "Ni" for later in study.ask(6))
    study.tell(trial, 1.0, design={"heat": 30})
    study.update(space=SPACE)
    assert modelled(study) == list(range(15))


def test_a_retired_variable_stays_in_tables_and_can_come_back(study, plan):
    before = rows_of(study)
    with pytest.warns(UserWarning, match="differ in the retired 'stirs'"):
        study.update(space={name: SPACE[name] for name in ("heat", "salt")})
    study.tell(study.ask()[0], 1.0)
    study.export(plan)
    study.add(plan)
    study.export(plan)
    assert rows_of(study)[:8] == before
    assert list(study.recommend().design) == ["heat", "salt"]
    study.update(space=SPACE, fill={"stirs": 8})
    assert [row["stirs"] for row in rows_of(study)] == [*(row["stirs"] for row in before), 8]


@pytest.mark.parametrize(
    "constraint", [rb.LinearConstraint({"heat": 1}, upper=50), rb.Forbid({"salt": "Ni"})]
)
def test_a_pending_trial_that_breaks_a_new_constraint_is_named(study, constraint):
    study.ask(fixed={"heat": 30, "salt": "Pd"}), study.ask(fixed={"heat": 80, "salt": "Ni"})
    with pytest.warns(UserWarning, match=r"pending trials \[9\] are outside"):
        study.update(constraints=[constraint])


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"space": PRESSURE}, "no value for 'pressure'.*fill="),
        ({"space": PRESSURE, "fill": {"presure": 1}}, "fill names 'presure'"),
        ({"space": PRESSURE, "fill": {"pressure": "low"}}, r"fill\['pressure'\] must be a number"),
        ({"space": SPACE | {"heat": rb.Integer(20, 90)}}, "trial 0, its 'heat' must be a whole"),
        ({"space": SPACE | {"salt": rb.Real(0, 1)}}, "its 'salt' must be a number"),
        ({"space": SPACE | {"hours": rb.Real(0, 1)}, "fill": {"hours": 1}}, "that of an output"),
        ({"space": SPACE | {"lot": rb.Real(0, 1)}}, "'lot' is used twice"),
        ({"constraints": [rb.LinearConstraint({"heat": 1}, upper=5)]}, "No design meets"),
        ({"environment": LOTS}, "must be of type Environment"),
        ({"risk": "cvar"}, "risk must be"),
    ],
)
def test_a_change_that_cannot_be_made_changes_nothing(path, change, match):
    study = new_study(path)
    run(study, lambda *trial: {"value": simulate(*trial), "hours": 2}, 3)
    before, contents = rows_of(study), path.read_bytes()
    with pytest.raises((TypeError, ValueError), match=match):
        study.update(**change)
    assert (rows_of(study), study.space, path.read_bytes()) == (before, SPACE, contents)


def test_a_strategy_keeps_the_risk_that_it_needs():
    with pytest.raises(ValueError, match="cannot optimise"):
        new_study(strategy="scenario-ucb", risk=rb.WorstCase()).update(risk=rb.Mean())


def test_the_file_keeps_the_earlier_settings_and_only_real_changes(path):
    study = new_study(path, constraints=[PURITY], noise_sd=0)
    study.update(space=SPACE, environment=lots(0, 1, 2, 3), risk=rb.Mean())
    study.update(risk=rb.Mean())
    study.update(constraints=[])
    kept = [
        (name, json.loads(text)) for name, text in sql(path, "SELECT setting, json FROM replaced")
    ]
    assert [name for name, _ in kept] == ["risk", "constraints"]
    assert (kept[0][1], kept[1][1][0]["name"]) == ({"kind": "CVaR", "tail": 0.5}, "impurity")


def test_another_copy_sees_the_update(path):
    study, other = new_study(path), rb.Study.load(path)
    [trial] = other.ask()
    study.update(space=PRESSURE, constraints=[PURITY], fill={"pressure": 1})
    with pytest.raises(ValueError, match="lacks 'impurity'"):
        other.tell(trial, 1.0)
    assert "pressure" in other.ask()[0].design
    study.update(risk=rb.Mean())
    assert other.risk == rb.Mean()


@pytest.mark.parametrize("threads", [0, 2])
def test_a_run_stores_what_is_under_way_and_stops(path, threads):
    study, together = new_study(path), threading.Barrier(max(threads, 1))

    def meddle(*trial):
        if together.wait(60) == 0:
            changes = {"space": PRESSURE, "environment": lots(3, 2, 1, 0)}
            rb.Study.load(path).update(**changes, fill={"pressure": 1})
        together.wait(60)
        return simulate(*trial)

    with ThreadPoolExecutor(2) as pool, pytest.raises(RuntimeError, match="was updated"):
        run(study, meddle, executor=pool if threads else None, batch_size=2)
    assert statuses(study) == ["done", "done" if threads else "pending"]
    for record in rb.Study.load(path)._ledger.read().records:
        assert record.design["pressure"] == 1
        assert record.scenario == study.environment.scenario(record.row)


@pytest.mark.parametrize(
    "change",
    [
        {"space": PRESSURE, "fill": {"pressure": 1}},
        {"environment": lots(3, 1)},
        {"constraints": [rb.LinearConstraint({"heat": 1}, upper=50)]},
        {"risk": rb.Mean()},
    ],
)
def test_reopening_with_the_old_settings_warns_that_it_undoes_the_update(path, change):
    study = new_study(path)
    run(study, budget=4)
    study.update(**change)
    updated = study._ledger.read().records
    new_study(path, **{name: value for name, value in change.items() if name != "fill"})
    with pytest.warns(UserWarning, match=f"undo an update of the {next(iter(change))}"):
        again = new_study(path, constraints=[])
    for found in (again, study):
        assert (found.space, len(found.environment)) == (SPACE, 4)
        assert (found.constraints, found.risk) == ((), rb.CVaR(tail=0.5))
    again.update(**change)
    assert again._ledger.read().records == updated


def test_categories_that_an_update_removes_stay_apart_in_the_model():
    def sites(names):
        return rb.Environment.from_table({"site": list(names)}, features=["site"])

    level = {"a": 0, "b": 1, "c": 10, "d": -10}
    study = new_study(space={"x": rb.Real(0, 1)}, environment=sites("abcd"))
    run(study, lambda design, scenario: design["x"] + level[scenario["site"]], 20)
    study.update(environment=sites("ab"))
    found = study.predict({"x": 0.5}, environment=sites("dc"))["mean"]
    assert found.tolist() == pytest.approx([-9.5, 10.5], abs=0.5)
