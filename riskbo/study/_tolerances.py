"""Parts as they are built: a nominal design, plus an offset for each variable with a tolerance."""

import numpy as np

from riskbo.environment import Offsets as Offsets, built as built
from riskbo.study.space import CodedSpace, offsets_at, tolerances_of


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
