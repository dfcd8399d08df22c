"""Parts as they are built: a nominal design, plus an offset for each variable with a tolerance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riskbo.environment import Environment, repeated
from riskbo.study.space import CodedSpace, offsets_at, tolerances_of

# How many pairs of a scenario and offsets a risk is taken over, unless there are more scenarios.
# Choosing a trial needs far less precision than judging a limit does.
TO_ASK, TO_ANSWER = 64, 256

Offsets = Mapping[str, float]


def offset_column(name: str) -> str:
    return f"{name}_offset"


def built(design: Mapping[str, Any], offsets: Offsets) -> dict[str, Any]:
    return {**design, **{name: design[name] + offset for name, offset in offsets.items()}}


@dataclass(frozen=True)
class Conditions:
    """All that a risk is taken over. Without tolerances, just the environment's scenarios."""

    scenarios: Environment
    rows: Sequence[int]  # of `scenarios`
    shares: Sequence[float]  # of that row's weight
    offsets: Mapping[str, Sequence[float]]

    def offsets_in(self, place: int) -> Offsets:
        return {name: column[place] for name, column in self.offsets.items()}

    @cached_property
    def environment(self) -> Environment:
        """With a column for each offset."""
        if not self.offsets:
            return self.scenarios
        columns = {offset_column(name): list(cells) for name, cells in self.offsets.items()}
        return repeated(self.scenarios, self.rows, self.shares, columns)


def conditions_of(space: CodedSpace, scenarios: Environment, size: int = TO_ANSWER) -> Conditions:
    """Each scenario gets a run of a Sobol sequence, as long as it is likely.

    A run whose length is a power of two is evenly spread in itself, and so is the whole.
    """
    count = len(scenarios)
    if not (names := tolerances_of(space)):
        return Conditions(scenarios, range(count), [1.0] * count, {})
    from scipy.stats import qmc

    wanted = size * scenarios.weights.double().cpu().numpy()
    lengths = 2 ** np.log2(wanted.clip(min=1)).round().astype(int)
    # Longest first, which keeps the runs aligned; and shuffled, for scenarios from Sobol too.
    order = np.lexsort([np.random.default_rng(0).random(count), -lengths])
    rows = order.repeat(lengths[order])
    power = (len(rows) - 1).bit_length()
    cells = np.floor(qmc.Sobol(len(names), rng=0).random_base2(power) * 2**power)
    by_row = rows.argsort(kind="stable")
    levels, rows = (cells[by_row] + 0.5) / 2**power, rows[by_row]
    return Conditions(scenarios, rows.tolist(), (1 / lengths[rows]).tolist(), _at(space, levels))


def spread_offsets(space: CodedSpace, seed: int, number: int) -> Offsets:
    """For the quasi-random trial `number`."""
    if not (size := len(tolerances_of(space))):
        return {}
    steps = np.sqrt(2.0) ** (1 / np.arange(1, 2 * size, 2))  # no rational relates them
    return _first(space, (np.random.default_rng(seed).random(size) + number * steps) % 1)


def random_offsets(space: CodedSpace, seed: int) -> Offsets:
    size = len(tolerances_of(space))
    return _first(space, np.random.default_rng(seed).random(size)) if size else {}


def _first(space: CodedSpace, levels: np.ndarray) -> Offsets:
    return {name: column[0] for name, column in _at(space, levels[None]).items()}


def _at(space: CodedSpace, levels: np.ndarray) -> dict[str, list[float]]:
    return {
        name: offsets_at(variable, column).tolist()
        for (name, variable), column in zip(tolerances_of(space).items(), levels.T, strict=True)
    }
