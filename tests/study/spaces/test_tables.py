import numpy as np
import pandas as pd
import pytest

import riskbo as rb
from tests.study.spaces.cases import PUMPS, ROWS, asked, distinct, study_of, tried, waste

SPACE = rb.Space.from_table(PUMPS)


def test_each_row_is_asked_as_it_stands_and_no_other():
    designs = asked(study_of(SPACE), 21)
    assert distinct(designs) == distinct(ROWS)
    assert {type(design["stages"]) for design in designs if "stages" in design} == {int}


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson", "scenario-ucb"])
def test_every_strategy_keeps_to_the_rows(strategy):
    study = study_of(SPACE, strategy=strategy)
    study.optimize(waste, 18, batch_size=3, progress=False)
    assert distinct(tried(study)) <= distinct(ROWS)
    assert study.recommend().design in ROWS


def test_the_best_of_a_long_list_is_found():
    table = pd.DataFrame(np.random.default_rng(0).random((20_000, 3)), columns=list("xyz"))
    table["name"] = [f"part {number}" for number in table.index]
    study = study_of(rb.Space.from_table(table), strategy="auto")

    def miss(design, scenario):
        return sum((design[name] - 0.3) ** 2 for name in "xyz") + scenario["shift"]

    study.optimize(miss, 30, progress=False)
    best = study.recommend().design
    designs = [best, *tried(study)]
    assert all(design == dict(table.loc[int(design["name"][5:])]) for design in designs)
    assert (miss(table, {"shift": 0}) < miss(best, {"shift": 0})).mean() < 0.005


def test_a_table_joins_other_variables_tables_and_constraints():
    pipes = rb.Space.from_table({"bore": [25, 40], "steel": [True, False]})
    shares = dict.fromkeys("ab", rb.Real(0, 1))
    space = SPACE | pipes | shares | {"trim": rb.Real(0, 1, when={"maker": "Bo"})}
    rules = [rb.LinearConstraint({"a": 1, "b": 1}, lower=1, upper=1), "kw * bore <= 60"]
    study = study_of(space, strategy="auto", constraints=rules)
    study.optimize(lambda d, fold: waste(d, fold) + (d["a"] - 0.2) ** 2, 16, progress=False)
    for design in [study.recommend().design, *tried(study)]:
        assert {name: cell for name, cell in design.items() if name in SPACE} in ROWS
        assert (design["bore"], design["steel"]) in [(25, True), (40, False)]
        assert design["kw"] * design["bore"] <= 60
        assert design["a"] + design["b"] == pytest.approx(1)
        assert ("trim" in design) == (design["maker"] == "Bo")


def test_fixed_values_and_rules_choose_among_the_rows():
    assert distinct(asked(study_of(SPACE), 6, fixed={"kw": 2.2})) == distinct([ROWS[4], ROWS[6]])
    study = study_of(SPACE, constraints=["kw <= 3 and stages > 2", rb.Forbid({"kw": 2.2})])
    assert distinct(asked(study, 6)) == distinct(ROWS[2:4])
    with pytest.raises(ValueError, match="No row of the table"):
        study.ask(1, fixed={"maker": "Cy", "kw": 3})


def test_a_file_keeps_the_table_in_any_order(tmp_path):
    PUMPS[::-1].to_csv(tmp_path / "pumps.csv", index=False)
    study_of(SPACE, storage=tmp_path / "s.db").ask(3)
    again = study_of(rb.Space.from_table(tmp_path / "pumps.csv"), storage=tmp_path / "s.db")
    assert again.space == rb.Study.load(tmp_path / "s.db").space == SPACE
    assert asked(again, 4) == asked(study_of(SPACE), 7)[3:]
    with pytest.raises(ValueError, match="holds another study"):
        study_of(rb.Space.from_table(PUMPS[1:]), storage=tmp_path / "s.db")


def test_a_shorter_table_keeps_the_results_and_bars_the_row():
    study = study_of(SPACE, strategy="auto")
    study.optimize(waste, 21, progress=False)
    assert study.recommend().design == ROWS[4]
    study.update(space=rb.Space.from_table(PUMPS.drop(4)))
    assert distinct(tried(study)) == distinct(ROWS)
    assert study.recommend().design == ROWS[6]
    with pytest.raises(ValueError, match="has no row"):
        study.validate(waste, ROWS[4])


def test_a_sheet_has_the_rows_own_cells(tmp_path):
    study = study_of(SPACE)
    designs = asked(study, 7)
    study.export(tmp_path / "plan.csv")
    study.add(pd.read_csv(tmp_path / "plan.csv").assign(value=1.0))
    assert tried(study) == designs
    study.add(PUMPS.loc[[3]].assign(trial=designs.index(ROWS[0]), value=1.0))
    assert tried(study)[designs.index(ROWS[0])] == ROWS[3]
    with pytest.raises(ValueError, match=r"lacks \['kw'\]"):
        study.add(PUMPS.loc[[0]].assign(kw=None, fold="a", value=1.0))


def test_plots_importance_and_the_report_take_a_table(tmp_path):
    study = study_of(SPACE, strategy="auto")
    study.optimize(waste, 21, progress=False)
    assert study.importance().index[0] == "kw"
    assert list(rb.plots.landscape(study, "kw").lines[0].get_xdata()) == sorted(set(PUMPS["kw"]))
    study.report(path := tmp_path / "report.html")
    assert "from a list of 7 designs" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"a": range(100_001)}, {}, "100,001 designs"),
        ({"a": [1, 2], "b": [None, None]}, {}, "'b' is blank in every row"),
        ({"a": [1, np.inf]}, {}, "give a finite number"),
        (PUMPS, {"columns": ["power"]}, "'power'"),
    ],
)
def test_a_table_that_gives_no_designs_is_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        rb.Space.from_table(table, **options)


def test_a_related_study_keeps_its_rows_with_blanks():
    old, study = study_of(SPACE), study_of(SPACE, strategy="auto")
    old.optimize(waste, 7, progress=False)
    study.add(old, related=True)
    assert "related=7" in repr(study)
