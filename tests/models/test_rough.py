"""The warp, the scenarios' own parts and the edge, against slow answers from their definitions."""

import copy

import numpy as np
import pytest
import scipy.stats
import torch
from botorch.fit import fit_gpytorch_mll
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.testing import assert_close

from riskbo import _runtime
from riskbo._posterior import scenario_posterior
from riskbo.acquisition import RiskUCB
from riskbo.models import training_of
from riskbo.models._cliff import _BLUR, _propagated
from riskbo.models._evidence import Evidence, best_fit, drawn_fits
from tests.devices import OUT_OF_MEMORY
from tests.gp_cases import BOUNDS, RISKS, designs, gradient, in_every_scenario, rough


@pytest.mark.parametrize("known_noise", [False, True])
def test_the_evidence_is_the_normal_density_of_the_warped_results_and_the_priors(known_noise):
    model, _ = rough(known_noise)
    training = training_of(model)
    fit, cost = best_fit(training)
    Y, warp = training.outcomes.clone().requires_grad_(), model.outcome_transform.warp
    z = (((Y - warp.offset) / warp.scale).asinh() - warp.shift) / warp.stretch
    assert_close(z.detach(), model.train_targets)
    covariance = model.covar_module(model.train_inputs[0]).to_dense()
    covariance = (covariance + model.likelihood.noise.expand(len(z)).diag()).detach()
    (depth,), from_middle = (
        fit.logs[training.places["results"]["depth"]],
        training.designs - BOUNDS.mean(0),
    )
    mean = fit.mean - depth * from_middle.square().sum(-1) / 2**0.5  # each half-range is 1
    assert_close(model.mean_module(model.train_inputs[0]), mean)
    normal = scipy.stats.multivariate_normal(mean, covariance)
    evidence = Evidence(training)
    scores = (fit.logs - evidence.centre) / evidence.widths
    density = normal.logpdf(z.detach()) + float(gradient(z, Y).log().sum()) - scores @ scores / 2
    assert -cost == pytest.approx(density + len(z) * np.log(2 * np.pi) / 2, abs=1e-3)


@pytest.mark.parametrize("risk", RISKS, ids=repr)
@pytest.mark.parametrize("known_noise", [False, True])
def test_each_bound_is_unwarped_before_the_risk_is_taken(risk, known_noise):
    model, environment = rough(known_noise)
    warp, X = model.outcome_transform.warp, designs(4).requires_grad_()
    gain = (
        1.0 if known_noise else np.exp(float(model.likelihood.noise.detach()) * warp.stretch**2 / 2)
    )
    slow = []
    for x in X:
        latent = model(in_every_scenario(x, environment))
        upper = (warp.shift + warp.stretch * (latent.mean + 2 * latent.stddev)).sinh()
        slow.append(risk(warp.offset + gain * warp.scale * upper, environment.weights))
    fast, slow = RiskUCB(model, environment, risk)(X.unsqueeze(1)), torch.stack(slow)
    assert_close(fast, slow)
    assert_close(gradient(fast, X), gradient(slow, X), rtol=1e-5, atol=1e-7)


def test_a_warped_posterior_has_the_moments_of_its_samples():
    model, _ = rough()
    posterior = model.posterior(model.train_inputs[0][:4] + 0.05)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        samples = posterior.rsample(torch.Size([100_000]))
    assert_close(samples.mean(0), posterior.mean, rtol=0.02, atol=1e-4)
    assert_close(samples.var(0), posterior.variance, rtol=0.1, atol=0)


def test_a_warped_model_survives_botorchs_fit_and_its_state_dict():
    (model, environment), (other, _) = rough(), rough(n=30, used=5)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    latent = model(in_every_scenario(designs(1)[0], environment))
    mean, variance = scenario_posterior(model, environment.points).moments(designs(1))
    assert_close((mean[0], variance[0]), (latent.mean, latent.variance))
    other.load_state_dict(copy.deepcopy(model.state_dict()))
    assert other.outcome_transform.warp == model.outcome_transform.warp


def test_a_wrong_side_for_the_warp_is_refused():
    with pytest.raises(ValueError, match="warp.*maximize"):
        rough(warp="log")


def test_hyperparameters_that_the_results_say_nothing_of_are_drawn_from_their_prior():
    training = training_of(rough(warp=None)[0]).only(torch.tensor([0]))
    draws = np.array([fit.logs for fit in drawn_fits(training, best_fit(training)[0], 400)])
    lengths, prior = (
        draws[:, training.places["design"]["lengths"]],
        training.priors["design"]["lengths"][0],
    )
    ends = np.log([prior.low, prior.high] / np.array(prior.median)) / prior.spread
    expected = scipy.stats.truncnorm(*ends, np.log(prior.median), prior.spread)
    assert lengths.mean() == pytest.approx(expected.mean(), abs=0.15)
    assert lengths.std() == pytest.approx(expected.std(), rel=0.15)


def test_the_edges_evidence_and_mean_match_rejection_sampling():
    x, signs = np.array([-1, -0.4, 0.1, 0.5, 1]), np.array([1, 1, 1, -1, -1.0])
    covariance = 1 + np.outer(x, x) + 0.3 * np.exp(-(np.subtract.outer(x, x) ** 2))
    generator = np.random.default_rng(0)
    latent = generator.multivariate_normal(np.zeros(5), covariance, 400_000)
    noisy = latent + generator.normal(0, _BLUR**0.5, latent.shape)
    kept = (np.sign(noisy) == signs).all(1)
    alpha, _, log_evidence, _ = _propagated(covariance, signs)
    assert log_evidence == pytest.approx(np.log(kept.mean()), abs=0.06)
    assert covariance @ alpha == pytest.approx(latent[kept].mean(0), abs=0.03)


@pytest.mark.parametrize("error", OUT_OF_MEMORY)
def test_chunks_shrink_when_memory_runs_out_and_then_give_up(error):
    def doubled(most):
        def function(rows):
            if len(rows) > most:
                raise error
            return 2 * rows

        return _runtime.in_chunks(function, torch.arange(100), numbers_per_row=1)

    assert doubled(10).tolist() == list(range(0, 200, 2))
    with pytest.raises(type(error)):
        doubled(0)


def test_chunks_know_the_allocators_own_error_and_retry_no_other():
    def greedy(rows):  # more bytes than a process can address
        return rows + torch.empty(2**58 if len(rows) > 10 else 1).numel()

    rows = torch.arange(100)
    assert _runtime.in_chunks(greedy, rows, numbers_per_row=1).tolist() == list(range(1, 101))
    with pytest.raises(RuntimeError, match="must match"):
        _runtime.in_chunks(lambda part: part + rows[:25], rows, numbers_per_row=1)
