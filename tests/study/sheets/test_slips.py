"""Slips in a table of results are refused or pointed out, and every remedy offered works."""

import ast
import re
import warnings

import numpy as np
import pytest

import riskbo as rb

SOILS = {"site": ["NA", "lot 1", "lot 2"], "soil": ["clay", "sand", "clay"], "w": [0.0, 0.5, 1.0]}
PLAN = "trial,status,x,site,soil,w,value,error\n"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def planned(*constraints):
    """Trials 0 and 1 are pending, at x = 0.25 in the site NA."""
    study = rb.Study(
        {"x": rb.Real(0, 100)},
        rb.Environment.from_table(SOILS),
        risk=rb.Mean(),
        direction="maximize",
        strategy="random",
        constraints=constraints,
    )
    for row in (0, 1):
        [trial] = study.ask(scenarios=[row], fixed={"x": 0.25})
        study.add({"trial": [trial.id], "site": ["NA"]})
    return study


def results(study):
    return study.to_frame().dropna(subset="value")[["trial", "x", "value"]].values.tolist()


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    ("name", "header"),
    [
        *[("x", header) for header in ("x (mm)", "X [mm]", "x_mm", "actual x", "xActual")],
        *[("trial", header) for header in ("Trial #", "trial_id", "Trial No.", "Trail", "trials")],
        *[("soil", "soil type"), ("soil", "siol"), ("status", "Status (ok/failed)")],
    ],
)
def test_a_column_under_a_new_name_is_not_ignored(save, name, header):
    study = planned()
    path = save(PLAN.replace(name, header) + "0,pending,0.75,NA,clay,0.0,7.5,\n")
    with pytest.raises(ValueError, match=re.escape(f"no column {name!r}, but has {header!r}")):
        study.add(path)
    study.add(path, rename={header: name})
    assert results(study) == [[0, 0.75, 7.5]]


def test_a_plans_ids_are_known_under_any_name(save):
    with pytest.raises(ValueError, match="no column 'trial', but 'Run' has the ids"):
        planned().add(save(PLAN.replace("trial", "Run") + "1,pending,0.25,NA,clay,0.0,7.5,\n"))


def test_a_logbooks_own_columns_are_still_ignored(save):
    study = planned()
    study.add(save("run,trial date,x,site,value,std error,max,error\n1,May,50,NA,7.5,1,2,0.3\n"))
    assert results(study) == [[2, 50, 7.5]]


def past(soil):
    return {"x": [1], "soil": [soil], "w": [0.25], "value": [2]}


@pytest.mark.parametrize("soil", ["clay.", "Clay. "])
def test_a_category_with_a_full_stop_is_refused(soil):
    with pytest.raises(ValueError, match="nearly the category 'clay'"):
        planned().add(past(soil))


@pytest.mark.parametrize(("soil", "meant"), [("caly", "clay"), ("snd", "sand"), ("sandy", "sand")])
def test_a_near_miss_of_a_category_warns(soil, meant):
    study = planned()
    with pytest.warns(UserWarning, match=f"'{soil}'.*slip for '{meant}'") as said:
        study.add(past(soil))
    assert [warning.filename for warning in said] == [__file__]
    with pytest.warns(UserWarning, match=f"slip for '{meant}'"):
        study.tell(0, 1.0, scenario={"soil": soil})
    study.add({"trial": [2], "soil": [meant]})
    assert study.to_frame()["soil"].tolist()[2] == meant


def test_a_category_that_is_really_new_does_not_warn():
    study = planned()
    study.add(past("loam") | {"site": ["lot 3"]})
    study.add(past("sandy"), text=["soil"])
    study.add({name: 2 * cells for name, cells in past("").items()} | {"soil": ["é", "e\u0301"]})
    assert study.to_frame()["soil"].tolist()[2:] == ["loam", "sandy", "é", "é"]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        (PLAN + "0,pending,0.25,NA,clay,0.0,71,5\n", "71,5"),
        (PLAN + "0,pending,0.25,NA,clay,0.0,1,200.5\n", "1,200.5"),
        (PLAN + "0,failed,0.25,NA,clay,0.0,71,5\n", "71,5"),
        (PLAN.replace("\n", ",notes\n") + "0,pending,0.25,NA,clay,0.0,71,5,\n", "71,5"),
        ("trial,x,value,error\n0,55,5,71.5\n", "55,5"),
        ("trial,value,notes\n0,71,5\n1,64.5,cloudy\n", "71,5"),
        ("trial,value,dirt,error\n0,71,5,0.8\n", "71,5"),
        ("trial,value,dirt,error\n0,71,5,,\n1,64.5,0.5,\n", "71,5"),
    ],
)
def test_a_number_cut_at_its_comma_is_refused(save, text, number):
    study = planned(*[rb.Limit("dirt", upper=1)] * ("dirt" in text))
    with pytest.raises(ValueError, match=f"If {number} in row 2"):
        study.add(save(text))
    assert results(study) == []


