import itertools
import math
from fractions import Fraction

import pytest

import riskbo as rb
from riskbo import acquisition
from riskbo.acquisition import scenarios_needed
from tests.study.helpers import new_study, run

PUBLISHED = {"beta": "schedule", "scenario_bound": "upper"}


def test_the_published_rule_is_stored_and_run(path, monkeypatch):
    made, real = [], acquisition.ScenarioUCB
    monkeypatch.setattr(acquisition, "ScenarioUCB", lambda **k: made.append(k) or real(**k))
    new_study(path, strategy="scenario-ucb", risk=rb.WorstCase(), strategy_options=PUBLISHED)
    run(rb.Study.load(path), budget=9)
    designs = 101 * 8 * 3
    betas = [2 * math.log(designs * math.pi**2 * t**2 / 0.3) for t in (8, 9)]
    assert [options["beta"] for options in made] == pytest.approx(betas)
    assert {options["scenario_bound"] for options in made} == {"upper"}


def test_beta_says_how_far_ucb_explores():
    def asked(**options):
        study = new_study(space={"x": rb.Real(0, 1)}, strategy="ucb", strategy_options=options)
        xs = [0, 0.1, 0.2, 0.3, 0.4]
        study.add({"x": xs, "lot": ["A"] * 5, "value": [-((x - 0.2) ** 2) for x in xs]})
        return study.ask()[0].design["x"]

    assert asked(beta=0) < 0.4 < asked(beta=100)
    assert asked(beta=4) == asked()


@pytest.mark.parametrize(
    ("strategy", "options", "match"),
    [
        ("auto", {"beta": 1}, "no option 'beta'; it has none"),
        ("ucb", {"scenario_bound": "upper"}, r"no option 'scenario_bound'; use \['beta'\]"),
        ("ucb", {"beta": "schedule"}, "must be a number"),
        ("ucb", {"beta": -1}, "0 or more"),
        ("ucb", ["beta"], "must be a dict"),
        ("scenario-ucb", {"beta": "paper"}, "one of 'schedule'"),
        ("scenario-ucb", {"scenario_bound": "high"}, "one of 'lower', 'upper'"),
    ],
)
def test_unknown_options_are_refused(path, strategy, options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        new_study(path, strategy=strategy, risk=rb.WorstCase(), strategy_options=options)
    assert not path.exists()


def test_the_union_bound_is_the_least_count_that_holds():
    shares = [Fraction(1, 2), Fraction(1, 10), Fraction(1, 50)]
    for violation, doubt, designs in itertools.product(
        shares, [*shares, Fraction(1, 4)], (1, 2, 101)
    ):
        least = next(n for n in itertools.count(1) if designs * (1 - violation) ** n <= doubt)
        assert scenarios_needed(float(violation), float(1 - doubt), num_designs=designs) == least
    assert scenarios_needed(0.1, 0.95) == 30
    assert scenarios_needed(0.1, 0.95, num_designs=101) == 73
    assert scenarios_needed(0.2, 0.95, num_designs=101, redraws=2) == 73
    with pytest.raises(ValueError, match="num_designs must be at least 1"):
        scenarios_needed(0.1, 0.95, num_designs=0)
