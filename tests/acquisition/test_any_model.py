"""Every acquisition on every kind of BoTorch model, against draws from `model.posterior`."""

import pickle
from functools import cache
from unittest import mock

import numpy as np
import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import (
    GenericDeterministicModel,
    KroneckerMultiTaskGP,
    MixedSingleTaskGP,
    ModelList,
    ModelListGP,
    MultiTaskGP,
    SingleTaskGP,
    SingleTaskVariationalGP,
)
from botorch.models.ensemble import EnsembleModel
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms import (
    Bilog,
    ChainedOutcomeTransform,
    Log,
    Normalize,
    Power,
    Standardize,
)
from botorch.models.transforms.input import InputTransform
from botorch.optim import optimize_acqf, optimize_acqf_mixed_alternating
from botorch.posteriors import GPyTorchPosterior, PosteriorList
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from torch.testing import assert_close

import riskbo as rb
from riskbo.acquisition import RiskTS, RiskUCB, ScenarioUCB, optimize_batch, recommend
from riskbo.models import JointGP
from tests.gp_cases import BOUNDS, CVAR, data, designs, fitted, in_every_scenario, rough, uniform

pytestmark = pytest.mark.filterwarnings("ignore:Optimization failed", "ignore:Data")

X, Y, ENVIRONMENT = data()
POSITIVE, OTHER = (Y / 3).exp(), X[:, :1] * X[:, 2:3] / 5
DESIGN, DRAWS, PATHS = designs(1, seed=7), 8000, 40


def stock(outcomes=Y, **options):
    return SingleTaskGP(X, outcomes, input_transform=Normalize(4), **options)


def through(transform, outcomes=POSITIVE):
    chain = ChainedOutcomeTransform(first=transform, then=Standardize(outcomes.shape[1]))
    return stock(outcomes, outcome_transform=chain)


def saas():
    """Its samples are filled in by hand, so JAX, which BoTorch's sampler runs on, is not needed."""
    with mock.patch.multiple("botorch.models.fully_bayesian", _HAS_JAX=True, jnp=np, create=True):
        model = SaasFullyBayesianSingleTaskGP(
            X, Y, input_transform=Normalize(4), outcome_transform=Standardize(1)
        )
    samples = {"mean": uniform(3) - 0.5, "outputscale": 0.5 + uniform(3, seed=1)}
    model.load_mcmc_samples(
        samples | {"noise": 0.05 * uniform(3, seed=2), "lengthscale": 0.2 + uniform(3, 1, 4)}
    )
    return model


class Planes(EnsembleModel):
    _num_outputs = 1

    def __init__(self):
        super().__init__(weights=uniform(40) + 0.2)
        self.register_buffer("slopes", uniform(40, 4, 1, seed=1) - 0.4)

    def forward(self, X):
        return X.unsqueeze(-3) @ self.slopes


class Subclass(JointGP):
    pass


def warped(kind=Subclass):
    return kind(X, -(-Y / 2).exp(), environment=ENVIRONMENT, bounds=BOUNDS, warp="maximize")


def transformed_inputs(transform=None):
    model = warped(JointGP)
    model.input_transform = transform or Normalize(
        4, bounds=torch.stack([X[0] * 0, X[0] * 0 + 1.2])
    )
    return model


def two_tasks():
    tasks = (torch.arange(len(X)) % 2).unsqueeze(-1)
    return MultiTaskGP(torch.cat([X / 10, tasks], 1), Y + tasks, task_feature=-1)


def kronecker(transform=None):
    """Its two outputs are closely correlated, which only its draws show."""
    model = KroneckerMultiTaskGP(X / 10, torch.cat([Y, Y + OTHER], 1), outcome_transform=transform)
    model.covar_module.task_covar_module.covar_factor.data = X.new_tensor([[1, 0.1], [0.9, 0.2]])
    model.covar_module.task_covar_module.var = X.new_tensor([0.01, 0.02])
    model.likelihood.task_noises, model.likelihood.noise = X.new_tensor([0.1, 0.2]), 0.01
    return model


def price():
    return GenericDeterministicModel(lambda rows: rows[..., :1].square())


