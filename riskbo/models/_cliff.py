"""Results that fall off a cliff, or to a penalty value: one GP above the edge, and one below."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from riskbo.models._edge import SHAPES, Edge, fit_edge
from riskbo.models._fit import best_fit
from riskbo.models._form import ProductForm
from riskbo.models._priors import for_quantity, noise_prior
from riskbo.models._training import MOST_FITTED, Hyperparameters, Training
from riskbo.models._warp import Warp

_CONVINCING = 6.0  # nats by which two regimes must beat one; they have more to adjust
_PLAUSIBLE = -4.0
_FEWEST_ABOVE = 4
_MIDDLING_SHAPE = 0.1, 0.1
_ROUNDS = 4
_FORESEEN, _PART_WAY = 0.1, 0.25  # of the drop


@dataclass(frozen=True)
class Split:
    """The best division found: which results lie above the edge, and their own fit."""

    above: tuple[bool, ...]
    fit: Hyperparameters
    gain: float  # in log evidence, over one smooth model
    shape: tuple[float, float] = _MIDDLING_SHAPE

    @property
    def is_convincing(self) -> bool:
        return self.gain > _CONVINCING

    @property
    def is_plausible(self) -> bool:
        return self.gain > _PLAUSIBLE


@dataclass(frozen=True)
class Cliff:
    edge: Edge
    below: ProductForm
    fall: float  # the sign of the drop
    above: tuple[bool, ...]  # for each result


def cliff_from(training: Training, whole: Hyperparameters, split: Split) -> Cliff:
    above, rows = _flags(split.above), training.sample(MOST_FITTED, ties=MOST_FITTED)
    edge = fit_edge(training.only(rows), above[rows], split.shape)
    return Cliff(edge, _below(training.only(~above), whole), -training.better, split.above)


def find_split(
    training: Training, whole: Hyperparameters, cost: float, previous: Split | None, afresh: bool
) -> Split | None:
    """Start from the `previous` split, and if `afresh` from the widest gap in the results too.

    `whole` is the fit of one smooth model, and `cost` minus its log posterior density.
    """
    rows = training.fit_rows
    sample = training.only(rows)
    starts = [] if previous is None else [_flags(previous.above)[rows]]
    if afresh or not starts:
        starts.append(_above_widest_gap(sample, whole))
    if len(starts) == 2 and torch.equal(*starts):
        starts.pop()
    logs = (previous.fit if previous else whole).logs
    found = [split for above in starts for split in _improved(sample, above, whole, cost, logs)]
    if not found:
        return None
    best = max(found, key=lambda split: split.gain)
    above = _flags(best.above)
    sides = sample.only(above).form(best.fit), _below(sample.only(~above), whole)
    if _is_slope(*sides, training.better):
        return None
    if best.gain > _CONVINCING - 4:  # the right shape seldom adds more
        scores = {s: fit_edge(sample, above, s).log_evidence for s in [best.shape, *SHAPES]}
        shape = max(scores, key=scores.__getitem__)
        best = replace(best, shape=shape, gain=best.gain + scores[shape] - scores[best.shape])
    if afresh and best.is_convincing and _is_smooth(sample, above):
        return None
    if len(rows) < len(training):  # the others go to the side that predicts them better
        upper, lower = (_log_densities(form, training) for form in sides)
        best = replace(best, above=tuple((upper > lower).cpu().index_put((rows,), above).tolist()))
    return best


def _above_widest_gap(training: Training, whole: Hyperparameters) -> Tensor:
    n, scores = len(training), (training.better * training.form(whole).targets).cpu()
    rising = scores.sort().values
    below = torch.arange(1, n, device="cpu")
    gaps = rising.diff() * (below * (n - below)).sqrt() * (n - below >= max(_FEWEST_ABOVE, n // 10))
    return (
        scores > rising[gaps.argmax()] if gaps.any() else torch.ones_like(scores, dtype=torch.bool)
    )


def _improved(
    training: Training, above: Tensor, whole: Hyperparameters, cost: float, logs: Sequence[float]
) -> Iterator[Split]:
    """Fit both sides and the edge, move the results that the other side explains better; repeat."""
    for _ in range(_ROUNDS):
        if above.all() or above.sum() < _FEWEST_ABOVE:
            return
        upper, lower = training.only(above), training.only(~above)
        fit, upper_cost = best_fit(upper, logs, afresh=False)
        below, edge = _below(lower, whole), fit_edge(training, above, _MIDDLING_SHAPE)
        gain = cost - upper_cost + _log_evidence(below, lower) + edge.log_evidence
        yield Split(tuple(above.tolist()), fit, gain)

        by_place = torch.special.log_ndtr(edge.held_out) - torch.special.log_ndtr(-edge.held_out)
        odds = _log_densities(upper.form(fit), training, above) + by_place.clamp(-4, 4)
        odds = (odds - _log_densities(below, training, ~above)).cpu()
        misplaced = odds.where(~above, -odds)
        if (worst := float(misplaced.max())) < 0.5:
            return
        above, logs = above ^ (misplaced > max(0.5, worst / 3)), fit.logs


def _is_smooth(training: Training, above: Tensor) -> bool:
    """Whether the model of a physical quantity predicts every result from the others, to a small
    part of the drop. Two sides fit even a straight line better, by resolving each more finely."""
    rows = training.sample(len(training), ties=1)
    priors = for_quantity(training.priors, has_origin=training.origin is not None)
    smooth = replace(training, priors=priors).only(rows)
    form, above = smooth.form(best_fit(smooth)[0]), above[rows].to(training.outcomes.device)
    drop = form.targets[above].median() - form.targets[~above].median()
    return bool((form.held_out()[0] - form.targets).abs().max() < _FORESEEN * drop.abs())


def _is_slope(upper: ProductForm, lower: ProductForm, better: float) -> bool:
    """Whether results above the edge lie part of the way down, by more than noise explains.

    Two sides fit a steep slope well too, but then nothing warns the upper side of the fall.
    """

    def height(latent: Tensor) -> Tensor:
        return better * _warp_of(lower).latent(_warp_of(upper).outcomes(latent))[0]

    drops = height(upper.predicted(lower.designs, lower.scenarios)[0]) - better * lower.targets
    expected = upper.held_out()[0] - 2 * better * upper.noise.sqrt()
    shortfalls = height(expected) - height(upper.targets)
    return int((shortfalls > _PART_WAY * drops.median()).sum()) > 1  # one may be a slip


def _below(training: Training, whole: Hyperparameters) -> ProductForm:
    """Few results fall and their exact values seldom matter, so nothing is fitted to them.

    The noise is a tenth of all results' spread, so that equal values alone make no cliff.
    """
    results = training.priors["results"] | {"noise": [noise_prior(training.precision)]}
    training = replace(training, variances=None, priors=training.priors | {"results": results})
    targets = training.form(replace(whole, logs=tuple(training.centre))).targets
    variance = float(targets.var(correction=0)) + 0.02
    logs = training.centre.copy()
    named = training.named(logs)
    named["design"]["lengths"][:] += 0.5
    named["scenario"]["lengths"][:] += 0.5
    for owner, values in {
        "design": {"constant": 0.1},
        "scenario": {"smooth": variance, "constant": variance, "own": variance / 20},
        "results": {"noise": 0.01, "depth": 1.0},
    }.items():
        for name in values.keys() & named[owner].keys():
            named[owner][name][:] = math.log(values[name])
    fit = Hyperparameters(float(targets.mean()), tuple(logs), whole.warp)
    return replace(training.form(fit), gain=1.0)


def _log_evidence(form: ProductForm, training: Training) -> float:
    fit = form.residuals @ form.alpha / 2
    volume = form.whitener.diagonal().log().sum() + _latent(form, training)[1].sum()
    return float(volume - fit) - 1  # a nat for its mean


def _log_densities(form: ProductForm, training: Training, own: Tensor | None = None) -> Tensor:
    """Of each result under `form`; those that are its `own` are predicted from the others."""
    mean, variance = form.predicted(training.designs, training.scenarios)
    if own is not None:
        own = own.to(mean.device)
        mean[own], variance[own] = form.held_out()
    latent, log_rate = _latent(form, training)
    return log_rate - ((latent - mean).square() / variance + variance.log()) / 2


def _latent(form: ProductForm, training: Training) -> tuple[Tensor, Tensor]:
    latent, rate = _warp_of(form).latent(training.outcomes)
    return latent, rate.log()


def _warp_of(form: ProductForm) -> Warp:
    if form.warp is None:
        raise TypeError("Only a model with a warp knows which way a cliff falls.")
    return form.warp


def _flags(flags: Sequence[bool]) -> Tensor:
    return torch.tensor(flags, dtype=torch.bool, device="cpu")
