"""What every design problem promises."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.regret import APPLIED, HELD_OUT, ROUGH
from benchmarks.studies import random_designs, scenarios_of
from riskbo import problems
from tests.problems.oracles import load, tail_mean

NAMES = [
    name
    for name in problems.__all__
    if name.islower() and getattr(problems, name).__module__.endswith(("_papers", "_engineering"))
]


@pytest.fixture(params=[*NAMES, *ROUGH, *APPLIED, *HELD_OUT, "tube"])
def problem(request):
    built = load(request.param)
    assert built.name == request.param
    return built


def test_risk_is_that_of_the_simulator_without_noise(problem):
    simulate = dataclasses.replace(problem, noise_sd=0.0).simulator()
    design = random_designs(problem, 1, 1)[0]
    outcomes = [simulate(design, scenario) for scenario in scenarios_of(problem)]
    values = [outcome["value"] if problem.constraints else outcome for outcome in outcomes]
    assert all(type(value) is float for value in values)
    assert problem.risk_of(design) == pytest.approx(tail_mean(problem, values), abs=1e-8)


def test_no_feasible_random_design_beats_the_best(problem):
    assert problem.is_feasible(problem.best_design)
    assert problem.regret(problem.best_design) == 0
    count = 2 if problem.name == "robot_pushing" else 50
    designs = random_designs(problem, 0, count)
    if problem.name == "tube":  # few designs are within its cap
        designs = [{**design, "width": 20, "wall": 1.5} for design in designs]
    others = [design for design in designs if design != problem.best_design]
    assert min(problem.regret(d) for d in others if problem.is_feasible(d)) > 0


def test_noise_has_its_size_and_follows_the_seed():
    problem = problems.branin()

    def outcomes(seed):
        simulate = problem.simulator(seed)
        return [simulate({"x": 0.5}, {"w": 0.5}) for _ in range(1000)]

    assert outcomes(1) == outcomes(1) != outcomes(2)
    assert np.std(outcomes(1)) == pytest.approx(0.1, rel=0.1)


def test_the_order_of_a_design_does_not_matter():
    problem = problems.compromise()
    assert problem.regret(dict(reversed(problem.best_design.items()))) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.risk_of({"height": 500}), "lacks.*diameter"),
        (lambda p: p.regret({**p.best_design, "colour": 1}), "'colour'"),
        (lambda p: p.risk_of(p.best_design, output="mass"), "'stress'.*not 'mass'"),
        (lambda p: p.simulator(-1), "seed"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(problems.two_bar_truss())


@pytest.mark.parametrize("loader", [problems.yacht, problems.portfolio])
def test_a_wrong_data_file_is_refused(loader, tmp_path):
    path = tmp_path / "data"
    with pytest.raises(FileNotFoundError, match="pass the path"):
        loader(path)
    for text, message in [("1\n2\n3\n", "has shape"), ("a\nb\n", "no table of numbers")]:
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            loader(path)


def test_importing_loads_nothing_heavy():
    heavy = "{'botorch', 'gpytorch', 'pvlib', 'pymunk'}"
    code = f"import sys, riskbo.problems; print(sorted({heavy} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