def test_whole_numbers_side_by_side_are_two(save):
    study = planned(rb.Limit("dirt", upper=1))
    study.add(save("trial,x,value,dirt,error,shift\n0,55,71,5,,2\n1,20,failed,,137,1\n"))
    assert results(study) == [[0, 55, 71]]


@pytest.mark.parametrize(
    "masked", [np.ma.masked_values([-999.0], -999.0), np.ma.masked_values(-999, -999), np.ma.masked]
)
def test_a_masked_number_is_no_result(masked):
    study = planned()
    study.tell(0, masked)
    study.tell(1, np.ma.masked_values([3.0], -999.0))
    assert study.to_frame()["status"].tolist() == ["failed", "done"]
    with pytest.raises(ValueError, match=r"lacks \['x'\]"):
        study.tell(0, 1.0, design={"x": masked})


def test_masked_scenarios_are_refused():
    masked = np.ma.masked_values([1.0, 999.0], 999.0)
    for arguments in [masked], [[1, 2], masked]:
        with pytest.raises(ValueError, match="masked"):
            rb.Environment(*arguments)


def test_a_missing_value_is_no_result_and_a_lot_may_still_be_called_na(save):
    study = planned(rb.Limit("dirt", upper=1))
    rows = "0,1,NA,NA,0.5\n1,2,NA,5.5,NA\n,3,NA,NA,NA\n,4,NA,6.5,NA\n,5,NA,NA,0.5\n"
    for _ in range(2):
        study.add(save("trial,x,site,value,dirt\n" + rows), missing=["NA"])
    assert results(study) == [[1, 2, 5.5], [2, 4, 6.5]]
    assert study.to_frame()["dirt"].dropna().to_dict() == {0: 0.5, 3: 0.5}
    assert set(study.to_frame()["site"]) == {"NA"}


def offered(message):
    """Each `option=value` in a message, as keyword arguments."""
    value = r"'[^']*'|\[.*?\]|\{.*?\}|\d+"
    for name, text in re.findall(rf"\b(\w+)=({value})", message):
        needs_features = f"{text} and a features=" in message
        yield {name: ast.literal_eval(text)} | ({"features": []} if needs_features else {})


READERS = {
    "add": lambda path, **options: planned().add(path, **options),
    "limited": lambda path, **options: planned(rb.Limit("dirt", upper=1)).add(path, **options),
    "scenarios": rb.Environment.from_table,
    "chosen": lambda path, **options: rb.Environment.from_table(path, features=["a"], **options),
    "weighted": lambda path, **options: rb.Environment.from_table(path, weights="a", **options),
    "options": lambda path, **options: rb.Choice.from_table(path, label="b", **options),
}
GAPS = "a,b\n1.5,p\nNA,q\n2.5,r\nNA,s\n"


@pytest.mark.parametrize(
    ("reader", "text", "names"),
    [
        ("add", "x,site,value\n1,NA,NA\n2,NA,3.5\n3,NA,NA\n", "skip_rows missing"),
        ("add", "x,site,value\n1,NA,\n2,NA,3.5\n3,NA,\n", "skip_rows"),
        ("add", "x,site,value\nNA,lot 1,2.5\n2,lot 1,3.5\n", "skip_rows"),
        ("add", "x,soil,w,value\n1,clay,NA,2.5\n", "skip_rows"),
        ("add", "trial,x,w,value\n0,NA,0,2.5\n", "skip_rows missing"),
        ("add", "trial,value\n0,-\n1,2.5\n", "skip_rows missing"),
        ("add", "x,soil,w,value\n1,clay.,0.25,2.5\n", "text"),
        ("add", "trial,x (mm),value\n0,1,2.5\n", "rename rename"),
        ("add", "Run,x,site,value\n0,0.25,NA,2.5\n", "rename rename"),
        ("add", "trial,value,error\n0,71,5\n", "decimal"),
        ("add", "trial,value,error\n0,71,5,\n", "decimal"),
        ("add", 'trial,x,value\n0,0.5,"1,200"\n', "decimal"),
        ("add", "trial;value\n0;1.200\n", "decimal decimal"),
        ("add", "trial,value,value\n0,1.5,2.5\n", "rename rename"),
        ("limited", "x,site,value,dirt\n1,NA,2.5,NA\n", "skip_rows missing"),
        ("limited", "trial,value,dirt\n0,NA,0.5\n", "skip_rows missing"),
        *[(reader, GAPS, "skip_rows missing text") for reader in ("scenarios", "options")],
        ("chosen", GAPS, "skip_rows text"),
        ("weighted", GAPS, "skip_rows"),
        ("chosen", "a,b\n1,NA\n2,3.5\n3,4.5\n", "skip_rows missing text"),
        ("scenarios", "a,b\n1,p\n,q\n2,r\n,s\n", "skip_rows"),
        ("scenarios", "a,b\n1 kg,1\n2 kg,2\n", "text"),
        ("scenarios", "a,b\n1,Wet\n2,wet\n3,wet\n", "text"),
        ("scenarios", "a,b\n1,p\n2,q\n3,Total\n", "skip_rows skip_rows"),
        ("scenarios", ",A,B\n1.5,2,3\n", "rename rename"),
        ("scenarios", "1,2\n3,4\n", "header_row"),
        ("scenarios", "a,b\n1,2,5\n3,4\n", ""),
        ("options", "a,b\n1,p\n2,\n3,q\n", "skip_rows"),
    ],
)
def test_every_option_that_an_error_offers_works(save, reader, text, names):
    warnings.filterwarnings("ignore", "The result in .* has no id")  # once the ids are left out
    with pytest.raises(ValueError, match="table.csv") as refusal:
        READERS[reader](save(text))
    remedies = list(offered(str(refusal.value)))
    assert [next(iter(options)) for options in remedies] == names.split()
    for options in remedies:
        READERS[reader](save(text), **options)


