"""One output's fitted model, started from what the last ask stored."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import torch

from riskbo._runtime import is_out_of_memory
from riskbo.models import (
    Hyperparameters,
    JointGP,
    PerScenarioGP,
    ProductForm,
    Split,
    Training,
    Warp,
    best_fit,
    cliff_from,
    drawn_fits,
    find_split,
    set_hyperparameters,
    training_of,
)

Model = JointGP | PerScenarioGP

_REFIT_GROWTH = 1.05  # a few more results hardly move the hyperparameters
_AFRESH_GROWTH = 1.2  # a warm start can stay in a poor mode
_SURPRISE = 3.0  # sd; a result this far from its prediction may be over a cliff
_DRAWS = 12
_CERTAIN_FROM = 300  # results; past them, doubt in the hyperparameters adds little


@dataclass(frozen=True)
class Fitted:
    model: Model  # where there is a cliff, of the results above it
    ids: list[int]  # of the trials that `model` holds
    hyperparameters: Hyperparameters | None
    stored: dict[str, Any]
    fallen: Sequence[int] = ()  # the ids of the trials below a cliff

    @cached_property
    def alternatives(self) -> list[ProductForm]:
        """The model under other hyperparameters that the results would also bear."""
        best = self.hyperparameters
        if best is None or best.warp is None or len(self.ids) > _CERTAIN_FROM:
            return []
        training = training_of(self.model)
        return [training.form(fit) for fit in drawn_fits(training, best, _DRAWS)]


def fitted(
    build: Callable[[Sequence[bool] | None], Model],
    ids: list[int],
    stored: dict[str, Any],
    *,
    total: int,
    asking: bool,
    warn: Callable[[str], None],
) -> Fitted:
    """`build` makes an unfitted model of the trials `ids`, or of those flagged.

    They were chosen from a `total` of results, whose growth says when to fit again.
    """
    model = build(None)
    training = training_of(model)
    if stored.get("model") != _kind(model, training):
        stored = {}
    digest, last = _digest(training), stored.get("count", 0)
    split = _split_from(stored.get("split"), ids)
    # Beside a cliff, each new result must be given its side.
    is_recent = (
        asking and last < total < _REFIT_GROWTH * last and not (split and split.is_convincing)
    )
    if stored.get("data") != digest and not is_recent:
        try:
            stored = {"model": _kind(model, training), "data": digest} | _refit(
                training, ids, total, stored
            )
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if is_out_of_memory(error):
                raise  # it would recur, and the model would never learn again
            warn(f"Fitting the model failed ({error!r}); it keeps its last settings.")
        split = _split_from(stored.get("split"), ids)
    if not stored:
        return Fitted(model, ids, None, stored)
    whole = _fit_from(stored)
    if split is None or not split.is_convincing:
        set_hyperparameters(model, whole)
        return Fitted(model, ids, whole, stored)
    model = build(split.above)
    set_hyperparameters(model, split.fit, cliff_from(training, whole, split))
    above = [trial for trial, is_above in zip(ids, split.above, strict=True) if is_above]
    return Fitted(model, above, split.fit, stored, _fallen(ids, split))


def _refit(
    training: Training, ids: list[int], total: int, stored: dict[str, Any]
) -> dict[str, Any]:
    fresh_at = stored.get("fresh_at", 0)
    afresh = not fresh_at <= total < _AFRESH_GROWTH * fresh_at
    whole, cost = best_fit(training, stored.get("logs"), afresh=afresh)
    found = {"count": total, "fresh_at": total if afresh else fresh_at, **_fit_to(whole)}
    if whole.warp is None:
        return found
    split = _split_from(stored.get("split"), ids)
    if afresh or split or _is_surprised(training, whole, total - stored["count"]):
        is_settled = split is not None and split.is_convincing and not afresh
        split = find_split(training, whole, cost, split, afresh=not is_settled)
    if split is None or not split.is_plausible:
        return found
    return found | {
        "split": {
            "below": _fallen(ids, split),
            "gain": split.gain,
            "shape": list(split.shape),
            **_fit_to(split.fit),
        }
    }


def _fallen(ids: list[int], split: Split) -> list[int]:
    return [trial for trial, is_above in zip(ids, split.above, strict=True) if not is_above]


def _is_surprised(training: Training, fit: Hyperparameters, new: int) -> bool:
    """Whether any of the `new` last results is far from what the others predict."""
    recent = training.only(torch.arange(len(training), device="cpu")[-_CERTAIN_FROM:])
    form = recent.form(fit)
    mean, variance = form.held_out()
    return bool(((form.targets - mean).square() > _SURPRISE**2 * variance)[-max(new, 1) :].any())


def _fit_to(fit: Hyperparameters) -> dict[str, Any]:
    return {"mean": fit.mean, "logs": list(fit.logs), "warp": fit.warp and list(astuple(fit.warp))}


def _fit_from(stored: dict[str, Any]) -> Hyperparameters:
    warp = stored["warp"] and Warp(*stored["warp"])
    return Hyperparameters(stored["mean"], tuple(stored["logs"]), warp)


def _split_from(stored: dict[str, Any] | None, ids: list[int]) -> Split | None:
    if stored is None:
        return None
    below = set(stored["below"])
    above = tuple(trial not in below for trial in ids)
    if all(above) or not any(above):  # trials were dropped
        return None
    return Split(above, _fit_from(stored), stored["gain"], tuple(stored["shape"]))


def _kind(model: Model, training: Training) -> str:
    """Which models a stored fit suits. Raise the number when the hyperparameters change meaning."""
    sizes = " ".join(f"{name}{len(group)}" for name, group in training.priors.items())
    return f"{type(model).__name__} 2 {training.precision} {training.better:+g} {sizes}"


def _digest(training: Training) -> str:
    parts = [training.designs, training.scenarios, training.outcomes, training.variances]
    numbers = torch.cat([part.flatten() for part in parts if part is not None])
    return hashlib.sha256(numbers.cpu().numpy().tobytes()).hexdigest()
