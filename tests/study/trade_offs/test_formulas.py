import math

import pytest

import riskbo as rb
from tests.study.trade_offs.cases import COST, SAG, beam, cost, run, simulate

CAP = rb.Limit("cost", upper=3)


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson", "random"])
def test_no_trial_breaks_a_limit_on_one(strategy):
    study = run(beam(objectives=[SAG], constraints=[CAP], strategy=strategy), 12, batch_size=3)
    table = study.to_frame()
    assert table["cost"].tolist() == (table["depth"] * table["width"]).tolist()
    assert table["cost"].max() <= 3


def test_a_search_slides_along_the_limit():
    """On the unit circle, x + 2y is highest at (1, 2) / √5."""
    study = beam(
        space={"x": rb.Real(0, 1), "y": rb.Real(0, 1)},
        objectives=None,
        direction="maximize",
        formulas={"radius": lambda design: math.hypot(*design.values())},
        constraints=[rb.Limit("radius", upper=1)],
    )
    best = run(study, 15, lambda d, s: d["x"] + 2 * d["y"] + s["load"] / 100).recommend()
    assert 0.999 < best.outcomes["radius"].value <= 1
    assert best.design == pytest.approx({"x": 5**-0.5, "y": 2 * 5**-0.5}, abs=0.02)


@pytest.mark.parametrize("strategy", ["auto", "thompson"])
def test_the_only_objective_may_be_one(strategy):
    limit = rb.Limit("sag", upper=0.5, risk=rb.WorstCase())
    study = beam(objectives=[COST], constraints=[limit], strategy=strategy)
    best = run(study, 18, batch_size=2).recommend()
    assert best.feasible
    assert 4 <= best.value < 4.5
    assert best.interval == (best.value,) * 2


def test_it_is_given_only_designs_that_exist_and_may_fail_at_forbidden_ones():
    prices = {("oak", 1): 3, ("oak", 2): 5, ("oak", 3): 7, ("ash", 1): 2, ("ash", 2): 4}

    def price(design):
        assert 1 <= design["width"] <= 3
        assert 1 <= design["depth"] <= 2
        return prices[design["wood"], design["plies"]] * design["width"]

    space = {"depth": rb.Real(1, 2, log=True), "width": rb.Real(1, 3)}
    space |= {"wood": rb.Choice(["oak", "ash"]), "plies": rb.Integer(1, 3)}
    rules = [rb.Forbid({"wood": "ash", "plies": 3}), rb.Limit("cost", upper=9)]
    study = run(beam(space=space, formulas={"cost": price}, constraints=rules), 11)
    assert all(price(one.design) <= 9 for one in study.frontier(size=3))
    forbidden = {"depth": 1, "width": 1, "wood": "ash", "plies": 3}
    with pytest.raises(ValueError, match="Forbid.* rules out the design"):
        study.validate(simulate, forbidden)


@pytest.mark.parametrize(
    ("formula", "what"),
    [
        (lambda d: 1 / 0, "raised ZeroDivisionError"),
        (lambda d: math.nan, "gave nan"),
        (str, "gave "),
    ],
)
def test_one_that_fails_is_named_with_the_design_before_any_run(formula, what):
    study = beam(formulas={"cost": formula})
    with pytest.raises(ValueError, match=f"formula for 'cost' {what}.* at the design .'depth': "):
        study.ask()
    assert study.to_frame().empty


def test_limits_that_leave_no_design_are_refused():
    with pytest.raises(ValueError, match="No design meets the constraints .*'cost'"):
        beam(constraints=[rb.Limit("cost", upper=0.5)])
    with pytest.raises(ValueError, match="No design with fixed"):
        beam(constraints=[CAP]).ask(fixed={"depth": 2, "width": 2})


@pytest.mark.parametrize("name", ["price", "outlay"])
def test_an_added_limit_on_one_is_never_traded_for_another(name):
    """Only "a" is cheap enough, and only "c" comes near the other limit."""
    prices = {"a": 1, "b": 2, "c": 3}
    study = beam(
        space={"kind": rb.Choice(list(prices)), "x": rb.Real(0, 1)},
        objectives=[
            rb.Objective("gain", direction="maximize"),
            rb.Objective("outlay", output="price", direction="minimize"),
        ],
        formulas={"price": lambda design: prices[design["kind"]]},
        strategy="random",
    )

    def made(design, _):
        price = prices[design["kind"]]
        return {"gain": price + design["x"], "impurity": 9 - 2 * price + design["x"]}

    limits = [rb.Limit(name, upper=1.5), rb.Limit("impurity", upper=3)]
    best = run(study, 10, made).recommend(limits=limits)
    assert (best.design["kind"], best.feasible) == ("a", False)
    assert study.recommend().design["kind"] == "c"


