"""One output's fitted model, started from what an earlier fit stored."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo.models._cliff import Cliff, Split, cliff_from, find_split
from riskbo.models._evidence import NUMERICAL_ERRORS, best_fit, drawn_fits
from riskbo.models._priors import is_quantity
from riskbo.models._training import Hyperparameters, ProductForm, Training, Warp

_REFIT_GROWTH = 1.05  # a few more results hardly move the hyperparameters
_AFRESH_GROWTH = 1.2  # a warm start can stay in a poor mode
_FAR_BETTER = 4.0  # nats
_SURPRISE = 3.0  # sd; a result this far from its prediction may be over a cliff
_DRAWS = 8
_CORNERS, _MOST_SCENARIOS = 32, 512
_CERTAIN_FROM = 300  # results; past them, doubt in the hyperparameters adds little

Stored = dict[str, Any]  # as JSON


@dataclass(frozen=True)
class Fitted:
    """Where there is a cliff, all but `cliff` is of the results above it."""

    training: Training
    hyperparameters: Hyperparameters
    cliff: Cliff | None = None

    @cached_property
    def form(self) -> ProductForm:
        return self.training.form(self.hyperparameters)

    def extremes(self, scenarios: Tensor) -> Tensor:
        """The lowest and highest outcome that it predicts at some corners of the bounds."""
        form, ranges = self.form, self.training.design
        designs = form.designs[torch.arange(_CORNERS, device="cpu") % len(form.designs)]
        sides = np.random.default_rng(0).choice([-0.5, 0.5], designs.shape)
        corners = (ranges.centre + designs.new_tensor(sides) / ranges.rates).where(
            ranges.rates > 0, designs
        )
        scenarios = scenarios[:: len(scenarios) // _MOST_SCENARIOS + 1].to(form.scenarios)
        weighted = form.design(corners, form.designs).double() * form.alpha
        means = weighted @ form.scenario(form.scenarios, scenarios).double()
        latent = torch.stack((means + form.prior_mean(corners)).aminmax())
        return form.warp.outcomes(latent) if form.warp else latent

    @cached_property
    def alternatives(self) -> list[ProductForm]:
        """The model under other hyperparameters that the results would also bear."""
        if len(self.training) > _CERTAIN_FROM:
            return []
        return list(
            map(self.training.form, drawn_fits(self.training, self.hyperparameters, _DRAWS))
        )


def fitted_from(training: Training, ids: Sequence[int], stored: Stored) -> Fitted:
    """`ids` name the results, as they did for `refitted`."""
    whole, split = smooth_fit(training, stored), _split_from(stored.get("split"), ids)
    if split is None or not split.is_convincing:
        return Fitted(training, whole)
    above = training.only(torch.tensor(split.above, device="cpu"))
    return Fitted(above, split.fit, cliff_from(training, whole, split))


def smooth_fit(training: Training, stored: Stored) -> Hyperparameters:
    """Of all the results, as if there were no cliff. With nothing stored, the priors' medians."""
    if stored:
        return _fit_from(stored)
    outcomes = training.outcomes
    warp = Warp(float(outcomes.mean()), float(outcomes.abs().max()) or 1.0, 0.0, 1.0)
    return Hyperparameters(0.0, tuple(training.centre), warp if training.better else None)


def refitted(
    models: Sequence[Training],
    ids: Sequence[int],
    stored: Stored,
    *,
    total: int,
    thorough: bool,
    warn: Callable[[str], None],
) -> tuple[Training, Stored]:
    """The one of these `models` of the same results to use, and what to store now.

    It is the first, unless another explains them far better. The results were chosen from a
    `total`, whose growth says when to fit again. Unless `thorough`, a recent fit stands.
    """
    by_kind = {_kind(training): training for training in models}
    stored = stored if stored.get("model") in by_kind else {}
    digest = _digest(models[0])
    last, split = stored.get("count", 0), _split_from(stored.get("split"), ids)
    # Beside a cliff, each new result must be given its side.
    is_recent = last < total < _REFIT_GROWTH * last and not (split and split.is_convincing)
    if stored.get("data") != digest and (thorough or not is_recent):
        try:
            stored = {"data": digest} | _refit(by_kind, ids, total, stored)
        except NUMERICAL_ERRORS as error:
            warn(f"Fitting the model failed ({error!r}); it keeps its last settings.")
    return by_kind[stored["model"]] if stored else models[0], stored


def _refit(models: dict[str, Training], ids: Sequence[int], total: int, stored: Stored) -> Stored:
    fresh_at, last = stored.get("fresh_at", 0), stored.get("model")
    afresh = not fresh_at <= total < _AFRESH_GROWTH * fresh_at
    fits = {
        kind: best_fit(training, stored["logs"] if kind == last else None, afresh=afresh)
        for kind, training in models.items()
        if afresh or kind == last
    }
    usual = next(iter(models))
    # A smoother model claims more, so to displace a score's it must gain a nat for each result.
    margin = _FAR_BETTER + len(models[usual].fit_rows) * (not is_quantity(models[usual].priors))
    kind = min(fits, key=lambda kind: fits[kind][1] + margin * (kind != usual))
    training, (whole, cost) = models[kind], fits[kind]
    found = {"model": kind, "count": total, "fresh_at": total if afresh else fresh_at}
    found |= _fit_to(whole)
    if whole.warp is None:
        return found
    split = _split_from(stored.get("split"), ids)
    if split and kind != last:  # its sides still hold, but its settings are another model's
        split = replace(split, fit=whole)
    if afresh or split or _is_surprised(training, whole, total - stored["count"]):
        is_settled = split is not None and split.is_convincing and not afresh
        split = find_split(training, whole, cost, split, afresh=not is_settled)
    if split is None or not split.is_plausible:
        return found
    below = [trial for trial, is_above in zip(ids, split.above, strict=True) if not is_above]
    parts = {"below": below, "gain": split.gain, "shape": list(split.shape)}
    return found | {"split": parts | _fit_to(split.fit)}


def _is_surprised(training: Training, fit: Hyperparameters, new: int) -> bool:
    """Whether any of the `new` last results is far from what the others predict."""
    recent = training.only(torch.arange(len(training), device="cpu")[-_CERTAIN_FROM:])
    form = recent.form(fit)
    mean, variance = form.held_out()
    return bool(((form.targets - mean).square() > _SURPRISE**2 * variance)[-max(new, 1) :].any())


def _fit_to(fit: Hyperparameters) -> Stored:
    return {"mean": fit.mean, "logs": list(fit.logs), "warp": fit.warp and list(astuple(fit.warp))}


def _fit_from(stored: Stored) -> Hyperparameters:
    warp = stored["warp"] and Warp(*stored["warp"])
    return Hyperparameters(stored["mean"], tuple(stored["logs"]), warp)


def _split_from(stored: Stored | None, ids: Sequence[int]) -> Split | None:
    if stored is None:
        return None
    below = set(stored["below"])
    above = tuple(trial not in below for trial in ids)
    if all(above) or not any(above):  # trials were dropped
        return None
    return Split(above, _fit_from(stored), stored["gain"], tuple(stored["shape"]))


def _kind(training: Training) -> str:
    """Which models a stored fit suits: a change to any part or prior drops it."""
    described = training.priors, training.precision, training.better, training.origin
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _digest(training: Training) -> str:
    parts = [training.designs, training.scenarios, training.outcomes, training.variances]
    parts += [training.design.inverse_lengths, training.scenario.inverse_lengths]
    numbers = torch.cat([part.flatten() for part in parts if part is not None])
    return hashlib.sha256(numbers.cpu().numpy().tobytes()).hexdigest()