MODELS = {  # each with the weights of its outputs
    "joint": (lambda: fitted()[0], [1]),
    "stock": (stock, [-2]),
    "log": (lambda: stock(POSITIVE, outcome_transform=Log()), [1]),
    "log, standardised, minimised": (lambda: through(Log()), [-1]),
    "falling power": (lambda: through(Power(-0.5), POSITIVE + 20), [1]),
    "bilog": (lambda: through(Bilog(), Y), [-1]),
    "warp, subclass": (warped, [-1]),
    "warp, input transform": (transformed_inputs, [1]),
    "fully Bayesian": (saas, [-1]),
    "ensemble of fits": (lambda: EnsembleMapSaasSingleTaskGP(X / 10, Y, num_taus=3), [1]),
    "ensemble of functions": (Planes, [-1]),
    "two outputs": (lambda: stock(torch.cat([Y, OTHER], 1)), [1, -2]),
    "two outputs, log": (lambda: through(Log(), torch.cat([OTHER + 1, POSITIVE], 1)), [0, -1]),
    "list": (lambda: ModelListGP(fitted()[0], stock(OTHER)), [1, -2]),
    "list, one counts": (lambda: ModelListGP(stock(), through(Log())), [0, 3]),
    "list with a formula": (lambda: ModelList(price(), saas()), [-1, 1]),
    "variational": (lambda: SingleTaskVariationalGP(X / 10, Y).double(), [1]),
    "mixed": (lambda: MixedSingleTaskGP(X / 10, Y, cat_dims=[3]), [1]),
    "tasks": (two_tasks, [1, 1]),
    "Kronecker, sum": (kronecker, [1, 1]),
    "Kronecker, difference": (lambda: kronecker(Standardize(2)), [1, -1]),
}
NO_PATHS = {"mixed", "tasks", "Kronecker, sum", "Kronecker, difference"}
# Their bounds are the mean and sd of draws that are not normal. The others' are quantiles.
MIXTURES = {"fully Bayesian", "ensemble of fits", "ensemble of functions", "list with a formula"}


def samples_of(posterior):
    """`DRAWS x m x outputs`. BoTorch leaves the members of a mixture side by side."""
    if isinstance(posterior, PosteriorList):
        return torch.cat([samples_of(part) for part in posterior.posteriors], -1)
    if isinstance(posterior, GaussianMixturePosterior):
        members = torch.arange(DRAWS) % len(posterior.mean)
        return posterior.rsample(torch.Size([DRAWS]))[torch.arange(DRAWS), members]
    return posterior.rsample(torch.Size([DRAWS]))


@cache
def case(name):
    """A model, its posterior transform, and draws of `DESIGN`'s outcome in every scenario."""
    build, weights = MODELS[name]
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = build().eval()
        transform = ScalarizedPosteriorTransform(X.new_tensor(weights), offset=1.5)
        with torch.no_grad():
            draws = samples_of(model.posterior(in_every_scenario(DESIGN, ENVIRONMENT)))
    return model, transform, transform.evaluate(draws)


def risks(outcomes, risk=CVAR):
    return risk(outcomes, ENVIRONMENT.weights)


@pytest.mark.parametrize("name", MODELS)
def test_ucb_is_the_risk_of_each_scenario_s_upper_bound(name):
    model, transform, draws = case(name)
    upper = draws.quantile(0.841345, dim=0)
    if name in MIXTURES:
        upper = draws.mean(0) + draws.std(0)
    options = {"beta": 1.0, "posterior_transform": transform}
    tolerance = 0.07 * float(draws.std(0).max())
    for acquisition, risk in [
        (RiskUCB(model, ENVIRONMENT, CVAR, **options), CVAR),
        (ScenarioUCB(model, ENVIRONMENT, **options), rb.WorstCase()),
    ]:
        assert_close(acquisition(DESIGN)[0], risks(upper, risk), atol=tolerance, rtol=0)


@pytest.mark.parametrize("name", MODELS)
def test_thompson_s_values_are_draws_of_the_risk(name):
    model, transform, draws = case(name)
    if name in NO_PATHS:
        with pytest.raises(UnsupportedError, match="cannot draw paths"):
            RiskTS(model, ENVIRONMENT, CVAR, posterior_transform=transform)
        return
    acquisition = RiskTS(model, ENVIRONMENT, CVAR, seed=0, posterior_transform=transform)
    scores = acquisition._scores(DESIGN.expand(1, PATHS, -1))
    drawn, expected = scores.flatten(), risks(draws)
    ranks = (expected < drawn.unsqueeze(-1)).double().mean(-1).sort().values
    assert (ranks - torch.linspace(0, 1, PATHS)).abs().max() < 0.3  # Kolmogorov's 0.1% point


