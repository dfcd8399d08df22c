"""Which of a large study's results the models take.

A pilot model of a few results ranks every result by how near its design is to being the best. The
chance of being taken falls with that rank: so all are taken round the best designs, fewer on the
slopes that lead there, and a few everywhere. No result is taken or left for its own value, which
would bias the model.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from riskbo._posterior import in_chunks
from riskbo.study._storage import Record

if TYPE_CHECKING:
    from riskbo.study._inference.surrogates import Surrogates

MOST_RESULTS = 200_000
MOST_MODELLED = 1500  # the model's time grows with their cube
MOST_PENDING = 2000

_PILOT = "trial"  # the key of its stored fits; a reserved name, so no output's
_PILOT_SIZE = 400
_LATEST = 200


class Selection:
    """It depends only on the results and the stored fits, so that looking changes nothing."""

    def __init__(self, surrogates: "Surrogates") -> None:
        self._surrogates = surrogates

    def of(self, records: list[Record]) -> list[Record]:
        """All of these ended trials or, of a large study's, those that matter most."""
        if len(records) > MOST_RESULTS:
            raise ValueError(
                f"The study has {len(records):,} results, and the model takes at most "
                f"{MOST_RESULTS:,}; drop() some, or use riskbo.bandits for a cheap simulator."
            )
        if len(records) <= MOST_MODELLED:
            return records
        return _foremost(records, self._turns[_ids(records)], MOST_MODELLED)

    @cached_property
    def _turns(self) -> np.ndarray:
        """By trial id; the lowest are taken first."""
        study = self._surrogates
        turns = _lots(study.history.size)
        if study.scored:
            shortfalls = self._shortfalls(self._pilot(turns)).cpu().numpy()
            turns[_ids(study.ended)] *= np.searchsorted(np.sort(shortfalls), shortfalls, "right")
        # An ask that did not see what the last ones found would make them again.
        turns[_ids([r for r in study.ended if r.source != "add"][-_LATEST:])] = 0
        return turns

    def _pilot(self, lots: np.ndarray) -> "Surrogates":
        study = self._surrogates
        few = {
            record.id: record
            for records in (study.ended, study.scored)
            for record in _foremost(records, lots[_ids(records)], _PILOT_SIZE)
        }
        return study.of_only([few[i] for i in sorted(few)], study.fits.get(_PILOT, {}))

    def _shortfalls(self, pilot: "Surrogates") -> Tensor:
        """How far each result's design is from the best, or from meeting a limit, in sd."""
        study, objective = self._surrogates, self._surrogates.objective
        designs, places = study.encoding.designs(r.design for r in study.ended).unique(
            dim=0, return_inverse=True
        )
        posterior = pilot.posterior(objective.name, objective.sign, objective.risk)
        constraints = [side.constraint for side in pilot.sides()]
        constraints += [pilot.success] if pilot.success else []

        def judged(X: Tensor) -> Tensor:
            return torch.stack([posterior.bound(X, 0), *(c.margin(X, 0) for c in constraints)], -1)

        values, margins = in_chunks(judged, designs, numbers_per_row=_PILOT_SIZE).tensor_split(
            [1], -1
        )
        study.fits[_PILOT] = pilot.fits
        misses = (-margins).clamp_min(0).sum(-1)
        best = values[misses == misses.min()].max()
        return torch.maximum(best - values[:, 0], misses - misses.min())[places]


def _lots(count: int) -> np.ndarray:
    """A number in (0, 1) for each trial id, which stays the same as the study grows."""
    return np.random.default_rng(0).random(count)


def _ids(records: Sequence[Record]) -> list[int]:
    return [record.id for record in records]


def _foremost(records: list[Record], turns: np.ndarray, count: int) -> list[Record]:
    return [records[place] for place in np.sort(turns.argsort(kind="stable")[:count])]
