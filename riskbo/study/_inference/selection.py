"""Which of a large study's results the models take.

A pilot model of a few results ranks every result by how near its design is to being the best. The
chance of being taken falls with that rank: so all are taken round the best designs, fewer on the
slopes that lead there, and a few everywhere. A second pilot, of results so chosen, ranks again.
Taking results for their own values would bias the model, so only a few extremes are taken so.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from riskbo._posterior import ObjectiveScale, RiskConstraint, RiskPosterior, risks_of, weightings
from riskbo._runtime import in_chunks
from riskbo._words import call
from riskbo.study._inference.encoding import Encoding
from riskbo.study._inference.results import Results
from riskbo.study._storage import Record

_MOST_PAIRS = 10**8  # results times scenarios; the posterior keeps a number for each
MOST_RESULTS = 200_000
MOST_MODELLED = 2000  # the model's time grows with their cube
MOST_PENDING = 2000
_FAR_APART = 100
_EXTREMES, _AMONG_LEADING = 20, 2
_SHARES = 1, 4, 16  # all the results, the quarter at the best designs, and so on

PILOT = "trial"  # the key of its stored fits; a reserved name, so no output's
_PILOT_SIZE = 400
_LATEST = 200
_WEIGHTINGS = 32


class Selection:
    """It depends only on the results and the stored fits, so that looking changes nothing."""

    def __init__(
        self,
        results: Results,
        encoding: Encoding,
        pilot: Callable[[str, Sequence[Record], Tensor], Tensor],
    ) -> None:
        """`pilot` takes its stage's name and its results, and gives the `shortfalls` of designs."""
        self._results, self._encoding, self._pilot = results, encoding, pilot

    def of(self, records: list[Record]) -> list[Record]:
        """All of these ended trials or, of a large study's, those that matter most."""
        if len(records) > MOST_RESULTS:
            raise ValueError(
                f"The study has {len(records):,} results, and the model takes at most "
                f"{MOST_RESULTS:,}; {call('drop')} some, or use riskbo.bandits for a cheap "
                "simulator."
            )
        most = min(MOST_MODELLED, _MOST_PAIRS // len(self._results.settings.environment))
        if len(records) <= most:
            return records
        return _foremost(records, self._turns[_ids(records)], most)

    @cached_property
    def _turns(self) -> np.ndarray:
        """By trial id; the lowest are taken first."""
        study = self._results
        turns, ids = _uniform_by_id(study.history.size), _ids(study.ended)
        tried = self._encoding.designs(record.design for record in study.ended)
        extremes: list[Record] = []
        if study.scored:
            uniform, (designs, places) = turns.copy(), tried.unique(dim=0, return_inverse=True)
            for stage, extra in {"first": [], "second": self._extremes(study.scored)}.items():
                behind = self._pilot(stage, self._few(turns, extra), designs)[places].cpu().numpy()
                turns[ids] = uniform[ids] * np.searchsorted(np.sort(behind), behind, "right")
                ranks = dict(zip(ids, behind, strict=True))
                leading = sorted(study.scored, key=lambda record: ranks[record.id])
                for share in _SHARES:  # a disaster at a good design may be no extreme of them all
                    extremes += self._extremes(leading[: len(leading) // share], _AMONG_LEADING)
        # An ask that did not see what earlier ones found, lately or far away, would ask it again.
        latest = [record for record in study.ended if record.source != "add"][-_LATEST:]
        turns[_ids(latest) + _ids(extremes) + [ids[place] for place in _far_apart(tried)]] = 0
        return turns

    def _few(self, turns: np.ndarray, extra: list[Record]) -> list[Record]:
        study, few = self._results, {record.id: record for record in extra}
        for records in (study.ended, study.scored):
            few |= {r.id: r for r in _foremost(records, turns[_ids(records)], _PILOT_SIZE)}
        return [few[number] for number in sorted(few)]

    def _extremes(self, records: list[Record], count: int = _EXTREMES) -> list[Record]:
        """Each output's highest and lowest results, which may lie on a very narrow peak."""
        study, found = self._results, []
        for name in study.settings.outputs:
            values = np.array([record.outcomes[name] for record in records])
            for side in (values, -values):
                found += _foremost(records, side, count // len(study.settings.outputs) + 1)
        return found


def shortfalls(
    designs: Tensor, parts: Sequence[RiskPosterior], constraints: Sequence[RiskConstraint]
) -> Tensor:
    """How far each design is from the best, or from meeting a limit, in sd."""

    def judged(X: Tensor) -> Tensor:
        values = parts[0].bound(X, 0)[:, None] if len(parts) == 1 else risks_of(parts, X, 0)
        return torch.cat([values, *(c.margin(X, 0)[:, None] for c in constraints)], -1)

    both = in_chunks(judged, designs, numbers_per_row=_PILOT_SIZE)
    values, misses = both[:, : len(parts)], (-both[:, len(parts) :]).clamp_min(0).sum(-1)
    if len(parts) > 1:  # then it is enough to be near the best under some weighting
        span = ObjectiveScale.of(values[misses.argsort(stable=True)[: 10 * _PILOT_SIZE]])
        values = span.score(values[:, None], weightings(_WEIGHTINGS, len(parts), 0).to(values))
    best = values[misses == misses.min()].amax(0)
    return torch.maximum((best - values).amin(-1), misses - misses.min())


def _uniform_by_id(count: int) -> np.ndarray:
    """A number in (0, 1) for each trial id, which stays the same as the study grows."""
    # Not a seed that a user would type, or these could be the very numbers of the designs.
    return np.random.default_rng(list(b"riskbo's lots")).random(count)


def _far_apart(designs: Tensor) -> list[int]:
    """Places of designs, each as far as can be from those before it."""
    low, high = designs.aminmax(dim=0)
    points = (designs - low) / (high - low).where(high > low, 1.0)
    # All in place: small tensors kept between large ones would stop the heap from being reused.
    gaps, offsets = torch.full_like(points[:, 0], torch.inf), torch.empty_like(points)
    places = points.new_empty(_FAR_APART, 1, dtype=torch.long)
    for place in places:
        place.copy_(gaps.argmax())
        gaps.clamp_(max=torch.sub(points, points[place], out=offsets).square_().sum(-1))
    return places.flatten().tolist()


def _ids(records: Sequence[Record]) -> list[int]:
    return [record.id for record in records]


def _foremost(records: list[Record], turns: np.ndarray, count: int) -> list[Record]:
    return [records[place] for place in np.sort(turns.argsort(kind="stable")[:count])]
