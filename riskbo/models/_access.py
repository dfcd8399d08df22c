"""Between riskbo's BoTorch models and the plain tensors that are fitted and computed with."""

from dataclasses import replace
from typing import Any

import torch

from riskbo.models._cliff import Cliff
from riskbo.models._fit import best_fit
from riskbo.models._form import ProductForm
from riskbo.models._kernels import MixedMatern, PerScenarioKernel
from riskbo.models._training import Hyperparameters, Training


def design_layout(model: object) -> tuple[int | None, tuple[int, ...]]:
    """The number of design columns, if the model says, and which of them are categories."""
    return getattr(model, "_design_size", None), getattr(model, "_design_cat_dims", ())


def training_of(model: Any) -> Training:
    designs, scenarios = model.train_inputs[0].detach().tensor_split([model._design_size], dim=-1)
    design, *scenario = _materns(model)
    outcomes = model.train_targets
    variances = None if _learns_noise(model) else model.likelihood.noise
    if isinstance(kernel := model.covar_module, PerScenarioKernel):
        scenarios = kernel.points[kernel.scenario_rows(scenarios)]
        return Training(
            designs, scenarios, outcomes, variances, design, None, 0.0, False, designs.dtype
        )
    if model._given is not None:
        outcomes, variances = (None if t is None else t.detach()[:, 0] for t in model._given)
    return Training(
        designs.contiguous(),
        scenarios,
        outcomes,
        variances,
        design,
        scenario[0],
        better=model._better,
        effects=model._effects,
        precision=precision_of(model),
    )


def fit_hyperparameters(model: Any) -> Hyperparameters:
    """For a plain model, the optimum that `fit_gpytorch_mll` seeks, found faster."""
    return best_fit(training_of(model))[0]


def set_hyperparameters(model: Any, fitted: Hyperparameters, cliff: Cliff | None = None) -> None:
    training, like = training_of(model), model.train_targets
    values = like.new_tensor(fitted.logs).exp()
    for name, kernel in zip(("design", "scenario"), _materns(model), strict=False):
        kernel.lengthscale = values[training.places[name]]
    scaled = getattr(model.covar_module, "design_kernel", model.covar_module)
    scaled.outputscale = values[training.places["scale"]].squeeze()
    model.mean_module.constant = like.new_tensor(fitted.mean)
    if _learns_noise(model):
        model.likelihood.noise = values[training.places["noise"]]
    if training.scenario is None:
        return
    form, model._cliff = training.form(fitted), cliff
    if training.effects:
        scenario = form.scenario
        training.design.parts = like.new_tensor([form.design.constant, 0.0])
        training.design.tilt = form.design.tilt
        training.scenario.parts = (
            like.new_tensor([scenario.constant, scenario.own]) / scenario.smooth
        )
    if form.bowl is not None:
        model.mean_module.rise = like.new_tensor(form.bowl.rise)
    if fitted.warp is not None:
        model.outcome_transform.warp = fitted.warp
        model.set_train_data(targets=form.targets)
        if not _learns_noise(model):
            model.likelihood.noise = form.noise


@torch.no_grad()
def product_form(model: Any) -> ProductForm:
    """A snapshot of a `JointGP` as it now is, however it was fitted."""
    designs, scenarios = model.train_inputs[0].detach().tensor_split([model._design_size], dim=-1)
    design, scenario = (kernel.factor(precision_of(model)) for kernel in _materns(model))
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


def precision_of(model: Any) -> torch.dtype:
    """That of the model's tensors, unless a study asked for less."""
    return torch.float32 if model._narrowed else model.train_targets.dtype


def cliff_of(model: object) -> Cliff | None:
    return getattr(model, "_cliff", None)


def _materns(model: Any) -> list[MixedMatern]:
    return [module for module in model.covar_module.modules() if isinstance(module, MixedMatern)]


def _learns_noise(model: Any) -> bool:
    return hasattr(model.likelihood, "raw_noise")
