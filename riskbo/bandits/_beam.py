"""The "auto" strategy: a beam search down the partition, one depth a round.

It only ranks averages, so it needs no noise level, smoothness or scale. Evaluations are spread
over each cell instead of repeated at its centre. That lets a coarse cell reveal a needle
anywhere in it, and evens out roughness that would mislead a search by centres.
"""

import math
from collections.abc import Sequence

import numpy as np

from riskbo.bandits._partition import Box, CellTable, Evaluator, Floats, Partition, Search, race

# How much of the budget is spent by the end of each stage. Results change little near these.
_SURVEY_END, _LONGEST_SURVEY_END, _DESCENT_END, _POLISH_END, _RACE_END = 0.17, 0.7, 0.8, 0.85, 0.96
_SURVEY_CELLS = 1024  # or the square root of the budget, if that is more
_SURVEY_PASSES = 4
_FEWEST_LEADS = 4  # the survey goes on until this many cells stand out from the worst
_MEMORY = 0.5  # the weight that a parent's evaluations keep in a child's score
_SIDESTEPS = 0.25  # the share of surviving cells that also look across their borders
_NARROWEST = 4
_POLISH_WIDTH, _POLISH_CUTS_PER_AXIS = 8, 16
_FACE_REACH = 0.05
_PAST_LEADERS = 6  # in the race, in case the beam lost a better peak on its way down


