import math

import numpy as np
import pytest
import torch
from scipy import stats

import riskbo as rb
from riskbo.study import history_of, offsets_at
from tests.study.trade_offs.cases import SAG, beam, cost, run, simulate


def lone(variable, storage=None, **options):
    return rb.Study({"gap": variable}, direction="maximize", seed=0, storage=storage, **options)


def gap(design, scenario):
    assert scenario == {}
    return design["gap"]


@pytest.mark.parametrize("strategy", ["auto", "ucb", "thompson"])
def test_the_answer_keeps_its_distance_from_a_steep_side(strategy):
    def efficiency(x):
        return x - np.exp(6 * (x - 1)) / 6

    nominal = np.linspace(0.5, 1.2, 701)
    offsets = stats.norm(0, 0.1).ppf((np.arange(2000) + 0.5) / 2000)
    risks = np.sort(efficiency(nominal[:, None] + offsets))[:, :200].mean(1)
    study = lone(rb.Real(0.5, 1.2, tolerance=stats.norm(0, 0.1)), strategy=strategy)
    best = run(study, 16, lambda d, _: efficiency(d["gap"]), batch_size=2).recommend()
    assert best.design["gap"] == pytest.approx(nominal[risks.argmax()], abs=0.015)
    assert best.value == pytest.approx(risks.max(), abs=0.01)


def test_trials_are_as_built_and_formulas_are_of_the_nominal_design(path):
    space = {
        "depth": rb.Real(1, 2, step=0.5, tolerance=0.2),
        "width": rb.Real(1, 3, log=True, tolerance=0.5),
    }
    study = run(beam(path, space=space, constraints=[rb.Limit("cost", upper=4)]), 12, batch_size=3)
    records = history_of(rb.Study.load(path, formulas={"cost": cost})).records
    for record in records:
        nominal, built = record.nominal, record.design
        assert nominal["depth"] in (1, 1.5, 2)
        assert 1 <= nominal["width"] <= 3
        assert 0 < abs(built["depth"] - nominal["depth"]) <= 0.2
        assert 0 < abs(built["width"] - nominal["width"]) <= 0.5
        assert record.outcomes == simulate(built, record.scenario) | {"cost": cost(nominal)}
        assert cost(nominal) <= 4
    assert any(not 1 <= record.design["depth"] <= 2 for record in records)
    [trial] = study.ask(fixed={"depth": 1.5}, scenarios=[2])
    assert (trial.design["depth"], trial.scenario) == (1.5, {"load": 3})
    table = study.predict(study.frontier(size=2)[0].design)
    assert list(table)[:3] == ["load", "depth_offset", "width_offset"]
    assert len(table) == 256


def test_validate_measures_the_risk_over_the_offsets():
    """The lowest tenth of 5 ± 1 has the mean 4.1."""
    study = lone(rb.Real(0, 9, tolerance=1), strategy="random")
    check = study.validate(gap, {"gap": 5}, progress=False)
    assert check.design == {"gap": 5}
    assert check.interval[0] < 4.1 < check.interval[1] < check.interval[0] + 0.2

    fresh = rb.Environment.from_seeds(400)
    checks = [study.validate(gap, {"gap": 5}, environment=fresh, progress=False) for _ in range(2)]
    assert checks[0].interval == checks[1].interval  # the same scenarios get the same offsets
    assert len(study.to_frame()) == 256 + 2 * 400
    assert 4 < checks[0].interval[0] < 4.1 < checks[0].interval[1] < 4.2


def test_offsets_are_independent_of_the_scenarios_and_keep_their_weights():
    loads = rb.Environment.from_distributions({"load": stats.norm()}, size=256)
    sampled = lone(rb.Real(0, 1, tolerance=stats.norm()), environment=loads, strategy="random")
    check = sampled.validate(lambda d, s: d["gap"] + s["load"], {"gap": 0}, progress=False)
    assert check.value == pytest.approx(-1.755 * math.sqrt(2), rel=0.1)

    lots = rb.Environment.from_table({"load": [0, 10, 99], "p": [0.9, 0.1, 0]}, weights="p")
    study = lone(rb.Real(0, 1, tolerance=1), environment=lots, risk=rb.Mean(), strategy="random")
    check = study.validate(lambda d, s: d["gap"] + s["load"], {"gap": 0}, progress=False)
    assert check.interval[0] < 1 < check.interval[1] < check.interval[0] + 1
    assert set(check.trials["load"]) == {0, 10}


def test_a_study_with_no_environment_is_stored_told_and_updated(path, plan):
    study = lone(rb.Real(0, 1, tolerance=stats.Normal(sigma=0.1)), path, strategy="random")
    [trial] = study.ask()
    study.tell(trial, 1.0, design={"gap": 1.07})
    study.add({"gap": [0.4], "value": [2.0]})
    again = lone(rb.Real(0, 1, tolerance=stats.norm(0, 0.1)), path, strategy="random")
    again.update(space={"gap": rb.Real(0, 2, tolerance=0.3)})
    again.export(plan)
    study.add(plan)
    assert study.to_frame()[["gap", "value"]].to_numpy().tolist() == [[1.07, 1], [0.4, 2]]
    assert [record.row for record in history_of(study).records] == [0, 0]


@pytest.mark.parametrize(
    "law", [stats.norm(1, 2), stats.uniform(-1, 3), stats.gumbel_r(), stats.binom(3, 0.4)]
)
def test_a_distribution_keeps_its_quantiles(law):
    levels = np.linspace(0.002, 0.998, 30)
    assert offsets_at(rb.Real(0, 1, tolerance=law), levels) == pytest.approx(
        law.ppf(levels), abs=2e-3
    )


def test_what_cannot_be_is_refused_by_name():
    with pytest.raises(ValueError, match="tolerance.* must be 0 or more"):
        rb.Real(0, 1, tolerance=-1)
    with pytest.raises(TypeError, match="tolerance"):
        rb.Real(0, 1, tolerance="5%")
    with pytest.raises(ValueError, match="would be built at 0 or less"):
        rb.Real(0.1, 10, log=True, tolerance=stats.norm(0, 0.05))
    with pytest.raises(ValueError, match="'scenario-ucb' cannot take tolerances"):
        lone(rb.Real(0, 1, tolerance=1), strategy="scenario-ucb", risk=rb.WorstCase())
    with pytest.raises(ValueError, match="'gap_offset' is used twice"):
        lone(
            rb.Real(0, 1, tolerance=1),
            environment=rb.Environment.from_table({"gap_offset": [1, 2]}),
        )


def test_failures_and_single_precision_go_with_tolerances():
    def fragile(design, scenario):
        return None if design["width"] > 2.6 else simulate(design, scenario)

    space = {"depth": rb.Real(1, 2, tolerance=0.1), "width": rb.Real(1, 3)}
    study = beam(space=space, objectives=[SAG], formulas=None, dtype=torch.float32)
    best = run(study, 21, fragile, batch_size=3).recommend()
    assert best.failures
    assert best.design["depth"] > 1.8
