"""A distribution as a table of quantiles, which can be compared and stored."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from riskbo.environment._from_distributions import quantiles_of

# Even in a normal's standard deviations, so that a normal is kept exactly and tails are kept well.
_SCORES = np.linspace(-4.0, 4.0, 161)


@dataclass(frozen=True, repr=False)
class Quantiles:
    """It reaches as far into each tail as four standard deviations of a normal do."""

    values: tuple[float, ...]

    @classmethod
    def of(cls, name: str, distribution: Any) -> Self:
        from scipy.special import ndtr

        if isinstance(distribution, cls):
            return distribution
        values = np.array(quantiles_of(name, distribution, ndtr(_SCORES)), dtype=float)
        # Rounded, since the last digits differ from one machine to the next.
        decimals = 9 - int(np.log10(np.abs(values).max() or 1.0))
        return cls(tuple(values.round(decimals).tolist()))

    def ppf(self, levels: Any) -> np.ndarray:
        from scipy.special import ndtri

        places = np.interp(ndtri(levels), _SCORES, range(len(_SCORES)))
        if 2 * len(set(self.values)) < len(self.values):  # discrete: nothing lies between
            places = places.round()
        return np.interp(places, range(len(_SCORES)), self.values)

    def __repr__(self) -> str:
        low, high = self.ppf([0.025, 0.975])
        return f"<95% from {low:.3g} to {high:.3g}>"
