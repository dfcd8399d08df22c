"""Seeds, threads, memory and progress bars, without touching the caller's global state."""

import functools
import math
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from riskbo._checks import whole_number

_OUT_OF_MEMORY = ("CPUAllocator", "bad_alloc", "out of memory", "ALLOC_FAILED")
# The most numbers in one intermediate tensor. Small chunks stay in a CPU's cache; large
# ones keep a GPU busy.
_CHUNK = {"cpu": 2**19}
_DEVICE_CHUNK = 2**25


def resolve_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one from the operating system."""
    return secrets.randbits(63) if seed is None else whole_number("seed", seed, minimum=0)


def derive_seed(seed: int, *keys: int) -> int:
    """An independent 63-bit seed for each tuple of keys."""
    return int(np.random.SeedSequence(seed, spawn_key=keys).generate_state(1, np.uint64)[0]) >> 1


def seeded_generator(seed: int, *keys: int, device: str | torch.device = "cpu") -> torch.Generator:
    return torch.Generator(device=device).manual_seed(derive_seed(seed, *keys))


def draw_seed(generator: torch.Generator | None) -> int:
    """A seed from a CPU generator, or from torch's global one."""
    return int(torch.randint(2**62, (), generator=generator, device="cpu"))


@contextmanager
def one_thread() -> Iterator[None]:
    """Small tensors run faster on one thread. Never wrap the user's function in this.

    OpenMP's limit is the calling thread's own. `torch.set_num_threads` would also pass to every
    thread that started meanwhile, such as the workers that run the user's simulator.
    """
    torch.get_num_threads()  # torch sets a thread's count on first use, over any limit
    with _thread_pools().limit(limits=1):
        yield


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def is_out_of_memory(error: Exception) -> bool:
    """Not every lack of memory has a class."""
    says_so = any(words in str(error) for words in _OUT_OF_MEMORY)
    return says_so or isinstance(error, MemoryError | torch.OutOfMemoryError)


def progress_bar(*, total: int | None, show: bool, unit: str, initial: int = 0) -> Any:
    """A tqdm bar that appears only once a run has taken a second."""
    from tqdm.std import tqdm  # tqdm.auto warns in Jupyter when ipywidgets is missing

    return tqdm(total=total, initial=initial, disable=not show, unit=unit, delay=1.0)


def is_surely_finite(values: Tensor) -> bool:
    """A quick test that saves the care for NaN. A GPU would wait to be asked, so there it is no."""
    return values.is_cpu and math.isfinite(values.detach().sum())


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
