"""Problems whose simulator returns outputs, and leaves the value to formulas."""

import dataclasses

import numpy as np
import pytest

import riskbo as rb
from benchmarks.studies import random_designs
from riskbo import problems
from tests.problems.oracles import outcomes

NEW = ("opamp", "spring", "fast_charge", "storm_basin")
SPLIT = ("dosing", "fishery", "radio_link", "freeze_drying", "retaining_wall", *NEW)


def designs(problem, count):
    return [problem.best_design, *random_designs(problem, 0, count)]


@pytest.mark.parametrize("name", SPLIT)
def test_both_forms_have_one_optimum_that_no_random_design_beats(name):
    whole, split = problems.rough(name), problems.rough(name, split=True)
    assert not whole.formulas
    assert split.optimum == pytest.approx(whole.optimum, rel=1e-6)
    for design in designs(split, 20):
        assert split.regret(design) >= 0
        assert name == "freeze_drying" or split.risk_of(design) == whole.risk_of(design)
        for output, (low, high) in split.output_ranges.items():
            found = outcomes(split, design, output)
            assert np.array_equal(found, found.clip(low, high))


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("opamp", 97 / 128),
        ("spring", 108 / 128),
        ("fast_charge", 20.7851),
        ("storm_basin", 242.593),
    ],
)
def test_the_best_design_is_not_beaten_nearby(name, optimum):
    problem = problems.rough(name)
    assert problem.optimum == pytest.approx(optimum, rel=1e-5)
    generator = np.random.default_rng(0)
    for step in np.geomspace(1e-4, 0.1, 60):
        near = {
            key: np.clip(problem.best_design[key] * generator.lognormal(0, step), v.low, v.high)
            for key, v in problem.space.items()
        }
        assert problem.regret(near) >= -1e-5 * optimum


def test_a_spring_by_hand():
    simulate = problems.rough("spring", split=True).simulator()
    part = {"wire_error_mm": 0, "coil_error_mm": 0, "free_error_mm": 0, "shear_gpa": 80}
    found = simulate(
        {"wire_mm": 2, "coil_mm": 20, "coils": 5, "free_mm": 50}, part | {"endurance_mpa": 700}
    )
    # G d⁴ / 8 D³ n is 4 N/mm, so 88 N when pressed; Wahl's factor at an index of 10 is 1.1448.
    expected = {"preload_n": 40, "stress_mpa": 641.4, "surge_hz": 359.3}
    assert found == pytest.approx(expected | {"gap_mm": 14, "outer_mm": 22}, rel=1e-3)


def test_each_output_has_its_own_noise_which_follows_the_seed():
    exact = problems.rough("fishery", split=True)
    run = exact.best_design, exact.environment.scenario(0)

    def draws(seed):
        simulate = dataclasses.replace(exact, noise_sd=0.02).simulator(seed)
        return [list(simulate(*run).values()) for _ in range(300)]

    assert draws(1) == draws(1) != draws(2)
    shares = np.divide(draws(1), list(exact.simulator()(*run).values()))
    assert shares.mean(0) == pytest.approx([1, 1], abs=0.005)
    assert shares.std(0) == pytest.approx([0.02, 0.02], rel=0.15)
    assert abs(np.corrcoef(shares.T)[0, 1]) < 0.2


def test_a_problem_that_cannot_be_split_lists_those_that_can():
    with pytest.raises(ValueError, match="'delay' has no split form.*'dosing'.*'storm_basin'"):
        problems.rough("delay", split=True)


@pytest.mark.filterwarnings("ignore:Every design")
@pytest.mark.parametrize("name", SPLIT)
def test_the_text_of_the_formulas_gives_the_value(name):
    problem = problems.rough(name, split=True)
    study = rb.Study(
        problem.space,
        problem.environment,
        risk=problem.risk,
        direction=problem.direction,
        formulas=problem.formulas,
        output_ranges=problem.output_ranges,
        strategy="random",
    )
    simulate, expected = problem.simulator(), []
    for place, design in enumerate(designs(problem, 3)):
        values = outcomes(problem, design)
        for row in (place, int(values.argmin()), int(values.argmax())):
            [trial] = study.ask(scenarios=[row], fixed=design)
            study.tell(trial, simulate(trial.design, trial.scenario))
            expected.append(values[row])
    assert study.to_frame()["value"].tolist() == pytest.approx(expected, rel=1e-8)
