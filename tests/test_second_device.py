"""A short study of each feature runs on a GPU, and gives the CPU's answer."""

import pandas as pd
import pytest
import torch
from scipy.stats import norm

import riskbo as rb
from benchmarks.emulated_device import counted

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.filterwarnings("error:The search failed", "error:Fitting"),
]

UNIT = rb.Real(0, 1)
GRID = pd.DataFrame({"a": a / 4, "b": b / 3} for a in range(5) for b in range(4))
PLAIN = {
    "space": {"a": UNIT, "b": UNIT},
    "environment": rb.Environment.from_table(
        {"wind": [0.0, 0.5, 1.0] * 2, "site": [0] * 3 + [1] * 3}
    ),
    "risk": rb.CVaR(tail=0.5),
    "direction": "maximize",
    "formulas": {},
}
LIMIT = rb.Limit("heat", upper=2, risk=rb.VaR(tail=0.34))
FEATURES = {
    "plain": {},
    "float32": {"dtype": torch.float32},
    "ucb": {"strategy": "ucb"},
    "thompson": {"strategy": "thompson"},
    "scenario-ucb": {"strategy": "scenario-ucb", "risk": rb.WorstCase()},
    "limit": {"constraints": [LIMIT]},
    "linear constraint": {"constraints": [rb.LinearConstraint({"a": 1, "b": 1}, upper=1.2)]},
    "rule": {"constraints": ["a * b <= 0.4"]},
    "levels": {"space": {"a": rb.Real(0, 1, step=0.1), "b": rb.Choice([0.0, 0.25, 1.0])}},
    "formula": {"formulas": {"value": "gain - 3 * (heat > 1.5)"}},
    "yield": {"formulas": {"value": "gain >= 0.5 and heat < 1.5"}, "risk": rb.Mean()},
    "tolerance": {"space": {"a": rb.Real(0, 1, tolerance=0.05), "b": UNIT}},
    "distributions": {"environment": rb.Environment.from_distributions({"wind": norm(0.5, 0.2)})},
    "seeds": {"environment": rb.Environment.from_seeds(6)},
    "context": {"context": ["site"]},
    "whole runs": {"all_scenarios": True},
    "conditional": {
        "space": {"a": rb.Choice([0.0, 0.5, 1.0]), "b": rb.Real(0, 1, when={"a": [0.5, 1.0]})}
    },
    "listed designs": {"space": rb.Space.from_table(GRID)},
    "recipe": {"constraints": [rb.AtMost(1, of=["a", "b"])]},
    "repeats": {"environment": None},
    "cheap runs": {"fidelities": {"coarse": 1, "fine": 10}},
    "two objectives": {
        "direction": None,
        "risk": None,
        "objectives": [
            rb.Objective("gain", direction="maximize", risk=rb.Mean()),
            rb.Objective("heat", direction="minimize", risk=rb.CVaR(tail=0.5)),
        ],
    },
}


@pytest.fixture(autouse=True)
def repeatable():
    """A seed is promised to repeat, which sums in an order of the device's choosing would not."""
    with counted() as counts:
        yield
    assert counts["unordered_sums"] == 0


def outputs(design, scenario, settings):
    a, b = design["a"], design.get("b", 0.0)
    if settings.get("all_scenarios"):
        scenario = settings["environment"].to_frame()
    wind = scenario["wind"] if "wind" in scenario else scenario.get("seed", 1e3 * a) % 7 / 7
    gain, heat = a + b * b - 0.2 * a * wind, a + b + wind
    if settings["formulas"] or "objectives" in settings:
        return {"gain": gain, "heat": heat}
    return {"value": gain, "heat": heat} if LIMIT in settings.get("constraints", ()) else gain


def twins(gpu, feature, trials=8, simulate=outputs):
    """Two studies with the same first results: on the CPU, and on the GPU."""
    settings = PLAIN | FEATURES[feature]
    studies = [rb.Study(**settings, seed=0, device=device) for device in ("cpu", gpu)]
    for study in studies:
        for trial in study.ask(trials):
            study.tell(trial, simulate(trial.design, trial.scenario, settings))
    return studies


def check(on_cpu, on_gpu, **context):
    """The search may part ways with the CPU's by rounding, so its answer is judged on both."""
    best = on_gpu.recommend(**context)
    expected = on_cpu.assess(best.design, **context)
    width = expected.interval[1] - expected.interval[0]
    assert best.value == pytest.approx(expected.value, abs=1e-3 + 0.05 * width)
    assert best.value == pytest.approx(on_cpu.recommend(**context).value, abs=1e-3 + 0.25 * width)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature(feature, gpu):
    on_cpu, on_gpu = twins(gpu, feature)
    if feature not in ("ucb", "thompson"):  # the answer does not depend on the strategy
        check(on_cpu, on_gpu, **{"context": {"site": 1}} if feature == "context" else {})
    assert len(on_gpu.ask(3)) == 3


@pytest.mark.parametrize("strategy", ["plain", "thompson"])
def test_a_large_batch_beside_a_cliff(strategy, gpu):
    def cliff(design, scenario, settings):
        return outputs(design, scenario, settings) - 50 * (design["a"] > 0.6)

    _, study = twins(gpu, strategy, 40, cliff)
    assert sum(trial.design["a"] < 0.7 for trial in study.ask(27)) > 13


def test_safe_trials(gpu):
    limit = rb.Limit("heat", upper=2.5, risk=rb.WorstCase(), safe=True)
    study = rb.Study(**PLAIN, constraints=[limit], seed=0, device=gpu)
    mild = (0.5 * GRID).assign(wind=[0.0, 0.5, 1.0, 0.5] * 5, site=[0, 1] * 10)
    study.add(mild.assign(value=mild.a + mild.b**2, heat=mild.a + mild.b + mild.wind))
    [trial] = study.ask()
    assert sum(trial.design.values()) + 1 <= 2.5


def test_a_batch_that_shares_a_value(gpu):
    _, study = twins(gpu, "plain")
    assert len({trial.design["a"] for trial in study.ask(3, same=["a"])}) == 1


def test_related_results_and_failures(gpu):
    def failing(design, scenario, settings):
        return None if design["a"] > 0.85 else outputs(design, scenario, settings)

    studies = twins(gpu, "plain", simulate=failing)
    earlier = GRID.assign(wind=0.5, site=0, value=GRID.a + GRID.b**2)
    for study in studies:
        study.add(earlier, related=True)
    check(*studies)
    assert len(studies[1].ask()) == 1