class BeamSearch(Search):
    """Surveys the box, narrows in on the better cells, and races the finalists."""

    def __init__(self, box: Box, budget: int, seed: int) -> None:
        self.partition = Partition(box, arity=2)
        self._budget, self._random = budget, np.random.default_rng(seed)
        # The beam: cells of one depth, best first, and the evaluations behind each score.
        self._centers, self._scores = np.array([self.partition.center]), np.zeros(1)
        self._depth, self._weight = 0, 0.0
        self._best = self._centers[0]
        # The highest single outcome joins the race: without noise, it may be a narrow spike.
        self._record, self._record_point = -math.inf, self._best
        self._layers = [self._layer(self._centers, 0, np.zeros(1))]

    def run(self, evaluator: Evaluator) -> None:
        self._survey(evaluator)
        rounds = int(4 + 5 * self.partition.dimensions**0.8)
        widest = min(len(self._centers), self._left(evaluator, _DESCENT_END) / rounds)
        widest = max(widest, _NARROWEST)
        leaders = self._descend(evaluator, _DESCENT_END, rounds, widest, widest**0.7)
        finalists = self._centers[: math.ceil(len(self._centers) / 2)]
        if not evaluator.looks_binary:
            # Under heavy noise this wanders harmlessly. Under little, it adds many digits.
            rounds = _POLISH_CUTS_PER_AXIS * self.partition.dimensions
            self._descend(evaluator, _POLISH_END, rounds, _POLISH_WIDTH, _POLISH_WIDTH)

        past = leaders[:: max(1, len(leaders) // _PAST_LEADERS)]
        entrants = np.vstack([self._best, self._record_point, finalists, *past])
        self._best = race(evaluator, entrants, self._left(evaluator, _RACE_END))
        # Noise scatters the finalists around a smooth peak, and their centroid lies nearer to it.
        rivals = [self._best, finalists.mean(0)]
        # Maxima often lie on a face of the box, which no cell's centre reaches.
        near_face = abs(self._best - 0.5) > 0.5 - _FACE_REACH
        if near_face.any():
            rivals.append(np.where(near_face, self._best.round(), self._best))
        self._best = race(evaluator, np.stack(rivals), self._left(evaluator, 1))

    def best(self) -> Sequence[float]:
        return self._best.tolist()

    def tables(self) -> list[CellTable]:
        return [CellTable(*map(np.concatenate, zip(*self._layers, strict=True)))]

    def _survey(self, evaluator: Evaluator) -> None:
        """Evaluate uniformly random points in every cell of one depth."""
        share = int(_SURVEY_END * self._budget)
        if share < 2:
            return
        most_cells = min(share, max(_SURVEY_CELLS, math.isqrt(self._budget)))
        for _ in range(min(int(math.log2(most_cells)), self.partition.max_depth)):
            self._split(sidesteps=0)
        size = len(self._centers)
        repeats = max(1, share // (_SURVEY_PASSES * size))
        while self._left(evaluator, _LONGEST_SURVEY_END) >= size * repeats:
            self._measure(evaluator, repeats, shared_offsets=None)
            # Each pass replaces the last one's record: the scores hold them all.
            self._layers[1:] = [self._layer(self._centers, int(self._weight), self._scores)]
            # While a rare event has hardly been seen, dropping cells would be a guess.
            leads = (self._scores > self._scores[-1]).sum()
            share_is_spent = (self._weight + repeats) * size > share
            if share_is_spent and leads >= min(_FEWEST_LEADS, size / 2):
                return

    def _descend(
        self, evaluator: Evaluator, end: float, rounds: int, first_width: float, last_width: float
    ) -> list[Floats]:
        """Go `rounds` deeper while the beam narrows. Returns each round's leader, last first."""
        affordable = self._left(evaluator, end) // math.ceil(max(last_width, _NARROWEST))
        rounds = min(rounds, affordable, self.partition.max_depth - self._depth)
        leaders = []
        for done, width in enumerate(np.geomspace(first_width, last_width, rounds)):
            leaders.append(self._best)
            share = self._left(evaluator, end) // (rounds - done)
            survivors = max(1, int(min(width, share) / (2 + _SIDESTEPS)))
            survivors = min(survivors, len(self._centers))
            self._centers, self._scores = self._centers[:survivors], self._scores[:survivors]
            self._split(sidesteps=min(math.ceil(_SIDESTEPS * survivors), share // 2 - survivors))
            repeats = share // len(self._centers)
            offsets = self._mirrored_offsets(repeats)
            self._weight *= _MEMORY
            self._layers.append(self._measure(evaluator, repeats, shared_offsets=offsets))
        return leaders[::-1]

    def _split(self, *, sidesteps: int) -> None:
        """Replace each cell by its halves, which start from its score.

        The first `sidesteps` cells also add the next half on either side. Without them, one
        wrong choice would shut out a peak that lies just across a border.
        """
        axis, width = self.partition.cut(self._depth)
        step = width * (np.arange(self.partition.dimensions) == axis)
        everyone, leaders = np.arange(len(self._centers)), np.arange(sidesteps)
        moves = [(everyone, -0.5), (everyone, 0.5), (leaders, -1.5), (leaders, 1.5)]
        parents = np.concatenate([rows for rows, _ in moves])
        centers = np.concatenate([self._centers[rows] + size * step for rows, size in moves])
        # Centres are exact in binary, so a cell that is reached twice compares equal.
        kept = np.unique(centers, axis=0, return_index=True)[1]
        kept = kept[abs(centers[kept, axis] - 0.5) < 0.5]
        self._centers, self._scores = centers[kept], self._scores[parents[kept]]
        self._depth += 1

    def _mirrored_offsets(self, repeats: int) -> Floats:
        """Places to share among all cells. Opposite pairs cancel a slope; an odd one is central."""
        half = self._random.random((repeats // 2, self.partition.dimensions)) - 0.5
        return np.vstack([half, -half, np.zeros((repeats % 2, self.partition.dimensions))])

    def _measure(
        self, evaluator: Evaluator, repeats: int, *, shared_offsets: Floats | None
    ) -> CellTable:
        """Evaluate each cell at the shared offsets, or else random ones, and rank the beam anew."""
        widths, means = self.partition.widths(self._depth), np.empty(len(self._centers))
        at_once = max(1, evaluator.max_batch_size // repeats)
        for start in range(0, len(means), at_once):
            centers = self._centers[start : start + at_once]
            offsets = shared_offsets
            if offsets is None:
                offsets = self._random.random((len(centers), repeats, len(widths))) - 0.5
            points = (centers[:, None] + widths * offsets).reshape(-1, len(widths))
            outcomes = evaluator.means(points, 1)
            if outcomes.max() > self._record:
                self._record, self._record_point = outcomes.max(), points[outcomes.argmax()]
            means[start : start + at_once] = outcomes.reshape(-1, repeats).mean(1)
        layer = self._layer(self._centers, repeats, means)
        self._weight += repeats
        scores = self._scores + (means - self._scores) * (repeats / self._weight)
        order = np.lexsort((self._random.random(len(scores)), -scores))
        self._centers, self._scores = self._centers[order], scores[order]
        self._best = self._centers[0]
        return layer

    def _layer(self, centers: Floats, count: int, means: Floats) -> CellTable:
        size = len(centers)
        return CellTable(centers, np.full(size, self._depth), np.full(size, count), means)

    def _left(self, evaluator: Evaluator, end: float) -> int:
        return max(0, int(end * self._budget) - evaluator.spent)