@pytest.mark.parametrize("name", MODELS)
def test_a_recommendation_s_interval_holds_the_draws(name):
    model, transform, draws = case(name)
    there = DESIGN.expand(2, -1)
    found = recommend(model, ENVIRONMENT, CVAR, there, posterior_transform=transform, level=0.9)
    drawn, (low, high) = risks(draws), found.interval
    assert ((low <= drawn) & (drawn <= high)).double().mean() > 0.87
    assert high - low < 3 * (drawn.quantile(0.95) - drawn.quantile(0.05))
    assert drawn.quantile(0.35) < found.value < drawn.quantile(0.65)


@pytest.mark.parametrize("name", MODELS)
def test_batches_and_gradients(name):
    model, transform, _ = case(name)
    for kind in [RiskUCB] if name in NO_PATHS else [RiskUCB, RiskTS]:
        options = {"seed": 0} if kind is RiskTS else {}
        acquisition = kind(model, ENVIRONMENT, CVAR, posterior_transform=transform, **options)
        pair = designs(1, 2).requires_grad_()
        value, step = acquisition(pair), 1e-6 * uniform(1, 2, 2)
        change = (torch.autograd.grad(value, pair)[0] * step).sum()
        assert_close(change, (acquisition(pair + step) - value)[0], rtol=2e-2, atol=1e-9)
        first = acquisition(pair[:, :1])
        acquisition.set_X_pending(pair[0, :1])
        assert_close(first + acquisition(pair[:, 1:]), value, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("kind", [RiskUCB, RiskTS])
@pytest.mark.parametrize("name", ["log", "fully Bayesian", "ensemble of functions", "list"])
def test_optimize_batch_finds_good_trials(name, kind):
    model, transform, _ = case(name)
    options = {"seed": 0} if kind is RiskTS else {}
    acquisition = kind(model, ENVIRONMENT, CVAR, posterior_transform=transform, **options)
    found, rows = optimize_batch(acquisition, BOUNDS, 2, num_restarts=1, raw_samples=32, seed=0)
    assert acquisition(found) > acquisition(designs(20, 2)).quantile(0.8)
    assert len(acquisition.trials(found, rows).unique(dim=0)) == 2


@pytest.mark.parametrize("power", [0.5, 2.0])
def test_a_bound_past_a_transform_s_domain_stays_at_its_end(power):
    model = through(Power(power), POSITIVE - POSITIVE.min())
    down = ScalarizedPosteriorTransform(X.new_tensor([-1.0]))
    acquisition = RiskUCB(model, ENVIRONMENT, CVAR, beta=400, posterior_transform=down)
    far = (BOUNDS[1:] + 5).requires_grad_()
    assert -0.2 * POSITIVE.std() < acquisition(far) <= 0
    assert torch.autograd.grad(acquisition(far), far)[0].isfinite().all()


def test_the_generic_route_gives_a_warp_the_tuned_route_s_values():
    tuned, generic = (RiskUCB(m, ENVIRONMENT, CVAR) for m in (warped(JointGP), warped()))
    assert_close(generic(designs(5, 1)), tuned(designs(5, 1)))


class Folded(Log):
    def untransform(self, Y, Yvar=None, X=None):
        return (Y - 1).square(), Yvar


class Sheared(InputTransform, torch.nn.Module):
    transform_on_train = transform_on_eval = transform_on_fantasize = True

    def transform(self, X):
        return X + X.flip(-1) / 4


def test_what_has_no_right_answer_is_refused_by_name():
    both = ScalarizedPosteriorTransform(X.new_ones(2))
    with pytest.raises(UnsupportedError, match="adds up several outputs.*ChainedOutcomeTransform"):
        RiskUCB(ModelListGP(stock(), through(Log())), ENVIRONMENT, CVAR, posterior_transform=both)
    with pytest.raises(UnsupportedError, match=r"outputs \(1\)"):
        RiskUCB(stock(), ENVIRONMENT, CVAR, posterior_transform=both)
    with pytest.raises(UnsupportedError, match="Folded is not monotone"):
        RiskUCB(stock(POSITIVE, outcome_transform=Folded()), ENVIRONMENT, CVAR)
    with pytest.raises(UnsupportedError, match="mixes the design with the scenario"):
        RiskTS(transformed_inputs(Sheared()), ENVIRONMENT, CVAR)


@pytest.mark.filterwarnings("error::botorch.exceptions.BotorchWarning")
@pytest.mark.parametrize("name", ["joint", "log", "fully Bayesian", "two outputs", "list"])
def test_sample_around_best_starts_near_the_designs_of_best_risk(name):
    model, transform, _ = case(name)
    acquisition = RiskUCB(model, ENVIRONMENT, CVAR, beta=0, posterior_transform=transform)
    options = {"sample_around_best": True, "maxiter": 1, "seed": 0}
    with torch.random.fork_rng():
        torch.manual_seed(0)
        _, value = optimize_acqf(
            acquisition, BOUNDS, 1, 1, 2, options=options, retry_on_optimization_warning=False
        )
    assert value > acquisition(X[:, None, :2]).topk(3).values[-1]


def test_the_alternating_optimiser_sprays_round_the_designs_tried():
    acquisition = RiskUCB(*fitted(), CVAR)
    options = {"num_spray_points": 1, "maxiter_alternating": 1}
    found, _ = optimize_acqf_mixed_alternating(
        acquisition, BOUNDS, {1: [-1, 0, 1]}, options=options, raw_samples=8, num_restarts=1
    )
    assert found[0, 1] in (-1, 0, 1)


@pytest.mark.parametrize("kind", [RiskUCB, RiskTS])
@pytest.mark.parametrize("build", [lambda: rough()[0], stock, lambda: through(Log()), saas])
def test_an_acquisition_moves_with_to(kind, build):
    options = {"X_pending": designs(1), "pending_trials": X[:2] + 0.1}
    acquisition = kind(build(), ENVIRONMENT, CVAR, **options)
    before = acquisition(designs(4, 1))
    after = acquisition.to(torch.float32)(designs(4, 1).float())
    assert after.dtype == acquisition.X_pending.dtype == torch.float32
    assert acquisition.trials(DESIGN).dtype == acquisition.model.train_targets.dtype == after.dtype
    if kind is RiskUCB or isinstance(acquisition.model, JointGP):  # BoTorch's paths vary by dtype
        assert_close(after.double(), before, rtol=0.02, atol=0.02 * float(before.std()))
    assert acquisition.double()(designs(4, 1)).dtype == torch.float64


def test_an_acquisition_can_be_sent_to_another_process():
    acquisition = RiskTS(through(Log()), ENVIRONMENT, CVAR)
    assert_close(pickle.loads(pickle.dumps(acquisition))(DESIGN), acquisition(DESIGN))


def test_trials_join_designs_to_their_scenarios():
    acquisition, found = RiskUCB(*fitted(), CVAR), designs(3)
    rows = acquisition.select_scenarios(found)
    assert_close(acquisition.trials(found), torch.cat([found, ENVIRONMENT.points[rows]], 1))
    assert_close(acquisition.trials(found, [2, 0, 1])[:, 2:], ENVIRONMENT.points[[2, 0, 1]])
    with pytest.raises(ValueError, match="each of the 3 designs"):
        acquisition.trials(found, rows[:2])


@pytest.mark.cuda
@pytest.mark.parametrize("build", [lambda: rough()[0], lambda: through(Log()), saas])
def test_only_the_model_needs_to_be_on_the_gpu(build, gpu):
    acquisition = RiskUCB(build(), ENVIRONMENT, CVAR)
    expected = acquisition(DESIGN)
    assert_close(acquisition.to(gpu)(DESIGN), expected)
    assert acquisition.trials(DESIGN).device.type == gpu


def test_a_posterior_that_is_joint_only_in_its_draws_is_refused():
    class JointInDraws(GPyTorchPosterior):
        def rsample(self, sample_shape=None):
            raise NotImplementedError

    model = stock()
    model.posterior = lambda rows, **_: JointInDraws(model(rows))
    with pytest.raises(UnsupportedError, match="JointInDraws is joint only in its draws"):
        RiskUCB(model.eval(), ENVIRONMENT, CVAR)