@pytest.mark.parametrize(
    ("text", "said", "stored"),
    [
        (PLAN + "0,pending,0.25,NA,clay,0.0,,71.5", "stays pending.*71.5.* 'error'", []),
        (PLAN + "0,FAIL,0.25,NA,clay,0.0,,", "stays pending.*'FAIL' in column 'status'", []),
        ("trial,value,\n0,,71.5", "stays pending.*'71.5' in column C", []),
        ("trial,value,yield\n0,,71.5\n1,,64", "pass value='yield'", []),
        ("trial,,value\n0,9,2.5", "column B has no name.*{'B': 'x'}", [[0, 0.25, 2.5]]),
        ("trial,x,value\n0,550,2.5", "550 in row 2.* outside the bounds", [[0, 550, 2.5]]),
        ("trial,site,value\n0,hill,2.5", "No scenario has {'site': 'hill'}", [[0, 0.25, 2.5]]),
        ("x,site,value\n0.25,NA,2.5", "has no id", [[2, 0.25, 2.5]]),
        (",x,site,value\n0,0.25,NA,2.5", "has no id", [[2, 0.25, 2.5]]),
        ("Run,status,x,site,value\n0,pending,0.3,NA,2.5", "has no id", [[2, 0.3, 2.5]]),
    ],
)
def test_what_a_table_may_have_meant_is_pointed_out(save, text, said, stored):
    study = planned()
    with pytest.warns(UserWarning, match=said):
        study.add(save(text))
    assert results(study) == stored


def test_results_in_a_column_of_their_own_are_taken_by_its_name(save):
    study = planned()
    study.add(save("trial,value,yield\n0,,71.5\n1,,64"), value="yield")
    assert results(study) == [[0, 0.25, 71.5], [1, 0.25, 64]]


def test_an_ordinary_week_raises_no_doubt(save):
    study = planned()
    rows = "0,pending,120,NA,2.5,12,7\n1,pending,0.25,NA,,13,\n,,0.25,NA,2.6,14,"
    study.add(save("trial,status,x,site,value,vial,\n" + rows))
    assert results(study) == [[0, 120, 2.5], [2, 0.25, 2.6]]


def test_a_decimal_comma_left_of_another_number_is_among_those_named(save):
    with pytest.raises(ValueError, match="71,5 in column 'value'"):
        planned(rb.Limit("fumes", upper=9)).add(save("trial,value,fumes,error\n0,71,5,2,\n1,6,3,"))


@pytest.mark.parametrize(
    ("known", "typed", "meant"),
    [
        ("clay,sand", "c1ay", "clay"),
        ("clay,sand", "s4nd", "sand"),
        ("clay,sand", "cl3ay", "clay"),
        ("wet,dry", "wat", "wet"),
        ("Pd,Ni", "N1", "Ni"),
        ("lot1,lot2,lot3", "1ot2", "lot2"),
        ("lot1,lot2,lot3", "lotl", "lot1"),
        ("supplierA,supplierB", "suplierA", "supplierA"),
        ("lot1,lot2,lot3", "lot4", None),
        ("lot1,lot2,lot3", "lot12", None),
        ("lot1,control", "lot2", None),
        ("lotA,lotB", "lotC", None),
        ("lot A,control", "lot B", None),
        ("A,B", "C", None),
        ("A,B", "AB", None),
        ("A01,A02", "B01", None),
        ("Pd,Ni", "Pt", None),
        ("clay,sand", "clay2", None),
    ],
)
def test_one_wrong_character_warns_and_the_next_of_a_series_does_not(known, typed, meant, recwarn):
    soils = rb.Environment.from_table({"soil": known.split(",")}, features=["soil"])
    study = rb.Study({"x": rb.Real(0, 1)}, soils, risk=rb.Mean(), direction="maximize")
    study.add({"x": [0.5], "soil": [typed], "value": [1.0]})
    said = [str(warning.message) for warning in recwarn]
    assert [f"slip for {meant!r}" in text for text in said] == [True] * (meant is not None)
