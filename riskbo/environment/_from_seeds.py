"""Scenarios that are seeds for a stochastic simulator."""

import numpy as np

from riskbo._checks import whole_number
from riskbo._runtime import resolve_seed
from riskbo.environment._layout import Layout, check_size

_LARGEST = 2**31 - 1  # a C int holds it, and so every common generator takes it
_BLOCK = 100_003  # more than an environment holds


def seeds_layout(size: int, seed: int | None) -> Layout:
    """Each `seed` owns a block of the numbers from 1 to 2^31 - 1, shuffled one to one.

    Independent draws from so few numbers would collide: two sets of 10,000 in one case of 22.
    """
    size = whole_number("size", size, minimum=1)
    check_size(size)
    start = resolve_seed(seed) * _BLOCK % _LARGEST
    numbers = (start + np.arange(size, dtype=np.int64)) % _LARGEST + 1
    # Simple generators give alike streams for consecutive seeds. Each step can be undone, and
    # keeps 0 out, which some programs take to mean "seed from the clock".
    for odd in (0x3779_B1F5, 0x45EB_CA6B, 0x42B2_AE35):
        numbers = numbers * odd & _LARGEST
        numbers ^= numbers >> 15
    return Layout({"seed": numbers.tolist()}, ())