@pytest.mark.parametrize("look", ["recommend", "frontier"])
def test_added_limits_that_leave_no_design_are_refused(look):
    study = run(beam(constraints=[CAP], strategy="random"), 4)
    with pytest.raises(ValueError, match="No design meets the constraints .*upper=3.*lower=4"):
        getattr(study, look)(limits=[rb.Limit("cost", lower=4)])


def test_a_file_without_its_formulas_models_their_values(path):
    run(beam(path, strategy="random"), 20)
    design = {"depth": 1.5, "width": 2}
    assert rb.Study.load(path, formulas={"cost": cost}).assess(design).objectives["cost"].value == 3
    with pytest.raises(ValueError, match="no formula for 'price'"):
        rb.Study.load(path, formulas={"price": cost})
    for reopened in lambda: rb.Study.load(path), lambda: beam(path, formulas=None):
        with pytest.warns(UserWarning, match=r"formulas for \['cost'\] are not stored"):
            study = reopened()
        low, high = study.assess(design).objectives["cost"].interval
        assert 2.5 < low < 3 < high < 3.5
    assert run(study, 21).to_frame()["status"].tolist() == ["done"] * 21


def priced(storage=None):
    space = {"depth": rb.Real(1, 2), "width": rb.Real(1, 3), "wood": rb.Choice(["oak", "ash"])}
    return beam(storage, space=space, formulas={"cost": lambda _: 1}, strategy="random")


def test_a_result_at_a_design_that_it_does_not_cover_is_kept():
    study = priced()
    [trial] = study.ask(fixed={"wood": "ash"})
    study.update(formulas={"cost": lambda design: {"oak": 3}[design["wood"]]})
    with pytest.warns(UserWarning, match="pending trials"):
        study.update(space=study.space | {"wood": rb.Choice(["oak"])})
    with pytest.warns(UserWarning, match="'cost' gives no number at .*'ash'"):
        study.tell(trial, 2.0)
    with pytest.warns(UserWarning, match="kept without one"):
        study.add({"trial": [0], "sag": [2.5]})
    [row] = study.to_frame().to_dict("records")
    assert (row["sag"], math.isnan(row["cost"])) == (2.5, True)


def test_a_result_may_be_told_again_after_the_formula_changed():
    study = priced()
    study.tell(trial := study.ask()[0], {"sag": 2.0, "cost": 7})
    study.update(formulas={"cost": lambda _: 5})
    study.tell(trial, {"sag": 2.0, "cost": 7})
    assert study.to_frame()["cost"].tolist() == [5]


def test_earlier_results_get_the_values_of_a_new_or_changed_one(path):
    study = run(beam(path, strategy="random"), 3)
    study.update(
        space=study.space | {"length": rb.Real(1, 9)},
        formulas={"cost": lambda _: 0, "mass": lambda design: design["length"] * design["width"]},
        fill={"length": 2},
    )
    with pytest.warns(UserWarning, match="not stored"):
        table = rb.Study.load(path).to_frame()
    assert table["mass"].tolist() == (2 * table["width"]).tolist()
    assert table["cost"].tolist() == [0, 0, 0]


def test_a_validation_without_them_says_why_it_has_no_number(path):
    beam(path, constraints=[CAP])
    with pytest.warns(UserWarning, match="not stored"):
        study = rb.Study.load(path)
    with pytest.warns(UserWarning, match="Without its formula, 'cost' is NaN") as said:
        found = study.validate(simulate, {"depth": 1, "width": 1}, progress=False)
    assert (found.value, found.feasible, said[0].filename) == (3.5, False, __file__)


def test_an_added_limit_with_a_slip_in_its_name_lists_the_outputs():
    with pytest.raises(ValueError, match=r"'cots'.* one of \['sag', 'cost', 'stress'\]"):
        run(beam(strategy="random"), 2).recommend(limits=[rb.Limit("cots", upper=1)])


def test_a_column_named_value_gets_a_remedy_that_works():
    study, table = beam(), {"depth": [1], "width": [2], "load": [1], "value": [0.5]}
    with pytest.raises(ValueError, match="pass rename={'value': 'sag'}"):
        study.add(table)
    study.add(table, rename={"value": "sag"})
    assert study.to_frame()["sag"].tolist() == [0.5]
