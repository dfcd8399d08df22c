"""The two BoTorch models over [design, scenario], and the way from them to plain tensors."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from botorch.models import SingleTaskGP
from botorch.models.transforms import Standardize
from botorch.utils.datasets import SupervisedDataset
from gpytorch.kernels import Kernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ZeroMean
from torch import Tensor

from riskbo._checks import box, instance_of, one_of, whole_number
from riskbo.environment import Environment, layout_of
from riskbo.models._fitted import Fitted, Stored, fitted_from, refitted, smooth_fit
from riskbo.models._kernel import Metric
from riskbo.models._modules import MixedMatern, PerScenarioKernel, QuadraticMean, WarpTransform
from riskbo.models._priors import (
    FEATURES,
    OUTPUTSCALE,
    USUAL_FEATURES,
    USUAL_VARIABLES,
    Hyperprior,
    noise_prior,
    priors_of,
)
from riskbo.models._training import Hyperparameters, ProductForm, Quadratic, Training, Warp

_SIDES = {"maximize": 1.0, "minimize": -1.0}


class _ScenarioGP(SingleTaskGP):
    @classmethod
    def construct_inputs(  # type: ignore[override]
        cls,
        training_data: SupervisedDataset,
        *,
        environment: Environment,
        bounds: Tensor,
        **options: Any,
    ) -> dict[str, Any]:
        """The model's arguments, from a dataset of [design, scenario] rows and the other ones."""
        inputs = super().construct_inputs(training_data)
        return {**inputs, "environment": environment, "bounds": bounds, **options}

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:  # type: ignore[override]
        self.prediction_strategy = None  # GPyTorch would leave this cache on the old device
        return super()._apply(fn)


class JointGP(_ScenarioGP):
    """One GP over designs and scenarios, so that each trial informs its neighbours in both.

    The kernel is s² k(x, x') k(w, w'), each factor a Matérn-5/2 with one lengthscale for
    each input. Inputs and outcomes are in the user's units; the model scales both. Fit it
    with `fit_gpytorch_mll`. riskbo's acquisitions take a faster route for this model than
    `posterior`, with the same answers.

    Args:
        train_X: `n x (d + d_w)` rows of [design, scenario].
        train_Y: `n x 1` outcomes.
        train_Yvar: `n x 1` known noise variances. By default one variance is learnt.
        environment: The scenarios. It gives the ranges and categories of their columns.
        bounds: `2 x d` bounds of the design.
        cat_dims: The columns of `train_X` that hold categories, as whole-number codes.
        warp: `"maximize"` or `"minimize"` learns a warp for outcomes that blow up or span
            decades, and says which side is the good one. The model also learns how much worse
            the design's bounds are than their middle. `posterior` is then not Gaussian, and
            is centred on the noise's median; riskbo's acquisitions use its mean.
        scenario_effects: Let scenarios differ in ways that their features do not show.
        scaled_priors: Expect longer lengthscales when there are many inputs.

    `Study` uses all three options. With `warp` or `scenario_effects` the model is fitted as it is
    made, since `fit_gpytorch_mll` cannot adjust those parts, and `recommend`'s interval then allows
    for doubt in that fit. With `warp` it also looks for a cliff, which riskbo's acquisitions and
    `recommend` use; `posterior` stays one smooth GP.
    """

    _given: tuple[Tensor, Tensor | None] | None = None
    _stored: Stored | None = None

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        environment: Environment,
        bounds: Tensor,
        cat_dims: Sequence[int] = (),
        warp: str | None = None,
        scenario_effects: bool = False,
        scaled_priors: bool = False,
    ) -> None:
        bounds, cat_dims = _checked(train_X, train_Y, train_Yvar, environment, bounds, cat_dims)
        if len(train_X) == 0:
            raise ValueError("train_X has no rows; JointGP needs at least one trial.")
        better = 0.0 if warp is None else _SIDES[one_of("warp", warp, list(_SIDES))]
        d = bounds.shape[1]
        seen = torch.cat([environment.points.to(train_X), train_X[:, d:].detach()])
        scenario_cats = {*layout_of(environment).cat_dims, *(c - d for c in cat_dims if c >= d)}
        design = MixedMatern(
            bounds,
            [c for c in cat_dims if c < d],
            range(d),
            usual_size=USUAL_VARIABLES if scaled_priors else None,
        )
        scenario = MixedMatern(
            torch.stack(seen.aminmax(dim=0)),
            sorted(scenario_cats),
            range(d, train_X.shape[1]),
            usual_size=USUAL_FEATURES if scaled_priors else None,
        )
        noise = noise_prior(train_X.dtype)
        # A stand-in warp, until the fit.
        unfitted = Warp(float(train_Y.mean()), float(train_Y.abs().max()) or 1.0, 0.0, 1.0)
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            likelihood=_learnt_noise(train_Y, noise) if train_Yvar is None else None,
            covar_module=_scaled(
                design * scenario, train_Y, FEATURES if scenario_effects else OUTPUTSCALE
            ),
            mean_module=QuadraticMean(Quadratic.of(design.metric(), 0.0)) if better else None,
            outcome_transform=WarpTransform(unfitted, noise.low)
            if better
            else AnyScaleStandardize(1),
        )
        self._design_size, self._design_cat_dims = d, design.cat_dims
        self._better, self._effects = better, bool(scenario_effects)
        self._given = (train_Y, train_Yvar) if better else None
        if better or scenario_effects:
            self._stored = fit_in_place(self)
            self._as_fitted = [value.detach().float().clone() for value in self.parameters()]

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:  # type: ignore[override]
        if self._given is not None:
            outcomes, variances = self._given
            self._given = fn(outcomes), None if variances is None else fn(variances)
        return super()._apply(fn)


