"""Cheap runs: what they say of the true level, and which level a trial is worth running at.

A level is a learnt multiple of a cheaper one, plus a model of what that misses (Kennedy and
O'Hagan, 2000, fitted level by level as by Le Gratiet and Garnier, 2014). A level leans on a cheaper
one only while their results agree, and while that predicts them better than their own model does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import torch
from scipy.special import stdtr
from torch import Tensor

from riskbo._posterior import (
    ComposedPosterior,
    Fit,
    Observations,
    OffsetEncoder,
    ScenarioPosterior,
)
from riskbo.study._inference.selection import MOST_MODELLED
from riskbo.study._storage import Record

if TYPE_CHECKING:
    from riskbo.study._inference.surrogates import Surrogates

# Pairs are results whose cheap twin is known. So many can earn trust; and must, if any will.
_FEWEST_PAIRS, _MOST_PAIRS = 5, 8
_LEAST_AGREEMENT, _BY_CHANCE = 0.75, 0.02  # a correlation, and the chance that it is luck
_REACH = 2.0  # how many of its ranges a bias may lie beyond those seen
_KNOWN = 0.2  # the sd of a prediction, over the spread of them all
_CHEAPEST = 0.02  # true runs; choosing a trial takes time too
_MOST_COST, _MOST_RUNS = 0.5, 10  # of cheap runs, for each true one
_SPREAD = 8, 1.0  # a useful level first covers the space: runs for each variable, at most this cost


class Agreement(NamedTuple):
    """How a level's results follow those of a cheaper one."""

    pairs: int
    correlation: float | None
    is_used: bool = False

    @property
    def is_trusted(self) -> bool:
        if self.correlation is None or self.pairs < _FEWEST_PAIRS:
            return False
        r, freedom = min(self.correlation, 1 - 1e-12), self.pairs - 2
        return (
            r > _LEAST_AGREEMENT
            and stdtr(freedom, -r * (freedom / (1 - r * r)) ** 0.5) < _BY_CHANCE
        )

    @property
    def is_open(self) -> bool:
        """Whether more pairs could still earn trust: one standard error up, by Fisher's z."""
        if self.pairs < _FEWEST_PAIRS:
            return True
        hope = np.arctanh(np.clip(self.correlation or 0, -0.999, 0.999)) + (self.pairs - 3) ** -0.5
        return self.pairs < _MOST_PAIRS and math.tanh(hope) > _LEAST_AGREEMENT


