"""Importance sampling: drawing a population's rare tail often, with weights that undo the bias.

A proposal is aimed by the cross-entropy method (Rubinstein, 1999): draw, keep the worst draws, and
move normals to where those are. It keeps a share of the population's own law, which bounds the
weights, and a wide normal, which still meets a way to fail that the aim has missed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtri

from riskbo._runtime import derive_seed
from riskbo.environment._distributions import sobol_levels

RAREST = 1e-12  # nothing rarer is looked for
_WIDE_TAIL = 0.3  # the law itself puts enough draws in a tail so wide
_ALWAYS_REACHED = 1e-3  # a mean can hang on a tail so rare
_LAW_SHARE, _WIDE_SHARE = 0.25, 0.125
_MOST_SPLITS = 3  # so a tail gets up to eight normals
_MOST_STAGES = 6
_CELLS = 2**30
_STRIDE = 1e-3  # how much rarer one stage may aim than it has seen, where the rate is unknown


class Draws(NamedTuple):
    """n points of a population."""

    scores: np.ndarray  # n x d
    rows: np.ndarray  # n x t: the row of each table
    weights: np.ndarray  # the probability that each stands for; unbiased, so they sum to about 1

    @property
    def probabilities(self) -> np.ndarray:
        """The heavy draws take up the error in the total, so a tail's weights stay unbiased."""
        weights = self.weights
        moved = weights * (1 + weights * (1 - weights.sum()) / (weights @ weights)).clip(min=0.1)
        return moved / moved.sum()


