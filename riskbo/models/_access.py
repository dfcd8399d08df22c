"""Between riskbo's BoTorch models and the plain tensors that are fitted and computed with."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import torch

from riskbo.models._fit import best_fit
from riskbo.models._fitted import Fitted, Stored, fitted_from, refitted, smooth_fit
from riskbo.models._form import ProductForm
from riskbo.models._kernels import MixedMatern, PerScenarioKernel
from riskbo.models._metric import Metric
from riskbo.models._priors import OUTPUTSCALE, noise_prior, priors_of
from riskbo.models._training import Hyperparameters, Training


def design_layout(model: object) -> tuple[int | None, tuple[int, ...]]:
    """The number of design columns, if the model says, and which of them are categories."""
    return getattr(model, "_design_size", None), getattr(model, "_design_cat_dims", ())


def training_of(model: Any) -> Training:
    designs, scenarios = model.train_inputs[0].detach().tensor_split([model._design_size], dim=-1)
    kernels, outcomes, better = _materns(model), model.train_targets, getattr(model, "_better", 0.0)
    variances = None if _learns_noise(model) else model.likelihood.noise
    if better:
        outcomes, variances = (None if t is None else t.detach()[:, 0] for t in model._given)
    ranges = [kernel.metric() for kernel in kernels]
    if is_apart := isinstance(kernel := model.covar_module, PerScenarioKernel):
        scenarios = kernel.points[kernel.scenario_rows(scenarios)]
        ranges.append(Metric.of(torch.stack(kernel.points.aminmax(dim=0)), ()))
    design, scenario = ranges
    noise = noise_prior(designs.dtype) if variances is None else None
    effects = getattr(model, "_effects", False)
    priors = priors_of(design, scenario, warp=bool(better), effects=effects, noise=noise)
    for owner, kernel in zip(("design", "scenario"), kernels, strict=False):
        priors[owner]["lengths"] = [kernel.hyperprior] * len(kernel.widths)
    if is_apart:
        priors["scenario"] = {"own": [OUTPUTSCALE]}
    data = designs.contiguous(), scenarios, outcomes, variances
    return Training(*data, design, scenario, priors, better, designs.dtype)


def fit_hyperparameters(model: Any) -> Hyperparameters:
    """For a plain model, the optimum that `fit_gpytorch_mll` seeks, found faster."""
    return best_fit(training_of(model))[0]


def fit_in_place(
    model: Any,
    ids: Sequence[int] | None = None,
    stored: Stored | None = None,
    *,
    total: int | None = None,
    thorough: bool = True,
    warn: Callable[[str], None] = warnings.warn,
) -> Stored:
    """Fit one of riskbo's models, as `refitted` does, and return what the next fit starts from.

    For a plain model this is the optimum that `fit_gpytorch_mll` seeks, found faster.
    """
    training = training_of(model)
    ids, total = ids or range(len(training)), total or len(training)
    _, stored = refitted([training], ids, stored or {}, total=total, thorough=thorough, warn=warn)
    set_hyperparameters(model, smooth_fit(training, stored))
    return stored


def set_hyperparameters(model: Any, fitted: Hyperparameters) -> None:
    training, like = training_of(model), model.train_targets
    form = training.form(fitted)
    scale = form.scenario.smooth or form.scenario.own
    getattr(model.covar_module, "design_kernel", model.covar_module).outputscale = scale
    factors = (form.design, 1.0), (form.scenario, scale)
    for kernel, (factor, unit) in zip(_materns(model), factors, strict=False):
        kernel.initialize(lengthscale=1 / (kernel.widths * factor.metric.inverse_lengths))
        if factor.constant:
            kernel.parts = like.new_tensor([factor.constant, factor.own]) / unit
            kernel.tilt = factor.tilt
    model.mean_module.constant = like.new_tensor(form.level)
    if form.bowl is not None:
        model.mean_module.rise = like.new_tensor(form.bowl.rise)
    if form.warp is not None:
        model.outcome_transform.warp = form.warp
        model.set_train_data(targets=form.targets)
    if _learns_noise(model) or form.warp is not None:
        model.likelihood.noise = form.noise[:1] if _learns_noise(model) else form.noise


@torch.no_grad()
def product_form(model: Any) -> ProductForm:
    """A snapshot of a `JointGP` as it now is, however it was fitted."""
    designs, scenarios = model.train_inputs[0].detach().tensor_split([model._design_size], dim=-1)
    design, scenario = (kernel.factor() for kernel in _materns(model))
    scale, noise = float(model.covar_module.outputscale), model.likelihood.noise.detach()
    warp = getattr(getattr(model, "outcome_transform", None), "warp", None)
    return ProductForm(
        designs.clone(),
        scenarios.clone(),
        model.train_targets.clone(),
        noise.expand(len(designs)).clone(),
        float(model.mean_module.constant),
        design,
        replace(
            scenario, smooth=scale, constant=scale * scenario.constant, own=scale * scenario.own
        ),
        warp,
        warp.gain(float(noise)) if warp and _learns_noise(model) else 1.0,
        getattr(model.mean_module, "bowl", None),
    )


@torch.no_grad()
def own_fit(model: Any) -> Fitted | None:
    """The fit that a `JointGP` made of itself, unless its results or settings have changed."""
    if not model._stored or (model._better and len(model._given[0]) != len(model.train_targets)):
        return None
    pairs = zip(model.parameters(), model._as_fitted, strict=True)
    if not all(torch.allclose(now.float(), then.to(now.device)) for now, then in pairs):
        return None
    training = training_of(model)
    return fitted_from(training, range(len(training)), model._stored)


def _materns(model: Any) -> list[MixedMatern]:
    return [module for module in model.covar_module.modules() if isinstance(module, MixedMatern)]


def _learns_noise(model: Any) -> bool:
    return hasattr(model.likelihood, "raw_noise")