@dataclass(frozen=True)
class _Chain:
    """A level's outcome is the sum of the `fits`' outcomes times their `weights`."""

    levels: tuple[str, ...]  # whose results each was fitted to, cheapest first
    weights: tuple[float, ...]
    fits: tuple[Fit, ...]
    seen: Observations
    explained: Tensor | float = 0.0  # the part of each result that the cheaper levels give

    def posterior(self, points: Tensor, sign: float) -> ScenarioPosterior:
        if len(self.fits) == 1:
            return self.fits[0].posterior(points, sign)
        return _ChainPosterior(self, [fit.posterior(points, 1.0) for fit in self.fits], sign)

    def doubts_at(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """At n trials, the outcome's middle, and the variance that each of the k parts adds."""
        designs, scenarios = inputs.tensor_split([self.seen.bounds.shape[1]], dim=-1)
        points, rows = scenarios.unique(dim=0, return_inverse=True)
        bands = []
        for weight, fit in zip(self.weights, self.fits, strict=True):
            outcomes = fit.posterior(points, 1.0)
            found = outcomes.quantiles(designs.contiguous(), inputs.new_tensor([-1, 0, 1]))
            bands.append(weight * outcomes.to_outcome(found[:, range(len(rows)), rows]))
        low, middle, high = torch.stack(bands, 1).to(inputs)
        return middle.sum(0), ((high - low) / 2).square()


class _ChainPosterior(ComposedPosterior):
    """Its last part is of the level's own results, so that part says how well it fits them."""

    def __init__(self, chain: _Chain, parts: Sequence[ScenarioPosterior], sign: float) -> None:
        def total(X: Tensor, outputs: Sequence[Tensor], _: Any) -> Tensor:
            terms = [weight * one for weight, one in zip(chain.weights, outputs, strict=True)]
            return sign * torch.stack(terms).sum(0)

        low, high = sorted(sign * end for end in chain.seen.limits)
        tried, own, results = torch.cat([p.designs for p in parts]), parts[-1], chain.seen.outcomes
        super().__init__(parts, total, tried, own.points, own.encoder, limits=(low, high))
        self._explained, self._sign = chain.explained, sign
        self.noise = own.noise * float((results - chain.explained).var() / results.var())

    def as_built(self, points: Tensor, encoder: OffsetEncoder) -> Self:
        parts = tuple(part.as_built(points, encoder) for part in self.parts)
        return self._but(parts=parts, points=points, encoder=encoder)

    def doubts(self, design: Tensor) -> Iterator[Any]:
        return self.parts[-1].doubts(design)

    def leave_one_out(self, widths: Tensor) -> Tensor:
        return self._sign * (self._explained + self.parts[-1].leave_one_out(self._sign * widths))


class Levels:
    """The levels of detail of one snapshot of a study's trials."""

    def __init__(self, surrogates: "Surrogates") -> None:
        self._surrogates, settings = surrogates, surrogates.settings
        *self.cheap, self.true = settings.fidelities
        self.costs = {n: c / settings.fidelities[self.true] for n, c in settings.fidelities.items()}
        self.trials: dict[str, list[Record]] = {level: [] for level in self.costs}
        for record in filter(settings.can_learn, surrogates.history.records):
            if record.status != "dropped":
                self.trials[record.fidelity or self.true].append(record)
        self._chains: dict[tuple[str, str], _Chain | None] = {}
        self._agreements: dict[tuple[str, str], dict[str, Agreement]] = {}
        self._unknown: dict[tuple[str, str], set[int]] = {}  # true trials with no cheap twin

    def fit(self, name: str, seen: Observations, own: Fit, *, is_pooled: bool) -> Fit:
        """An output's true results, with the help of any cheaper level that earns it.

        An output whose `own` model is pooled with related results takes no such help.
        """
        if is_pooled:
            self._chains[name, self.true] = _Chain((self.true,), (1.0,), (own,), seen)
            self._agreements[name, self.true] = {}
            return own
        chain = self._chains[name, self.true] = self._linked(name, self.true, seen, own)
        return Fit(chain.posterior, own.stored)

    def agreement(self) -> dict[str, Agreement]:
        """Of each cheap level with the true one, in the output where it agrees best."""
        found = {level: Agreement(0, None) for level in self.cheap}
        for name in self._outputs():
            for level, one in self._agreements[name, self.true].items():
                one = one._replace(is_used=level in self._chain(name, self.true).levels)
                found[level] = max(
                    found[level], one, key=lambda a: (a.is_used, a.correlation or -2)
                )
        return found

    def idle(self) -> int:
        """How many trials were at levels that are not in use."""
        return sum(len(self.trials[level]) for level in set(self.cheap) - set(self.used()))

    def used(self) -> list[str]:
        return [level for level, one in self.agreement().items() if one.is_used]

    def twins(self) -> Iterator[tuple[Record, str]]:
        """True trials to run at a cheap level too: to judge that level, or to learn its bias."""
        for level, agreement in self.agreement().items():
            paired = {_point(record) for record in self.trials[level]}
            true = [record for record in self.trials[self.true] if record.status != "failed"]
            lone = [record for record in true if _point(record) not in paired]
            waiting = len(true) - len(lone) - agreement.pairs
            if agreement.is_used:
                unknown = (self._unknown.get((name, level), ()) for name in self._outputs())
                wanted = set().union(*unknown) if level == self.used()[-1] else set()
                lone = [record for record in lone if record.id in wanted]
            elif agreement.is_open and len(true) - len(lone) < 2 * _MOST_PAIRS:
                lone = lone[: max(max(_FEWEST_PAIRS - agreement.pairs, 1) - max(waiting, 0), 0)]
            else:
                lone = []
            yield from ((record, level) for record in lone)

    def to_spread(self) -> tuple[str, int]:
        """The cheapest level in use, and how many more of its trials should be quasi-random."""
        if not (used := self.used()):
            return self.true, 0
        size = len(self._surrogates.settings.space) + 1
        wanted = min(_SPREAD[0] * size, int(_SPREAD[1] / self.costs[used[0]]))
        return used[0], max(wanted - len(self.trials[used[0]]), 0)

    def chosen(self, trials: Sequence[Record]) -> list[str]:
        """For each trial, the level that removes the largest share of its doubt for its cost.

        Cheap runs vouch for nothing, so true ones always keep most of the cost.
        """
        inputs, levels = self._surrogates.encoding.trials(trials), [*self.used(), self.true]
        removed = inputs.new_zeros(len(levels), len(trials))
        for name in self._outputs():
            chain = self._chain(name, self.true)
            variances = chain.doubts_at(inputs)[1] + 1e-300
            for level, share in zip(chain.levels, variances.cumsum(0), strict=True):
                removed[levels.index(level)] += share / variances.sum(0)
        worth = removed.T / inputs.new_tensor([max(self.costs[n], _CHEAPEST) for n in levels])
        counts = {level: sum(r.source == "ask" for r in self.trials[level]) for level in self.costs}
        run = {level: set(map(_point, self.trials[level])) for level in levels[:-1]}
        found = []
        for trial, worths in zip(trials, worth.tolist(), strict=True):
            true, cheap = counts[self.true], {level: counts[level] for level in self.cheap}
            cost = sum(count * self.costs[level] for level, count in cheap.items())
            is_due = cost > _MOST_COST * true or sum(cheap.values()) > _MOST_RUNS * true
            options = {
                level: value
                for level, value in zip(levels, worths, strict=True)
                if _point(trial) not in run.get(level, ())
            }
            found.append(self.true if is_due else max(options, key=options.__getitem__))
            counts[found[-1]] += 1
        return found

    def _outputs(self) -> list[str]:
        """Those that have true results, fitted."""
        results = self._surrogates.results
        names = [name for name in self._surrogates.settings.modelled if results.of(name)[0]]
        for name in names:
            self._surrogates.fit(name)
        return names

    def _chain(self, name: str, level: str) -> Any:
        if (name, level) not in self._chains:
            surrogates, chain = self._surrogates, None
            records = [r for r in self.trials[level] if r.status == "done" and name in r.outcomes]
            if len(records := records[-MOST_MODELLED:]) > 1:
                values = [record.outcomes[name] for record in records]
                seen = surrogates.observed(name, records, values, len(records))
                seen = replace(seen, limits=(-math.inf, math.inf), noise_sd=None)
                chain = self._linked(name, level, seen, surrogates.beside(f"{level} {name}", seen))
            self._chains[name, level] = chain
        return self._chains[name, level]

    def _linked(self, name: str, level: str, seen: Observations, own: Fit) -> _Chain:
        alone, results = _Chain((level,), (1.0,), (own,), seen), seen.outcomes
        agreements, links = {}, []
        for cheaper in list(self.costs)[: list(self.costs).index(level)]:
            if (chain := self._chain(name, cheaper)) is None:
                continue
            guesses, variances = chain.doubts_at(seen.inputs)
            is_twin = torch.cdist(seen.inputs, chain.seen.inputs, p=math.inf).amin(-1) == 0
            known = is_twin | (variances.sum(0) < _KNOWN**2 * chain.seen.outcomes.var())
            agreements[cheaper] = found = _agreement(guesses[known], results[known])
            if level == self.true:
                self._unknown[name, cheaper] = set(np.array(seen.ids)[~known.cpu().numpy()])
            if found.is_trusted and found.correlation:
                slope = found.correlation * float(results[known].std() / guesses[known].std())
                links.append((found.correlation, slope, slope * guesses, chain))
        self._agreements[name, level] = agreements
        if not links:
            return alone
        _, slope, explained, parent = max(links, key=lambda link: link[0])
        # Without a range, a warp that is fitted to so few results can run away between them.
        low, high = torch.stack((results - explained).aminmax()).tolist()
        reach = _REACH * (high - low) or math.inf
        left = replace(
            seen,
            outcomes=results - explained,
            kinds=("quantity",),
            better=0.0,
            limits=(low - reach, high + reach),
            are_counts=False,
        )
        fit = self._surrogates.beside(f"{level} {name} beyond {parent.levels[-1]}", left)
        weights = (*(slope * weight for weight in parent.weights), 1.0)
        chain = _Chain((*parent.levels, level), weights, (*parent.fits, fit), seen, explained)
        return chain if _misses(fit, left) < _misses(own, seen) else alone


def _point(record: Record) -> Any:
    """The same for a trial at any level."""
    return replace(record, fidelity=None).key


def _agreement(guesses: Tensor, results: Tensor) -> Agreement:
    if len(results) < 2 or not (guesses.std() > 0 and results.std() > 0):
        return Agreement(len(results), None)
    return Agreement(len(results), float(torch.stack([guesses, results]).corrcoef()[0, 1]))


def _misses(fit: Fit, seen: Observations) -> float:
    """The mean error with which a model predicts each of its results from the others."""
    outcomes = fit.posterior(seen.environment.points[:1], 1.0)
    predicted = outcomes.leave_one_out(seen.outcomes.new_zeros(1))[0, -len(seen.outcomes) :]
    return float((predicted - seen.outcomes).abs().mean())
