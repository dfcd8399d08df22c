"""Noise that grows with the outcome."""

import numpy as np


def lognormal(value: float, sd: float, generator: np.random.Generator) -> float:
    """Skewed noise in proportion to the value, with a mean of 1 and a relative size of `sd`."""
    variance = np.log1p(sd**2)
    return value * generator.lognormal(-variance / 2, np.sqrt(variance))
