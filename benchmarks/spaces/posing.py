"""The real tables as their owners would pose them: with no index, invented label or fill value."""

from typing import Any

import numpy as np

import riskbo as rb
from benchmarks.real.tables import Posed, Table

GPU_RULES = [
    "use_padding == 0 or block_size_x % 32 != 0",
    "block_size_x * block_size_y <= 1024",
    "use_padding == 0 or use_shmem != 0",
    "use_shmem == 0 or"
    " (block_size_x * tile_size_x + 14) * (block_size_y * tile_size_y + 14) < 12 * 1024",
]


def natural(problem: Table) -> Posed:
    designs = problem.designs
    if problem.about["pose"] == "list":
        space: dict[str, Any] = rb.Space.from_table(designs)
    else:
        space = {name: _variable(problem, name) for name in designs}
    rows = {
        frozenset(design.dropna().items()): row for row, design in designs.astype(object).iterrows()
    }
    rules = GPU_RULES if problem.name == "gpu_convolution" else []
    return {"space": space, "constraints": rules}, lambda design: rows[frozenset(design.items())]


def _variable(problem: Table, name: str) -> Any:
    values = sorted(set(problem.designs[name].tolist()))
    if problem.kinds[name]["type"] != "number":
        return rb.Choice(values)
    if np.ptp(np.diff(values)):
        return rb.Choice(values, ordered=True)
    return rb.Integer(values[0], values[-1], step=values[1] - values[0])
