import math

import pytest
import scipy.stats

import riskbo as rb

UNIFORM = scipy.stats.uniform(-1, 2)


def filled(space, environment, simulate, trials, **options):
    options = {"risk": rb.Mean(), "direction": "minimize"} | options
    study = rb.Study(space, environment, strategy="random", seed=0, **options)
    study.optimize(simulate, trials, batch_size=trials, progress=False)
    return study


def test_the_variables_of_ishigamis_function_have_their_published_indices():
    def ishigami(design, scenario):
        a, b, c = design.values()
        return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2 + 0.01 * scenario["w0"]

    space = dict.fromkeys("abc", rb.Real(-math.pi, math.pi))
    shares = filled(space, rb.Environment([0, 1]), ishigami, 160).importance()["share"]
    assert shares[["a", "b", "c"]].tolist() == pytest.approx([0.558, 0.442, 0.244], abs=0.06)


def test_a_features_share_is_at_the_recommended_design_and_includes_its_interactions():
    """At x = 1 the variances of u, 2v and 3uv are 1/3, 4/3 and 1."""

    def simulate(design, s):
        return s["u"] + 2 * design["x"] * s["v"] + 3 * s["u"] * s["v"] - 5 * design["x"]

    environment = rb.Environment.from_distributions(dict.fromkeys("uvw", UNIFORM), size=64)
    table = filled(
        {"x": rb.Real(0, 1), "idle": rb.Real(0, 1)}, environment, simulate, 60
    ).importance()
    assert list(table.index) == ["x", "idle", "v", "u", "w"]
    assert list(table["kind"]) == ["variable"] * 2 + ["feature"] * 3
    assert table["share"].tolist() == pytest.approx([1, 0, 7 / 8, 4 / 8, 0], abs=0.05)


def test_options_and_weighted_categories_count_by_their_chances():
    """The variances are 2/3 and 1/3 for the variables, and 0.75 and 1 for the features."""
    table = {"site": list("aabb"), "wet": [-1.0, 1.0] * 2, "share": [3, 3, 1, 1]}

    def simulate(design, s):
        return "pqr".index(design["salt"]) + design["x"] + 2 * (s["site"] == "b") + s["wet"]

    space = {"salt": rb.Choice(list("pqr")), "x": rb.Real(-1, 1)}
    study = filled(space, rb.Environment.from_table(table, weights="share"), simulate, 40)
    assert study.importance()["share"].to_dict() == pytest.approx(
        {"salt": 2 / 3, "x": 1 / 3, "wet": 1 / 1.75, "site": 0.75 / 1.75}, abs=0.05
    )


def test_a_tolerance_is_not_put_down_to_the_features():
    environment = rb.Environment.from_distributions(dict.fromkeys("uv", UNIFORM), size=16)
    space = {"x": rb.Real(0, 1, tolerance=1)}
    study = filled(space, environment, lambda d, s: d["x"] + s["u"], 30)
    assert study.importance()["share"][["u", "v"]].tolist() == pytest.approx([0.5, 0], abs=0.06)


def test_each_objective_has_its_own_and_a_mixture_stays_a_mixture():
    def simulate(design, scenario):
        return {"cost": design["a"] + scenario["w0"], "time": design["heat"] + scenario["w0"]}

    study = filled(
        dict.fromkeys(["a", "b", "c", "heat"], rb.Real(0, 1)),
        rb.Environment([0, 1]),
        simulate,
        24,
        direction=None,
        objectives=[rb.Objective(name, direction="minimize") for name in ("cost", "time")],
        constraints=[rb.LinearConstraint(dict.fromkeys("abc", 1), lower=1, upper=1)],
    )
    cost, time = (study.importance(objective=name)["share"] for name in ("cost", "time"))
    assert cost[["a", "heat"]].tolist() == pytest.approx([1, 0], abs=0.08)
    assert time[["a", "b", "heat"]].tolist() == pytest.approx([0, 0, 1], abs=0.08)


def test_results_that_never_vary_give_nothing_a_share():
    study = filled({"x": rb.Real(0, 1)}, rb.Environment([0, 1]), lambda *_: 3.0, 6)
    assert study.importance()["share"].tolist() == [0, 0]


def test_a_variance_that_rests_on_a_few_draws_is_not_shared_out():
    space, formulas = dict.fromkeys("xy", rb.Real(0, 1)), {"value": "a > 0.95 and b > 0.95"}
    study = filled(
        space,
        rb.Environment([0, 1]),
        lambda d, _: {"a": d["x"], "b": d["y"]},
        12,
        formulas=formulas,
    )
    assert study.importance()["share"][["x", "y"]].isna().all()
