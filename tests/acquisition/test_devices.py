import copy

import pytest
import torch
from torch.testing import assert_close

import riskbo as rb
from riskbo._search import ascent
from riskbo.acquisition import RiskTS, RiskUCB, ScenarioUCB, optimize_batch, recommend
from riskbo.acquisition._scenarios import lacing_value
from riskbo.models import JointGP, PerScenarioGP
from tests.gp_cases import BOUNDS, CVAR, RISKS, categorical, data, designs, fitted, gradient, rough
from tests.posterior.cases import with_cliff

KINDS = {
    "ucb": (JointGP, lambda *a: RiskUCB(*a, CVAR)),
    "thompson": (JointGP, lambda *a: RiskTS(*a, CVAR, seed=0)),
    "scenario-ucb": (PerScenarioGP, ScenarioUCB),
}
PLACES = [
    ("cpu", torch.float32),
    pytest.param("gpu", torch.float64, marks=pytest.mark.cuda),
    pytest.param("gpu", torch.float32, marks=pytest.mark.cuda),
]


def acquisition_on(name, device, dtype):
    X, Y, environment = data(n=60)
    kind, build = KINDS[name]
    model = kind(X.to(device, dtype), Y.to(device, dtype), environment=environment, bounds=BOUNDS)
    return build(model, environment), environment


@pytest.mark.parametrize(("device", "dtype"), PLACES)
@pytest.mark.parametrize("name", KINDS)
def test_results_stay_in_place_and_agree_with_the_cpu_in_float64(name, device, dtype, gpu):
    device = gpu if device == "gpu" else device
    reference, _ = acquisition_on(name, "cpu", torch.float64)
    acquisition, environment = acquisition_on(name, device, dtype)
    tolerance = 1e-7 if dtype == torch.float64 else 2e-2
    for X in (designs(5, 1).requires_grad_(), designs(2, 3).requires_grad_()):
        moved = X.detach().to(device, dtype).requires_grad_()
        found = acquisition(moved), gradient(acquisition(moved), moved)
        expected = [t.to(device, dtype) for t in (reference(X), gradient(reference(X), X))]
        assert_close(found, expected, atol=tolerance, rtol=tolerance)
    X, rows = optimize_batch(acquisition, BOUNDS, q=3, seed=0)
    best = recommend(acquisition.model, environment, CVAR, BOUNDS)
    assert {X.device.type, rows.device.type, best.design.device.type} == {device}
    assert X.dtype == best.design.dtype == dtype


def mixed_study(strategy, **options):
    study = rb.Study(
        {"a": rb.Real(0, 1), "n": rb.Integer(0, 3), "kind": rb.Choice(["x", "y"])},
        rb.Environment([0.0, 1.0, 2.0]),
        risk=rb.WorstCase(),
        direction="minimize",
        seed=0,
        strategy=strategy,
        constraints=[rb.LinearConstraint({"a": 1, "n": 1}, upper=3), rb.Limit("size", upper=2)],
        **options,
    )
    for trial in study.ask(9):
        a, n, _ = trial.design.values()
        study.tell(trial, {"value": a - trial.scenario["w0"], "size": n} if trial.id else None)
    return study


# Whole studies on a GPU are in tests/test_second_device.py.
@pytest.mark.filterwarnings("error:The search failed", "error:Fitting")
@pytest.mark.parametrize("strategy", ["auto", "thompson", "scenario-ucb"])
def test_a_study_works_in_float32(strategy):
    study = mixed_study(strategy, dtype=torch.float32)
    assert len(study.ask(2, scenarios=[0, 1])) == 2
    design = {"a": 0.5, "n": 1, "kind": "x"}
    assert len(study.predict(study.recommend().design if strategy == "auto" else design)) == 3


@pytest.mark.filterwarnings("error:The search failed", "error:Fitting")
@pytest.mark.parametrize("strategy", ["auto", "thompson"])
def test_so_does_a_large_batch_beside_a_cliff(strategy):
    space, winds = {"a": rb.Real(0, 1), "b": rb.Real(0, 1)}, rb.Environment([0.0, 1.0, 2.0])
    options = {"strategy": strategy, "dtype": torch.float32}
    study = rb.Study(space, winds, risk=rb.WorstCase(), direction="maximize", seed=0, **options)
    for trial in study.ask(40):
        a, b = trial.design.values()
        study.tell(trial, a + b - 0.1 * trial.scenario["w0"] - 50 * (a > 0.6))
    assert len(study.ask(27)) == 27
    assert study.recommend().design["a"] < 0.6


