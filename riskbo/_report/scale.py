"""A chart's axes. The charts are inline SVG, so that a report needs no Matplotlib."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from riskbo._words import figure, figures

# In pixels. A chart's text has one size, so it is laid out for the narrowest screen.
CHARACTER, HEIGHT, _NARROWEST = 8, 240, 320
_MOST_TICKS = 9

Ticks = list[tuple[float, str]]  # round values, with their labels


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    least_step: float = 0.0

    @classmethod
    def holding(cls, values: Iterable[float]) -> Self:
        """With a little room at each end."""
        finite = [float(value) for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        room = max(0.05 * (high - low), 1e-9 * abs(high)) or 1.0
        return cls(low - room, high + room)

    def __call__(self, value: float) -> float:
        """Where `value` falls, from 0 to 100. One beyond the axis sits at its edge."""
        return round(100 * min(max(float(value - self.low) / (self.high - self.low), 0.0), 1.0), 2)

    @property
    def unit(self) -> float:
        """What the labels count in: a power of 1,000 that keeps them short."""
        power = math.floor(math.log10(max(abs(self.low), abs(self.high))))
        return 1.0 if -3 <= power < 6 else 10.0 ** (power - power % 3)

    def ticks(self, width: float = math.inf) -> Ticks:
        """Up to nine, and few enough for their labels to stand side by side in `width`."""
        length = self.high - self.low
        rough = max(length / _MOST_TICKS, self.least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        found: Ticks = []
        for step in (f * power for f in (1, 2, 5, 10, 20, 50, 100) if f * power >= rough):
            counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
            if not (values := [count * step for count in counts]):
                return found[len(found) // 2 :][:1]
            labels = figures([value / self.unit for value in values], step / self.unit, 2)
            found = list(zip(values, labels, strict=True))
            if _widest(found) + CHARACTER <= width * step / length:
                break
        return found


@dataclass(frozen=True)
class Axes:
    x: Scale
    y: Scale
    across: str
    up: str

    @property
    def titles(self) -> list[str]:
        return [
            title if scale.unit == 1 else f"{title}, in units of {figure(scale.unit)}"
            for title, scale in [(self.across, self.x), (self.up, self.y)]
        ]

    @cached_property
    def margins(self) -> tuple[int, int]:
        """The room for labels on the left and on the right."""
        overhang = max(_widest(self.x.ticks()) // 2, 3 * CHARACTER)
        return max(_widest(self.y.ticks()) + CHARACTER, overhang), overhang

    @property
    def least_width(self) -> int:
        return _NARROWEST - sum(self.margins)


def _widest(ticks: Ticks) -> int:
    return CHARACTER * max((len(label) for _, label in ticks), default=0)
