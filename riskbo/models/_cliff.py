"""Results that fall off a cliff, or to a penalty value: one GP above the edge, and one below.

The edge is a GP classifier, fitted by expectation propagation (Rasmussen and Williams, 2006,
section 3.6). Its latent value is a function of the design plus one of the scenario, as capacity
less load is. Each is a plane with a smooth bend, so a straight edge is learnt from few trials.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.special import log_ndtr
from torch import Tensor
from torch.nn.functional import pad

from riskbo.models._evidence import best_fit
from riskbo.models._kernel import Metric, matern, on_host
from riskbo.models._priors import for_quantity, noise_prior
from riskbo.models._training import (
    MOST_FITTED,
    Hyperparameters,
    ProductForm,
    Training,
    Warp,
    inverse_factor,
)

# How much the edge bends, and how much the scenario moves it, as variances beside the plane's.
Shape = tuple[float, float]
# An edge that bends more than the plane also bends more tightly, as round a small window.
SHAPES: Sequence[Shape] = ((0.02, 0.02), (0.02, 0.3), (0.5, 0.02), (0.5, 0.3), (6.0, 0.002))
_BLUR = 4e-4  # the variance of the latent value's noise
_SWEEPS, _DAMPING = 14, 0.6

_CONVINCING = 6.0  # nats by which two regimes must beat one; they have more to adjust
_PLAUSIBLE = -4.0
_FEWEST_ABOVE = 4
_MIDDLING_SHAPE = 0.1, 0.1
_ROUNDS = 4
_FORESEEN, _PART_WAY = 0.1, 0.25  # of the drop


@dataclass(frozen=True)
class _Term:
    metric: Metric  # in shares of each range
    plane: float
    bend: float
    own: float

    def __call__(self, A: Tensor, B: Tensor) -> Tensor:
        return self.between(A, B, self.metric.scaled(A), self.metric.scaled(B))

    def between(self, A: Tensor, B: Tensor, scaled_A: Tensor, scaled_B: Tensor) -> Tensor:
        metric = self.metric
        distance = metric.between(A, B, scaled_A, scaled_B)
        reach = 0.7 * max(A.shape[-1] / 2, 1) ** 0.5 / max(self.bend, 1)
        covariance = matern(distance / reach).mul_(self.bend)
        covariance.add_(scaled_A @ scaled_B.mT, alpha=4 * self.plane)
        for dim in metric.cat_dims:
            covariance.add_(~metric.differ(A, B, dim), alpha=self.plane)
        return covariance.add_(distance < 1e-12, alpha=self.own) if self.own else covariance

    def variance(self, scaled: Tensor) -> Tensor:
        rest = self.plane * len(self.metric.cat_dims) + self.bend + self.own
        return scaled.square().sum(-1) * (4 * self.plane) + rest


class _ScenarioTerm(NamedTuple):
    """What the scenarios `points` add to the latent value, whatever the design."""

    points: Tensor
    mean: Tensor
    variance: Tensor
    whitened: Tensor


@dataclass(frozen=True)
class Edge:
    """The latent value is positive on the good side."""

    design: _Term
    scenario: _Term
    designs: Tensor
    scenarios: Tensor
    alpha: Tensor
    whitener: Tensor
    log_evidence: float
    held_out: Tensor  # each trial's margin, from all the others
    _last: list[_ScenarioTerm] = field(default_factory=list, init=False, compare=False, repr=False)

    def paired_margins(self, parts: Tensor, points: Tensor) -> Tensor:
        """As `margins`, where each of the m scenarios has its own design: `(..., m, d)`."""
        side, rows = self._scenario_term(points), parts.flatten(end_dim=-2)
        mean, own, whitened = (t.unflatten(0, parts.shape[:-1]) for t in self._design_term(rows))
        variance = own + side.variance - 2 * (whitened * side.whitened.T).sum(-1)
        return _in_sd(mean + side.mean, variance)

    def margins(self, X: Tensor, points: Tensor) -> Tensor:
        """How many sd each of b designs is on the good side, in each of m scenarios."""
        side, (mean, own, whitened) = self._scenario_term(points), self._design_term(X)
        variance = (own.unsqueeze(-1) + side.variance).sub_(whitened @ side.whitened, alpha=2)
        return _in_sd(mean.unsqueeze(-1) + side.mean, variance)

    def _design_term(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        design, scaled = self.design, self.design.metric.scaled(X)
        covariance = design.between(X, self.designs, scaled, self._scaled_designs).add_(1)
        whitened = covariance @ self.whitener
        variance = design.variance(scaled) - whitened.square().sum(-1)
        return covariance @ self.alpha, variance, whitened

    @cached_property
    def _scaled_designs(self) -> Tensor:
        return self.design.metric.scaled(self.designs)

    def _scenario_term(self, points: Tensor) -> _ScenarioTerm:
        """A search asks about the same scenarios at every step."""
        for side in self._last:
            if side.points is points:
                return side
        covariance = self.scenario(points, self.scenarios)
        whitened = covariance @ self.whitener
        prior = 1 + self.scenario.variance(self.scenario.metric.scaled(points))
        variance = prior - whitened.square().sum(-1)
        side = _ScenarioTerm(points, covariance @ self.alpha, variance, whitened.T)
        self._last[:] = [side]
        return side

    def given(self, designs: Tensor, scenarios: Tensor) -> Self:
        """With less doubt at trials under way: a sign takes about half of the variance."""
        whitened = torch.add(*self._covariances(designs, scenarios)) @ self.whitener
        left = 1 + self.design(designs, designs) + self.scenario(scenarios, scenarios)
        left = left - whitened @ whitened.T
        corner = inverse_factor(left + (left.diagonal().clamp_min(0) + _BLUR).diag()).T
        columns = torch.cat([-self.whitener @ (whitened.T @ corner), corner])
        return replace(
            self,
            designs=torch.cat([self.designs, designs]),
            scenarios=torch.cat([self.scenarios, scenarios]),
            alpha=pad(self.alpha, (0, len(designs))),
            whitener=torch.cat([pad(self.whitener, (0, 0, 0, len(designs))), columns], 1),
        )

    def _covariances(self, designs: Tensor, scenarios: Tensor) -> tuple[Tensor, Tensor]:
        return 1 + self.design(designs, self.designs), self.scenario(scenarios, self.scenarios)


def _in_sd(mean: Tensor, variance: Tensor) -> Tensor:
    return mean * (variance.clamp_min(0) + _BLUR / 4).rsqrt()


def fit_edge(training: Training, above: Tensor, shape: Shape) -> Edge:
    (bend, weight), designs, scenarios = shape, training.designs, training.scenarios
    design = _Term(training.design, 1.0, bend, 0.0)
    scenario = _Term(
        training.scenario,
        weight / scenarios.shape[1],
        weight * bend,
        weight * max(0.03, bend / 2),
    )
    covariance = 1 + design(designs, designs) + scenario(scenarios, scenarios)
    alpha, whitener, log_evidence, margins = _propagated(
        on_host(covariance), 2 * on_host(above) - 1
    )
    alpha_, whitener_, margins_ = map(covariance.new_tensor, (alpha, whitener, margins))
    return Edge(design, scenario, designs, scenarios, alpha_, whitener_, log_evidence, margins_)


def _propagated(
    covariance: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """All sites move at once, damped. `tau` are their precisions; `nu` those times the means."""
    n, prior = len(signs), torch.from_numpy(covariance)
    tau, nu, mean, variance = np.zeros(n), np.zeros(n), np.zeros(n), covariance.diagonal()
    for sweep in range(_SWEEPS + 1):
        other_variance = 1 / np.maximum(1 / variance - tau, 1e-9)
        other_mean = other_variance * (mean / variance - nu)
        spread = np.sqrt(other_variance + _BLUR)
        z = signs * other_mean / spread
        if sweep == _SWEEPS:
            break
        hazard = np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        tilted_mean = other_mean + signs * other_variance * hazard / spread
        tilted_variance = other_variance * (1 - other_variance * hazard * (z + hazard) / spread**2)
        tau += _DAMPING * (np.maximum(1 / tilted_variance - 1 / other_variance, 1e-8) - tau)
        nu += _DAMPING * (tilted_mean / tilted_variance - other_mean / other_variance - nu)

        root = np.sqrt(tau)
        inverse = inverse_factor(torch.from_numpy(np.eye(n) + root[:, None] * covariance * root))
        whitener = (inverse.numpy() * root).T
        whitened = (prior @ torch.from_numpy(whitener)).numpy()
        variance = np.maximum(covariance.diagonal() - (whitened**2).sum(1), 1e-12)
        alpha = nu - whitener @ (nu @ whitened)
        mean = covariance @ alpha

    growth = 1 + tau * other_variance
    quadratic = (other_mean**2 * tau - 2 * other_mean * nu - nu**2 * other_variance) / growth
    log_evidence = (log_ndtr(z) + np.log(inverse.numpy().diagonal())).sum()
    log_evidence += (nu @ mean + np.log(growth).sum() + quadratic.sum()) / 2
    return alpha, whitener, float(log_evidence), signs * z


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