@pytest.mark.cuda
def test_a_large_thompson_batch_waits_for_the_device_by_rounds_and_not_by_trials(gpu, counted):
    model, environment = fitted()
    acquisition = RiskTS(copy.deepcopy(model).to(gpu), environment, CVAR, seed=0)
    with counted() as counts:
        optimize_batch(acquisition, BOUNDS, q=128, raw_samples=32, seed=0)
    assert counts["waits"] + counts["uploads"] < 100


@pytest.mark.cuda
def test_a_model_that_was_used_can_be_moved(gpu):
    model, environment = fitted()
    model, X = copy.deepcopy(model), model.train_inputs[0][:3]
    expected = model.posterior(X).mean, RiskUCB(model, environment, CVAR)(designs(4, 1))
    model.to(gpu)
    found = (
        model.posterior(X.to(gpu)).mean,
        RiskUCB(model, environment, CVAR)(designs(4, 1).to(gpu)),
    )
    assert_close(found, expected, check_device=False)


def test_a_missing_device_is_a_clear_error():
    with pytest.raises(ValueError, match="device='cuda:99' is not available"):
        mixed_study("auto", device="cuda:99")


@pytest.mark.cuda
@pytest.mark.parametrize("risk", RISKS, ids=repr)
@pytest.mark.parametrize(
    "case", [categorical, lambda: fitted(n=60, m=50, used=4), rough, with_cliff]
)
def test_scoring_neither_waits_for_the_device_nor_uploads(case, risk, gpu, counted):
    model, environment = case()
    posterior = RiskUCB(copy.deepcopy(model).to(gpu), environment, risk)._posterior
    paths, X = posterior.outcomes.draw_paths([0, 1]), designs(5).to(gpu)
    for _ in range(2):  # the first time may fill a cache
        with counted() as counts:
            fresh = posterior.outcomes.bounds(X, 0) > 0
            results = [
                posterior.bound(X, 2.0),
                lacing_value(posterior, X, 2.0, fresh),
                posterior.risk_of(paths(X.expand(2, -1, -1))),
            ]
    assert {result.device.type for result in results} == {gpu}
    assert counts["waits"] == counts["uploads"] == 0


SPECS = "gain >= 0.5 and heat < 1.5"
KNOWLEDGE = {
    "a score": {"formulas": {"value": "gain - 3 * (heat > 1.5) - max(a - 0.9, 0) * w0"}},
    "a yield": {"formulas": {"value": SPECS}, "risk": rb.Mean()},
    "a limit on the design": {
        "formulas": {"value": "gain", "cost": "a * b"},
        "constraints": [rb.Limit("cost", upper=0.5)],
    },
    "a tolerance": {"formulas": {"value": "gain"}, "tolerance": 0.05},
}


def told_study(kind, **options):
    settings = {"risk": rb.WorstCase(), "direction": "maximize"} | KNOWLEDGE[kind] | options
    space = {"a": rb.Real(0, 1, tolerance=settings.pop("tolerance", None)), "b": rb.Real(0, 1)}
    study = rb.Study(space, rb.Environment([0.0, 0.5, 1.0]), seed=0, **settings)
    for trial in study.ask(10):
        a, b = trial.design.values()
        study.tell(trial, {"gain": a + b * b, "heat": a + b + trial.scenario["w0"]})
    return study


@pytest.mark.filterwarnings("error:The search failed", "error:Fitting")
@pytest.mark.parametrize("kind", KNOWLEDGE)
def test_formulas_and_tolerances_work_in_float32(kind):
    study = told_study(kind, dtype=torch.float32)
    assert len(study.ask(3)) == 3
    assert len(study.predict(study.recommend().design)) >= 3


@pytest.mark.cuda
@pytest.mark.parametrize("kind", KNOWLEDGE)
def test_a_step_of_their_search_neither_waits_nor_uploads(kind, gpu, counted, monkeypatch):
    study, step, stalls = told_study(kind, device=gpu), ascent._Place.of, []

    def watched(*arguments):
        step(*arguments)  # the first call may fill a cache
        with counted() as counts:
            found = step(*arguments)
        stalls.append(counts["waits"] + counts["uploads"])
        return found

    monkeypatch.setattr(ascent._Place, "of", watched)
    study.ask()
    assert set(stalls) == {0}