class Target(NamedTuple):
    """A region to aim at: the lowest `tail` of some values or, with no tail, those `below`."""

    values: np.ndarray  # k x n: k opinions of each draw, such as for k designs
    tail: float | None
    below: float = 0.0


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of round normals over the scores, and chances for each table's rows."""

    centres: np.ndarray  # K x d
    scales: np.ndarray
    shares: np.ndarray
    chances: Sequence[np.ndarray]
    true_chances: Sequence[np.ndarray]

    @classmethod
    def law(cls, dimension: int, weights: Sequence[np.ndarray]) -> Self:
        return cls(np.zeros((1, dimension)), np.ones(1), np.ones(1), weights, weights)

    def widened(self, tail: float) -> Self:
        """Half the law, and half a normal that reaches a `tail` in any direction."""
        dimension = self.centres.shape[1]
        depth = max(-ndtri(min(max(tail, RAREST), 0.5)), 1.5)
        scales = np.array([1.0, min(math.sqrt(1 + depth**2 / max(dimension, 1)), 3.0)])
        chances = [0.75 * true + 0.25 * (true > 0) / (true > 0).sum() for true in self.true_chances]
        return type(self)(
            np.zeros((2, dimension)), scales, np.full(2, 0.5), chances, self.true_chances
        )

    def draw(self, count: int, seed: int, *, evenly: bool = True) -> Draws:
        """Each normal gets its share of the draws: Sobol points, or else independent ones."""
        dimension, tables = self.centres.shape[1], len(self.chances)
        if evenly:
            cells = _sobol_cells(count, dimension + tables)
            shift = np.random.default_rng(seed).integers(_CELLS, size=dimension + tables)
            levels = ((cells ^ shift) + 0.5) / _CELLS
        else:
            levels = np.random.default_rng(seed).random((count, dimension + tables))
        counts = np.diff(np.round(count * self.shares.cumsum()).astype(int), prepend=0)
        blocks = np.split(ndtri(levels[:, :dimension]), counts.cumsum()[:-1])
        scores = np.concatenate(
            [
                centre + scale * _turned(block, centre)
                for centre, scale, block in zip(self.centres, self.scales, blocks, strict=True)
            ]
        )
        rows = self.rows_at(levels[:, dimension:])
        return Draws(
            scores, rows, replace(self, shares=counts / count).ratios(scores, rows) / count
        )

    def rows_at(self, levels: np.ndarray) -> np.ndarray:
        """From `n x t` uniform numbers, a row of each table by its chances."""
        rows = np.zeros(levels.shape, dtype=int)
        for table, chances in enumerate(self.chances):
            edges = chances.cumsum()
            rows[:, table] = np.searchsorted(edges[:-1], levels[:, table] * edges[-1], "right")
        return rows

    def ratios(self, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The population's density over the proposal's, at these points."""
        squares = (scores**2).sum(1, keepdims=True)
        apart = squares - 2 * scores @ self.centres.T + (self.centres**2).sum(1)
        logs = (squares - apart / self.scales**2) / 2 - scores.shape[1] * np.log(self.scales)
        ratios = np.exp(-logsumexp(logs, axis=1, b=self.shares))
        for true, chances, picked in zip(self.true_chances, self.chances, rows.T, strict=True):
            ratios *= true[picked] / chances[picked]
        return ratios

    def aimed(self, draws: Draws, targets: Sequence[Target]) -> tuple[Self, bool]:
        """One stage: a proposal for the `targets`, and whether the draws had reached them all."""
        tails = [RAREST**0.5 if target.tail is None else target.tail for target in targets]
        start = self.widened(min([*tails, _ALWAYS_REACHED]))
        found = [_worst_draws(draws, t) for t in targets if t.tail is None or t.tail < _WIDE_TAIL]
        if not found:
            return replace(start, shares=np.array([1 - 2 * _WIDE_SHARE, 2 * _WIDE_SHARE])), True
        law_share = _LAW_SHARE * (1 if len(found) == len(targets) else 2)
        centres, scales, shares = [*start.centres], [*start.scales], [law_share, _WIDE_SHARE]
        for worst in found:
            groups = list(_groups(draws.scores, worst.weights, _MOST_SPLITS))
            masses = np.sqrt([group.sum() for group in groups])  # a lesser way to fail needs draws
            for group, mass in zip(groups, masses / masses.sum(), strict=True):
                centre, scale = _normal_round(draws.scores, group)
                centres.append(worst.stretch * centre)
                scales.append(scale)
                shares.append((1 - law_share - _WIDE_SHARE) * mass / len(found))
        in_tail = sum(worst.weights for worst in found) / len(found)
        chances = [
            (usual + np.bincount(picked, in_tail, len(usual))) / 2
            for usual, picked in zip(start.chances, draws.rows.T, strict=True)
        ]
        mixture = np.array(centres), np.array(scales), np.array(shares)
        return type(self)(*mixture, chances, self.true_chances), all(w.is_reached for w in found)

    def aimed_in_stages(
        self, judge: Callable[[Draws], Sequence[Target]], tail: float, count: int, seed: int
    ) -> Self:
        """For a `judge` that is cheap, such as a model. The first stage reaches a `tail`."""
        proposal = self.widened(tail)
        for stage in range(_MOST_STAGES):
            draws = proposal.draw(count, derive_seed(seed, stage))
            proposal, is_reached = proposal.aimed(draws, judge(draws))
            if is_reached:
                break
        return proposal


@lru_cache(maxsize=16)
def _sobol_cells(count: int, dimension: int) -> np.ndarray:
    """Flipping the same random bits of every point gives new ones, as even, at little cost."""
    return (sobol_levels(count, dimension, 0) * _CELLS).astype(np.int64)


class _Worst(NamedTuple):
    weights: np.ndarray  # of each draw, in the region; they sum to 1
    stretch: float  # how much further out the target lies than they do
    is_reached: bool


def _worst_draws(draws: Draws, target: Target) -> _Worst:
    """Those in the target and, if they are too few to show where it is, the next worst."""
    enough = min(16 + draws.scores.shape[1], len(draws.weights) // 16)
    pooled, stretches = np.zeros_like(draws.weights), []
    for values in target.values:
        order = values.argsort(kind="stable")
        masses = draws.weights[order].cumsum()
        tail = target.tail or float(draws.weights[values < target.below].sum())
        count = max(int(np.searchsorted(masses[:-1], max(tail, RAREST))) + 1, 2 * enough)
        weights = draws.weights[order[:count]]
        weights = weights.clip(max=np.sort(weights)[-enough // 2])  # or a few would decide all
        pooled[order[:count]] += weights / weights.sum()
        wanted = target.tail or max(tail, _STRIDE * masses[count - 1], RAREST)
        stretches.append(max(_depth(wanted) / _depth(weights.sum()), 1.0))
    stretch = float(np.median(stretches))
    effective = pooled.sum() ** 2 / (pooled @ pooled)
    return _Worst(pooled / pooled.sum(), stretch, max(stretches) < 1.1 and effective > enough)


def _depth(tail: float) -> float:
    """The mean of a standard normal's highest `tail`, or of its upper half."""
    tail = min(tail, 0.5)
    return math.exp(-(ndtri(tail) ** 2) / 2) / math.sqrt(2 * math.pi) / tail


def _groups(scores: np.ndarray, weights: np.ndarray, splits: int) -> Iterator[np.ndarray]:
    """The weights, halved along any direction in which they spread more than one normal would."""
    kept = np.flatnonzero(weights)
    shares, dimension = weights[kept] / weights.sum(), scores.shape[1]
    if splits and dimension:
        apart = scores[kept] - shares @ scores[kept]
        spectrum, basis = np.linalg.eigh(apart.T @ (shares[:, None] * apart))
        by_chance = (1 + math.sqrt(dimension * (shares @ shares))) ** 2  # Marchenko and Pastur
        if spectrum[-1] > 1.2 * by_chance:
            side = np.zeros(len(weights), dtype=bool)
            side[kept] = apart @ basis[:, -1] > 0
            for half in side, ~side:
                yield from _groups(scores, weights * half, splits - 1)
            return
    yield weights


def _normal_round(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Their centre, without the coordinates that chance explains, and a scale of at least 1."""
    shares = weights / weights.sum()
    centre = shares @ scores
    variance = float((shares @ (scores - centre) ** 2).sum()) / max(len(centre), 1)
    noise = min(shares @ shares, 0.25)
    return centre * (1 - (noise / (centre**2 + 1e-30)) ** 2).clip(min=0), max(variance, 1.0) ** 0.5


def _turned(normals: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Reflected so that Sobol's first coordinate, its most even, runs towards the centre."""
    if not centre.any():
        return normals
    mirror = centre / np.linalg.norm(centre)
    mirror[0] += math.copysign(1, mirror[0])
    return normals - np.outer(normals @ mirror, mirror) * (2 / (mirror @ mirror))