class PerScenarioGP(_ScenarioGP):
    """One independent GP over designs for each scenario (Bopardikar and Srivastava).

    A trial says nothing about other scenarios, and a scenario with no trials keeps its
    prior. By default all share one Matérn-5/2 kernel, fitted with `fit_gpytorch_mll`.

    Args:
        train_X: `n x (d + d_w)` rows of [design, scenario], each scenario a point of the
            environment. n may be 0.
        train_Y: `n x 1` outcomes.
        train_Yvar: `n x 1` known noise variances. By default one variance is learnt.
        environment: The m scenarios.
        bounds: `2 x d` bounds of the design.
        cat_dims: The columns of `train_X` that hold categories, as whole-number codes.
        covar_module: A known kernel on the design, in the units of `train_X` and
            `train_Y`, with a prior mean of 0. Batch shape `(m,)` gives each scenario its
            own. The model takes a copy, which fitting would adjust: skip the fit to keep it.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        environment: Environment,
        bounds: Tensor,
        cat_dims: Sequence[int] = (),
        covar_module: Kernel | None = None,
    ) -> None:
        bounds, cat_dims = _checked(train_X, train_Y, train_Yvar, environment, bounds, cat_dims)
        d = bounds.shape[1]
        design_cats = tuple(c for c in cat_dims if c < d)
        if covar_module is None:
            design = _scaled(MixedMatern(bounds, design_cats), train_Y, OUTPUTSCALE)
        elif covar_module.batch_shape in [(), (len(environment),)]:
            design = copy.deepcopy(covar_module)
        else:
            raise ValueError(
                f"covar_module has batch shape {tuple(covar_module.batch_shape)}; give it none, "
                f"or ({len(environment)},) for one kernel to each scenario."
            )
        kernel = PerScenarioKernel(design, environment.points.to(train_X))
        kernel.scenario_rows(train_X[:, d:])
        known = covar_module is not None
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            likelihood=_learnt_noise(train_Y, noise_prior(train_Y.dtype))
            if train_Yvar is None
            else None,
            covar_module=kernel,
            mean_module=ZeroMean() if known else None,
            outcome_transform=None if known or len(train_X) == 0 else AnyScaleStandardize(m=1),
        )
        self._design_size, self._design_cat_dims = d, design_cats


class AnyScaleStandardize(Standardize):
    """`Standardize` gives up on outcomes that vary by less than 1e-8; this does not."""

    def forward(
        self, Y: Tensor, Yvar: Tensor | None = None, X: Tensor | None = None
    ) -> tuple[Tensor, Tensor | None]:
        if self.training:
            size = Y.abs().amax(-2, keepdim=True)
            size = size.where(size > 0, 1.0)
            spread = (Y / size).std(-2, correction=int(Y.shape[-2] > 1), keepdim=True)
            self.means = (Y / size).mean(-2, keepdim=True) * size
            self.stdvs = spread.where(spread > 2 * torch.finfo(Y.dtype).eps, 1.0) * size
            self._stdvs_sq = self.stdvs.square()
            self._is_trained = torch.tensor(True, device=Y.device)
        return (Y - self.means) / self.stdvs, None if Yvar is None else Yvar / self._stdvs_sq


def _scaled(kernel: Kernel, like: Tensor, prior: Hyperprior) -> ScaleKernel:
    scaled = ScaleKernel(
        kernel,
        outputscale_prior=prior.prior(),
        outputscale_constraint=prior.constraint(),
    ).to(like)
    scaled.outputscale = prior.median
    return scaled


def _learnt_noise(like: Tensor, noise: Hyperprior) -> GaussianLikelihood:
    likelihood = GaussianLikelihood(noise.prior(), noise.constraint()).to(like)
    likelihood.noise = noise.median
    return likelihood


def _checked(
    X: Tensor,
    Y: Tensor,
    Yvar: Tensor | None,
    environment: Environment,
    bounds: Tensor,
    cat_dims: Sequence[int] | None,
) -> tuple[Tensor, list[int]]:
    """Check the models' arguments; return the bounds and the categorical columns."""
    bounds = box(bounds)
    d, d_w = bounds.shape[1], instance_of("environment", environment, Environment).points.shape[1]
    given = {"train_X": X, "train_Y": Y} | ({} if Yvar is None else {"train_Yvar": Yvar})
    for name, tensor in given.items():
        if not isinstance(tensor, Tensor) or not tensor.is_floating_point():
            kind = getattr(tensor, "dtype", type(tensor).__name__)
            raise TypeError(f"{name} must be a floating-point tensor, not {kind}.")
        if (tensor.dtype, tensor.device) != (X.dtype, X.device):
            raise TypeError(
                f"{name} is {tensor.dtype} on {tensor.device} but train_X is {X.dtype} on "
                f"{X.device}; pass {name}.to(train_X)."
            )
        if name == "train_X" and (X.ndim != 2 or X.shape[1] != d + d_w):
            raise ValueError(
                f"train_X has shape {tuple(X.shape)}; it must be n x {d + d_w}: the {d} design "
                f"columns of bounds, then the {d_w} columns of environment.points."
            )
        if name != "train_X" and tensor.shape != (len(X), 1):
            raise ValueError(
                f"{name} has shape {tuple(tensor.shape)}; it must be {len(X)} x 1. "
                "For several outputs, make a model for each."
            )
        if not tensor.isfinite().all():
            row = int((~tensor.isfinite()).nonzero()[0, 0])
            raise ValueError(f"Row {row} of {name} is {tensor[row].tolist()}; drop that trial.")
    if Yvar is not None and (Yvar < 0).any():
        raise ValueError(f"train_Yvar holds {float(Yvar.min()):g}; a variance must be 0 or more.")
    dims = sorted({whole_number("Each of cat_dims", dim, minimum=0) for dim in cat_dims or ()})
    for dim in dims:
        if dim >= d + d_w or (X[:, dim] != X[:, dim].round()).any():
            raise ValueError(
                f"cat_dims names column {dim}; name only columns of train_X that hold "
                "whole-number codes."
            )
    return bounds.to(X), dims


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
    _set_hyperparameters(model, smooth_fit(training, stored))
    return stored


def _set_hyperparameters(model: Any, fitted: Hyperparameters) -> None:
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
    if form.quadratic is not None:
        model.mean_module.rise = like.new_tensor(form.quadratic.rise)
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
        getattr(model.mean_module, "quadratic", None),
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
