"""A study knows its model only as a function from results and stored state to a posterior."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP

import riskbo as rb
from riskbo._posterior import Encoder, Fit, Observations, joint_model, per_scenario_model
from riskbo._posterior.normal import NormalPosterior
from riskbo._posterior.routes import scenario_posterior
from riskbo._posterior.units import Units
from riskbo.acquisition import BatchDesigner
from riskbo.models import _fitted
from riskbo.study._strategies.registry import Strategy
from tests.gp_cases import BOUNDS, data
from tests.study.cases import BEST_RISK, BEST_X, new_study, simulate, tell_batch


class Quadratic(NormalPosterior):
    """Bayesian least squares on all products of two inputs: no GP at all."""

    noise = 1e-6

    def __init__(self, inputs, outcomes, points):
        self.points, self.units, self.encoder = points, Units(), Encoder(points.shape[1])
        self.designs = self.encoder.split(inputs)[0]
        self.design_size, terms = self.designs.shape[1], self.terms(inputs)
        self.precision = terms.T @ terms / self.noise + torch.eye(terms.shape[1]) / 100
        self.weights = torch.linalg.solve(self.precision, terms.T @ outcomes / self.noise)

    def terms(self, inputs):
        inputs = torch.nn.functional.pad(inputs, (1, 0), value=1)
        return (inputs.unsqueeze(-1) * inputs.unsqueeze(-2)).flatten(-2)

    def moments(self, X):
        terms = self.terms(self.trials(X.unsqueeze(-2), slice(None)))
        return terms @ self.weights, (terms @ self.precision.inverse() * terms).sum(-1)

    def covariance(self, X, trials):
        terms = self.terms(self.trials(X.unsqueeze(-2), slice(None)))
        return self.terms(trials) @ self.precision.inverse() @ terms.mT

    def given(self, trials):
        terms = self.terms(trials)
        return self._but(precision=self.precision + terms.T @ terms / self.noise)

    def cost(self):
        return 1e3


def quadratic_model(seen, stored, warn):
    def posterior(points, sign):
        return Quadratic(seen.inputs, sign * seen.outcomes, points)

    return Fit(posterior, {"fits": stored.get("fits", 0) + 1})


def stock_model(seen, stored, warn):
    model = SingleTaskGP(seen.inputs, seen.outcomes.unsqueeze(-1))
    model.covar_module.lengthscale, model.likelihood.noise = 0.7, 2e-4
    return Fit(lambda points, sign: scenario_posterior(model, points), {})


@pytest.mark.filterwarnings("error:The search failed")
@pytest.mark.parametrize("model", [quadratic_model, stock_model])
def test_another_model_runs_a_whole_study(model, monkeypatch, tmp_path):
    monkeypatch.setattr(Strategy, "model", staticmethod(model))
    study = new_study(storage=tmp_path / "study.db")
    study.optimize(simulate, budget=14, batch_size=2, progress=False)
    best = rb.Study.load(tmp_path / "study.db").recommend()
    assert best.design["x"] == pytest.approx(BEST_X, abs=0.03)
    assert best.interval[0] <= BEST_RISK + 0.01 and best.interval[1] >= BEST_RISK - 0.02  # noqa: PT018
    assert len(study.predict(best.design)) == len(study.environment)


def test_a_limit_on_a_formula_goes_to_the_same_model(monkeypatch):
    monkeypatch.setattr(Strategy, "model", staticmethod(quadratic_model))
    limit = rb.Limit("hot", upper=0.1, risk=rb.WorstCase())
    study = new_study(formulas={"hot": "max(heat, 0)"}, constraints=[limit])
    study.optimize(lambda d, s: {"value": simulate(d, s), "heat": d["x"] - 0.1}, 12, progress=False)
    best = study.recommend()
    assert best.feasible
    assert best.design["x"] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(("owner", "name"), [(_fitted, "best_fit"), (BatchDesigner, "finish")])
def test_a_devices_error_is_raised_and_no_random_trial_stands_in(owner, name, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("Expected all tensors to be on the same device")

    study = new_study()
    tell_batch(study, 6)
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(RuntimeError, match="same device"):
        study.ask()
    assert len(study.to_frame()) == 6


@pytest.mark.parametrize("model", [joint_model, per_scenario_model])
def test_leaving_one_out_equals_solving_without_it(model):
    X, Y, environment = data(n=20, m=4)
    layout = {"environment": environment, "bounds": BOUNDS, "cat_dims": ()}
    seen = Observations(inputs=X, outcomes=Y[:, 0], ids=range(20), total=20, **layout)
    outcomes = model(seen, {}, pytest.fail).posterior(environment.points, 1.0)
    if model is joint_model:
        form = outcomes.form
        kernel, noise = form.to_trials(form.designs, form.scenarios), form.noise
        prior, targets = form.prior_mean(form.designs)[:, 0], form.targets
    else:
        kernel, noise = outcomes.kernel(X).to_dense(), outcomes.trial_noise
        prior, targets = torch.full_like(noise, outcomes.level), outcomes.results
    covariance, widths = kernel + noise.diag(), X.new_tensor([0, -1.6, 1.6])
    for trial, predicted in enumerate(outcomes.leave_one_out(widths).T):
        rest = np.arange(20) != trial
        weights = torch.linalg.solve(covariance[rest][:, rest], covariance[rest, trial])
        mean = prior[trial] + weights @ (targets - prior)[rest]
        sd = (covariance[trial, trial] - weights @ covariance[rest, trial]).sqrt()
        torch.testing.assert_close(predicted, outcomes.units.to_result(mean + widths * sd))
