"""Adaptive importance sampling: drawing a validation's conditions where the design may fail.

All is in standard normal scores, and low outcomes are the bad ones. The first stage is drawn wide,
to find the ways to fail. Each later one is drawn round the likeliest failing points of a regression
on the runs so far, which needs far fewer runs than the cross-entropy method does. A draw is weighed
against the mixture of its own stage, so estimates are unbiased whatever the regression believes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr, ndtri

from riskbo._runtime import derive_seed
from riskbo.environment import Draws, Proposal

FEWEST_AIMED = 16  # runs; with fewer, a stage would hardly hold one
# Each stage's share of the runs, and of the estimate: an early one may be aimed badly.
_STAGES = (0.22, 0.0), (0.14, 0.08), (0.24, 0.34), (0.4, 0.58)
# Each later stage keeps some wide draws, and some of the law itself, which bound every weight.
_WIDE_SHARE, _LAW_SHARE = 0.06, 0.07
_WIDE_DEPTH = 1.8  # the rarest tail lies this many of the wide draws' standard deviations out
_FURTHEST = 2.0  # a bound is aimed at if it lies at most this far past its tail
_RUNS_PER_SCORE = 6  # from which the regression takes over from the study's model
_STARTS, _STEPS = 48, 30  # of the search for failing points
# Against the likeliest way to fail: the least share of another, and that of one not yet fitted.
_LEAST_SHARE, _STRAY_SHARE = 0.05, 0.1
_LEAST_WORTH = 4  # effective runs in a tail, for wide draws to be judged by them
_MOST_ROWS = 32  # of a table whose rows the regression tells apart
_MOST_FITTED, _UNITS, _DECAY = 600, 24, 0.5  # the regression's runs, size and weight decay


@dataclass(frozen=True)
class Tail:
    """The lowest `mass` of an outcome, and any `bound` on it below which a run fails."""

    mass: float
    bound: float | None = None

    @property
    def depth(self) -> float:
        """The distance from the origin of a flat boundary that has this mass behind it."""
        return max(0.0, -float(ndtri(self.mass)))


class AimedSampler:
    """Draws `runs` points in stages. The same seed and outcomes give the same draws.

    Args:
        law: The population's own distribution.
        runs: How many to draw in all.
        tails: What they are to measure.
        seed: Decides the draws.
        expected: Gives where the study's model expects the tails, if there is one. That stands in
            while the runs are too few for a regression.
    """

    def __init__(
        self,
        law: Proposal,
        runs: int,
        tails: Sequence[Tail],
        seed: int,
        expected: Callable[[], Proposal | None],
    ) -> None:
        self._law, self._tails, self._seed, self._expected = law, tails, seed, expected
        self._spread = max(1.0, max(tail.depth for tail in tails) / _WIDE_DEPTH)
        self._chances = law.widened(0.5).chances
        ends = np.round(runs * np.cumsum([0.0, *(share for share, _ in _STAGES)]))
        self.sizes: list[int] = np.diff(ends).astype(int).tolist()
        self._drawn: list[Draws] = []

    def next_stage(self, outcomes: np.ndarray) -> tuple[Draws, list[float | None]]:
        """Draw a stage, given each tail's outcome in the runs so far, with NaN for a failed run.

        Returns:
            The draws, and the spread of each wide one whose result a later stage can follow up.
        """
        number = len(self._drawn)
        size, seed = self.sizes[number], derive_seed(self._seed, number)
        proposal = self._proposal(outcomes, np.random.default_rng(seed))
        self._drawn.append(draws := proposal.draw(size, seed))
        wide = round(size * proposal.shares[0]) if number + 1 < len(_STAGES) else 0
        spreads = [self._spread if place < wide else None for place in range(size)]
        return draws._replace(weights=_STAGES[number][1] * draws.weights), spreads

    def _proposal(self, outcomes: np.ndarray, rng: np.random.Generator) -> Proposal:
        """The wide normal comes first, and so do its draws."""
        law = replace(self._law, chances=self._chances)
        wide = replace(law, scales=np.array([self._spread]))
        if not self._drawn:
            return wide
        scores = np.concatenate([draws.scores for draws in self._drawn])
        rows = np.concatenate([draws.rows for draws in self._drawn])
        aims = []
        for tail, values in zip(self._tails, outcomes, strict=True):
            aim = _aimed(law, scores, rows, values, tail, rng) or wide
            if self._wide_did_better(values, tail):
                aim = _mixed([(2, wide), (1, aim)])
            aims.append((tail.depth + 0.5, aim))
        aimed = _mixed(aims)
        trust = 1 - len(scores) / (_RUNS_PER_SCORE * (scores.shape[1] + 1))
        if trust > 0 and (model := self._expected()) and (moved := model.centres.any(1)).any():
            shares = model.shares * moved / model.shares[moved].sum()
            model = replace(model, shares=shares, chances=self._chances)
            aimed = _mixed([(trust, model), (1 - trust, aimed)])
        rest = 1 - _WIDE_SHARE - _LAW_SHARE
        return _mixed([(_WIDE_SHARE, wide), (_LAW_SHARE, law), (rest, aimed)])

    def _wide_did_better(self, values: np.ndarray, tail: Tail) -> bool:
        """Whether a wide run was worth more than a later one, as where failures lie all round."""
        first, *later = self._drawn
        size = len(first.weights)
        if not later or (worth := _worth(values[:size], first.weights, tail)) < _LEAST_WORTH:
            return False
        weights = np.concatenate([draws.weights * len(draws.weights) for draws in later])
        count = len(weights)
        return worth / size > _worth(values[size:], weights / count, tail) / count


def _worth(values: np.ndarray, weights: np.ndarray, tail: Tail) -> float:
    """The effective number of runs in the tail (Kish). A failed run counts as the worst."""
    weights = weights[np.argsort(np.nan_to_num(values, nan=-np.inf), kind="stable")]
    inside = weights[: np.searchsorted(weights.cumsum(), tail.mass) + 1]
    return float(inside.sum() ** 2 / max(inside @ inside, 1e-300))


def share_unmet(spreads: Sequence[float], level: float) -> float:
    """The most probability behind a flat boundary, facing any way, that no wide draw crossed."""
    crossing = -math.expm1(math.log1p(-level) / len(spreads))
    return float(ndtr(min(spreads) * ndtri(crossing))) if crossing < 0.5 else crossing


def _mixed(parts: Sequence[tuple[float, Proposal]]) -> Proposal:
    amounts = np.array([amount for amount, _ in parts]) / sum(amount for amount, _ in parts)
    proposals = [proposal for _, proposal in parts]
    return replace(
        proposals[0],
        centres=np.concatenate([proposal.centres for proposal in proposals]),
        scales=np.concatenate([proposal.scales for proposal in proposals]),
        shares=np.concatenate([a * p.shares for a, p in zip(amounts, proposals, strict=True)]),
        chances=[amounts @ np.array(c) for c in zip(*(p.chances for p in proposals), strict=True)],
    )


def _aimed(
    law: Proposal,
    scores: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    tail: Tail,
    rng: np.random.Generator,
) -> Proposal | None:
    """Normals at the likeliest points of a tail and of its bound; None if all runs are alike."""
    if not tail.depth:
        return law
    if len(set(finite := values[np.isfinite(values)])) < 2:
        return None
    values = np.nan_to_num(values, nan=finite.min(), neginf=finite.min(), posinf=finite.max())
    told = [table for table, chances in enumerate(law.chances) if 1 < len(chances) <= _MOST_ROWS]
    labels = np.hstack([scores[:, :0], *(np.eye(len(law.chances[t]))[rows[:, t]] for t in told)])
    starts = _unlike_bad_runs(np.hstack([_unit(scores), labels]), values)
    surface = _Surface(scores, labels, values, starts, rng)

    # Each start keeps its rows. Where the boundary curves round, the starts themselves count too.
    descended = surface.worst_directions(_unit(scores[starts]), labels[starts], tail.depth, rng)
    directions, runs = np.vstack([descended, _unit(scores[starts])]), np.r_[starts, starts]
    radii = np.linspace(0, tail.depth + _FURTHEST, 64)
    heights = surface.at(directions[:, None] * radii[:, None], labels[runs, None])[0]
    priors = _uniqueness(np.hstack([tail.depth * directions, 10 * labels[runs]]))
    for table in told:
        priors *= law.true_chances[table][rows[runs, table]] / law.true_chances[table].max()

    def round_level(level: float) -> Proposal:
        crosses = (past := heights <= level).any(1)
        reach = radii[np.where(crosses, past.argmax(1), -1)]
        masses = np.exp(log_ndtr(-reach) - log_ndtr(-reach.min()))
        # A lesser way to fail gets more than its mass, since its distance is the least sure.
        masses[: len(starts)] = np.sqrt(masses[: len(starts)]).clip(_LEAST_SHARE)
        shares = masses * priors / (masses @ priors)
        chances = list(law.chances)
        for table in told:
            picked = np.bincount(rows[runs, table], shares, len(chances[table]))
            chances[table] = 0.8 * picked + 0.2 * chances[table]
        reach = np.where(crosses, reach, max(reach.min(), tail.depth))
        found = _normals(replace(law, chances=chances), directions * reach[:, None], shares)
        # A failing run that lies behind none of these points shows a way to fail of its own.
        is_behind = (scores @ descended.T > reach[: len(starts)] - 1).any(1)
        strays = _sharpened(scores[~is_behind & (surface.scaled(values) <= level)][:_STARTS])
        if not len(strays):
            return found
        own = _uniqueness(tail.depth * strays)
        apart = _normals(law, reach.min() * strays, own / own.sum())
        return _mixed([(1.0, found), (min(_STRAY_SHARE * own.sum(), 1.0), apart)])

    levels = [(1.0, surface.at(tail.depth * directions, labels[runs])[0].min())]
    if tail.bound is not None and heights.min() <= (bound := surface.scaled(tail.bound)):
        levels.append((2.0, float(bound)))
    return _mixed([(amount, round_level(level)) for amount, level in levels])


def _unlike_bad_runs(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Pick bad runs as unlike each other as can be, so that each way to fail keeps one."""
    order = np.argsort(values, kind="stable")
    usual = np.quantile(values[: len(values) // 3 + 1], 0.25)  # of the early runs, which are wide
    bad = order[: max(1, int(((values <= usual) & (values < values.max())).sum()))]
    chosen, distances = [bad[0]], np.full(len(bad), np.inf)
    for _ in range(_STARTS - 1):
        distances = np.minimum(distances, ((points[bad] - points[chosen[-1]]) ** 2).sum(1))
        if distances.max() < 1e-9:
            break
        chosen.append(bad[distances.argmax()])
    return np.array(chosen)


def _normals(law: Proposal, centres: np.ndarray, shares: np.ndarray) -> Proposal:
    return replace(law, centres=centres, scales=np.ones(len(centres)), shares=shares)


def _uniqueness(points: np.ndarray) -> np.ndarray:
    """1 for a point that stands alone, and 1 / k for each of k that lie together."""
    return 1 / np.exp(-cdist(points, points, "sqeuclidean") / 4).sum(1)


def _sharpened(scores: np.ndarray) -> np.ndarray:
    """Guess the direction in which each run failed: mostly that of its most extreme scores."""
    return _unit(scores**3)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


class _Surface:
    """A regression of an outcome on the scores and the rows' labels: a sum of smooth hinges.

    A hinge is a way to fail along one direction. A Gaussian process was tried in its place, and
    with 24 scores it missed one of two such ways in most repeats.
    """

    def __init__(
        self,
        scores: np.ndarray,
        labels: np.ndarray,
        values: np.ndarray,
        starts: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._middle = np.median(values)
        distances = abs(values - self._middle)
        self._unit = 3 * np.median(distances) or distances.max()
        self._size = np.arcsinh((values - self._middle) / self._unit).std() / 2
        kept = np.linspace(0, len(values) - 1, min(len(values), _MOST_FITTED)).astype(int)
        inputs, targets = self._inputs(scores, labels)[kept], self.scaled(values)[kept]
        slopes = rng.standard_normal((_UNITS, scores.shape[1]))
        first = starts[: _UNITS - 4]
        slopes[: len(first)] = _sharpened(scores[first])
        offsets = rng.standard_normal((_UNITS, labels.shape[1] + 1))
        start = np.r_[np.hstack([_unit(slopes), offsets]).ravel() / 2, np.full(_UNITS, -0.1), 0]
        decays = np.r_[np.tile(inputs.std(0) > 0, _UNITS), np.ones(_UNITS), 0] * _DECAY

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            self._take(weights)
            hinges, steepness = self._hinges(inputs)
            errors = hinges @ self._outer + self._offset - targets
            losses = np.sqrt(errors**2 + 0.25)  # as the absolute error, so that outliers do little
            pulls = errors / losses
            inner = (pulls[:, None] * steepness).T @ inputs
            gradient = np.r_[inner.ravel(), pulls @ hinges, pulls.sum()]
            return losses.sum() + decays @ weights**2, gradient + 2 * decays * weights

        self._take(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x)

    def scaled(self, values: np.ndarray | float) -> np.ndarray:
        """Put outcomes on the surface's own scale, which draws in the extremes of wide runs."""
        return np.arcsinh((values - self._middle) / self._unit) / self._size

    def at(self, scores: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The height at each point, and its slope in the scores."""
        hinges, steepness = self._hinges(self._inputs(scores, labels))
        return hinges @ self._outer + self._offset, steepness @ self._inner[:, : scores.shape[-1]]

    def worst_directions(
        self, directions: np.ndarray, labels: np.ndarray, radius: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Descend on a sphere (inverse FORM). Slopes are taken a little off it, to pass kinks."""
        for step in range(_STEPS):
            nearby = radius * directions + 0.5 * rng.standard_normal(directions.shape)
            slopes = self.at(nearby, labels)[1]
            directions = _unit(directions - 2 / (4 + step) * (_unit(slopes) + directions))
        return directions

    def _take(self, weights: np.ndarray) -> None:
        self._inner = weights[: -_UNITS - 1].reshape(_UNITS, -1)
        self._outer, self._offset = weights[-_UNITS - 1 : -1], weights[-1]

    def _hinges(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each hinge's value, and the surface's derivative by its argument."""
        arguments = inputs @ self._inner.T
        roots = np.sqrt(arguments**2 + 1)
        hinges = (arguments + roots) / 2
        return hinges, self._outer * hinges / roots

    @staticmethod
    def _inputs(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        labels = np.broadcast_to(labels, (*scores.shape[:-1], labels.shape[-1]))
        return np.concatenate([scores, 3 * labels, np.ones_like(scores[..., :1])], axis=-1)
