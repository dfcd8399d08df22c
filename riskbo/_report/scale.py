"""An axis of a chart. The charts are inline SVG, so that a report needs no Matplotlib."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from riskbo._words import figure


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def holding(cls, values: Iterable[float]) -> Self:
        """With a little room at each end."""
        finite = [float(value) for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        room = max(0.05 * (high - low), 1e-9 * abs(high)) or 1.0
        return cls(low - room, high + room)

    def __call__(self, value: float, start: float = 0, end: float = 100) -> float:
        """Where `value` falls between `start` and `end`. One beyond the axis sits at its edge."""
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return round(start + float(share) * (end - start), 1)

    def ticks(self, least_step: float = 0.0) -> list[tuple[float, str]]:
        """Three to nine round values, with their labels."""
        rough = max((self.high - self.low) / 9, least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(count * step, figure(count * step, step, 2)) for count in counts]
