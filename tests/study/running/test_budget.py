"""What counts towards the budget, and when a run stops short of it."""

from dataclasses import replace

import pytest

import riskbo as rb
from riskbo.study._engine import Engine
from tests.study.helpers import new_study, run
from tests.study.test_command import python

LEVELS = {"coarse": 1, "fine": 4}


def test_a_run_without_noise_stops_when_every_pair_has_been_tried():
    settings = {"space": {"n": rb.Integer(1, 3)}, "environment": rb.Environment([1, 2, 3])}
    with pytest.warns(UserWarning, match="Stopped after 9 trials"):
        trials = run(new_study(**settings, noise_sd=0), lambda d, s: d["n"] * s["w0"], 20)
    assert len(trials) == len(trials.drop_duplicates(["n", "w0"])) == 9


@pytest.fixture
def _two_in_three_are_cheap(monkeypatch):
    def propose(engine, history, count, *_, usual=Engine.propose, **__):
        records, fits = usual(engine, history, count, None, None)
        return [replace(r, fidelity="coarse" if r.id % 3 else None) for r in records], fits

    monkeypatch.setattr(Engine, "propose", propose)


@pytest.mark.usefixtures("_two_in_three_are_cheap")
@pytest.mark.parametrize("is_whole", [False, True])
def test_the_budget_counts_cost_and_a_program_is_told_each_level(is_whole):
    cost = "dict(coarse=1, fine=4)['{fidelity}']"
    told = ["{heat}", "{stirs}", "{salt}", "{scenarios}" if is_whole else "{lot}"]
    program = python(f"print([{cost}] * 4)" if is_whole else f"print({cost})", *told)
    study = new_study(fidelities=LEVELS, all_scenarios=is_whole)
    assert run(study, program, 4).groupby("trial")["value"].first().tolist() == [4, 1, 1] * 2 + [4]
    assert study.validate(program, {"heat": 60, "stirs": 2, "salt": "Pd"}).value == 4


@pytest.mark.usefixtures("_two_in_three_are_cheap")
def test_a_trial_left_over_is_run_only_if_a_lowered_budget_has_room_for_all_of_it():
    levels = []

    def simulate(design, scenario):
        levels.append(scenario["fidelity"])
        if len(levels) == 4:
            raise KeyboardInterrupt
        return design["heat"]

    study = new_study(fidelities=LEVELS)
    with pytest.raises(KeyboardInterrupt):
        run(study, simulate, 9)
    assert levels == ["fine", "coarse", "coarse", "fine"]  # 1.5 is spent, and 1 more is left over
    run(study, simulate, 2)
    assert len(levels) == 4
    run(study, simulate, 3)
    assert levels[4:] == ["fine"]


def test_a_program_that_is_never_told_its_level_is_named():
    program = python("print(1)", "{heat}", "{stirs}", "{salt}", "{lot}")
    with pytest.warns(UserWarning, match="never told {fidelity}"):
        run(new_study(fidelities=LEVELS), program, 0)


def test_with_no_environment_a_validation_is_plain_repeats():
    study = rb.Study({"x": rb.Real(0, 1)}, risk=rb.VaR(tail=0.5), direction="minimize")
    results = iter(range(1, 165))
    found = study.validate(lambda *_: next(results), {"x": 0.5}, runs=100, progress=False)
    assert found.interval == (40, 61)  # as in the tables of the median
    assert len(study.validate(lambda *_: next(results), {"x": 0.5}, progress=False).trials) == 64
