"""Batches that are designed in rounds keep every promise of those picked one at a time."""

import itertools
import math

import pytest

import riskbo as rb
from riskbo._search import Search
from tests.study.cases import keys, new_study, tell_batch

pytestmark = [
    pytest.mark.filterwarnings("error:The search failed", "error:Fitting"),
    pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson"]),
]
PLANE = {"x": rb.Real(0, 1), "y": rb.Real(0, 1)}


def to_the_corner(design, scenario):
    return design["x"] + design["y"] - scenario["wind"]


def test_none_repeats_though_every_search_ends_in_one_corner(strategy):
    study = new_study(PLANE, strategy=strategy)
    trials = tell_batch(study, 12, to_the_corner) + study.ask(3) + study.ask(40)
    assert len(set(keys(trials))) == 55


def test_many_trials_share_a_search(strategy, monkeypatch):
    study, searches, refine = new_study(PLANE, strategy=strategy), [], Search._refine
    tell_batch(study, 12)
    monkeypatch.setattr(Search, "_refine", lambda *a: searches.append(1) or refine(*a))
    assert len(study.ask(96)) == 96
    assert len(searches) <= 24


def test_a_small_space_is_used_up_before_any_repeat(strategy):
    study = new_study({"x": rb.Real(0, 1, step=0.1)}, strategy=strategy, risk=rb.WorstCase())
    assert len(set(keys(tell_batch(study, 10) + tell_batch(study, 45)))) == 55
    with pytest.warns(UserWarning, match="trials now repeat"):
        assert len(study.ask(12)) == 12


def test_scenarios_fixed_values_and_rules_are_honoured(strategy):
    space = PLANE | {"z": rb.Real(0, 1), "n": rb.Integer(0, 3)}
    rules = [rb.Forbid({"n": 3}), rb.LinearConstraint({"x": 1, "y": 1}, upper=1.2)]
    study = new_study(space, strategy=strategy, constraints=rules)
    tell_batch(study, 12, lambda d, s: to_the_corner(d, s) + d["n"])
    trials = study.ask(30, scenarios=[1, 2], fixed={"z": 0.25})
    assert len(set(keys(trials))) == 30
    assert {trial.scenario["wind"] for trial in trials} <= {0.1, 0.2}
    for x, y, z, n in (trial.design.values() for trial in trials):
        assert (x + y <= 1.2 + 1e-9, z, n < 3) == (True, 0.25, True)


def test_trials_keep_near_a_limit_that_the_objective_pulls_across(strategy):
    study = new_study(PLANE, strategy=strategy, constraints=[rb.Limit("load", upper=0.5)])
    tell_batch(study, 30, lambda d, s: {"value": to_the_corner(d, s), "load": d["x"]})
    loads = sorted(trial.design["x"] for trial in study.ask(24))
    assert loads[-1] < 0.55
    assert loads[12] > 0.4


def test_most_trials_keep_to_the_good_side_of_a_cliff(strategy):
    def falls(design, scenario):
        return to_the_corner(design, scenario) - 50 * (design["x"] > 0.6)

    study = new_study(PLANE, strategy=strategy)
    tell_batch(study, 48, falls)
    designs = [trial.design for trial in study.ask(30)]
    assert sum(design["x"] < 0.7 for design in designs) >= 20
    assert max(design["x"] for design in designs) > 0.5


def test_a_few_large_batches_find_the_optimum(strategy):
    study = new_study(strategy=strategy)
    for size in (5, 27, 27):
        tell_batch(study, size)
    assert math.isclose(study.recommend().design["x"], 0.45, abs_tol=0.01)


def test_a_batch_spreads_where_little_is_known(strategy):
    study = new_study(PLANE | {"z": rb.Real(0, 1)}, strategy=strategy)
    tell_batch(study, 7, lambda d, s: math.sin(40 * sum(d.values())))
    designs = [list(trial.design.values()) for trial in study.ask(24)]
    assert sum(math.dist(*pair) < 0.05 for pair in itertools.combinations(designs, 2)) < 24
