"""Working on a few rows at a time, so that memory stays bounded."""

from collections.abc import Callable

import torch
from torch import Tensor

from riskbo._runtime import is_out_of_memory

# The most numbers in one intermediate tensor. Small chunks stay in a CPU's cache; large
# ones keep a GPU busy.
_CHUNK = {"cpu": 2**19}
_DEVICE_CHUNK = 2**25


def chunk_rows(numbers_per_row: float, device: torch.device) -> int:
    return max(1, int(_CHUNK.get(device.type, _DEVICE_CHUNK) / max(numbers_per_row, 1)))


def in_chunks(function: Callable[..., Tensor], *rows: Tensor, numbers_per_row: float) -> Tensor:
    """`function(*rows)`, a few rows at a time, so that memory stays bounded."""
    size = chunk_rows(numbers_per_row, rows[0].device)
    while True:
        try:
            if rows[0].shape[0] <= size:
                return function(*rows)
            parts = zip(*(r.split(size) for r in rows), strict=True)
            return torch.cat([function(*part) for part in parts])
        except (MemoryError, RuntimeError) as error:  # others may be using the device
            if not is_out_of_memory(error) or (size := min(size, len(rows[0])) // 4) == 0:
                raise
