"""A report's charts. They are inline SVG, so that it needs no Matplotlib."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from riskbo._report.words import better_side
from riskbo._words import figure, figures
from riskbo.study import Assessment, History, Measure, Settings
from riskbo.study._guidance import goal_of, limits_met, modelled, spoken

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

# In pixels, as in the style sheet. A chart's text has one size, so it is laid out for a phone.
CHARACTER, _LINE, _DOT = 8, 14, 5
_HEIGHT, _NARROWEST, _ROOMY, _WIDEST = 240, 320, 600, 896
_MOST_TICKS = 9

Band = tuple[float, float, float]  # a value, then the ends of its interval
Box = tuple[float, float, float, float]  # left, right, bottom and top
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


class Label(NamedTuple):
    text: str
    point: int
    right: int  # of its point: 1 or -1
    above: int
    room: str  # that it needs: "always" shown, or only where the chart is "roomy"


class TradeOffChart(NamedTuple):
    axes: Axes
    points: list[tuple[Band, Band]]
    labels: list[Label]


def trade_off_charts(settings: Settings, rows: Mapping[str, Assessment]) -> Iterator[TradeOffChart]:
    """Each further objective against the first, for designs by their labels."""
    first, *rest = settings.criteria.values()
    for other in rest if rows else ():
        across, up = ([_band(one, aim.name) for one in rows.values()] for aim in (first, other))
        x, y = (Scale.holding(v for band in along for v in band) for along in (across, up))
        axes = Axes(x, y, _title(settings, first), _title(settings, other))
        points = list(zip(across, up, strict=True))
        yield TradeOffChart(axes, points, _labels(axes, list(rows), points))


def _band(design: Assessment, name: str) -> Band:
    found = design.objectives[name]
    return found.value, *(found.interval or (found.value, found.value))


def _title(settings: Settings, objective: Measure) -> str:
    name = "" if objective.name == objective.output else f"{objective.name}: "
    return f"{name}{goal_of(settings, objective)} ({better_side(objective)} is better)"


def _labels(axes: Axes, texts: Sequence[str], points: Sequence[tuple[Band, Band]]) -> list[Label]:
    """Each takes a corner of its point where it touches no dot and no earlier label, if any."""
    places = [(axes.x(x[0]) / 100, axes.y(y[0]) / 100 * _HEIGHT) for x, y in points]

    def box(label: Label, width: float) -> Box:
        (x, y), length = places[label.point], _DOT + CHARACTER * len(label.text)
        left, right = sorted(x * width + label.right * reach for reach in (_DOT, length))
        bottom, top = sorted(y + label.above * reach for reach in (_DOT, _DOT + _LINE))
        return left, right, bottom, top

    def fits(label: Label, width: float) -> bool:
        left, right, bottom, top = box(label, width)
        taken = [box(other, width) for other in labels.values()]
        taken += [(x * width - _DOT, x * width + _DOT, y - _DOT, y + _DOT) for x, y in places]
        del taken[len(labels) + label.point]
        is_inside = left >= 0 and bottom >= 0  # or it would meet the axes' own labels
        return is_inside and not any(
            left < r and lf < right and bottom < t and b < top for lf, r, b, t in taken
        )

    labels: dict[int, Label] = {}
    for room, least in [("always", _NARROWEST), ("roomy", _ROOMY)]:
        widths = np.linspace(least, _WIDEST, 24) - sum(axes.margins)
        for point in (point for point in range(len(texts)) if point not in labels):
            corners = (Label(texts[point], point, r, a, room) for a in (1, -1) for r in (1, -1))
            if label := next((c for c in corners if all(fits(c, w) for w in widths)), None):
                labels[point] = label
    return list(labels.values())


class ProgressChart(NamedTuple):
    """Trials count from 1 in the order of their ids, without pending, dropped and fresh ones."""

    axes: Axes
    results: list[tuple[int, float]]
    failures: list[int]
    steps: list[tuple[int, float]]  # the corners of the best so far
    answer: Band
    trials: int


def progress_chart(answers: "Answers", history: History, best: Assessment) -> ProgressChart:
    """The best design tried so far, by the present model, so that no other model is fitted."""
    objective = history.settings.objective
    ended = [record for record in history.records if record.ended and record.source != "fresh"]
    counts = {record.id: count for count, record in enumerate(ended, 1)}
    done = [record for record in modelled(history) if record.id in counts]
    name, steps = objective.output, list[tuple[int, float]]()
    results = [(counts[r.id], r.outcomes[name]) for r in done if name in r.outcomes]
    first = {tuple(record.nominal.items()): record for record in reversed(done)}
    tried = sorted(first.values(), key=lambda record: record.id)
    codes, allowed = answers.balanced([record.nominal for record in tried], ())
    meets = np.all([allowed.cpu().numpy(), *limits_met(answers, codes, sure=False)], axis=0)
    for record, risk, is_met in zip(tried, answers.rough_risks(codes).tolist(), meets, strict=True):
        if is_met and (not steps or objective.sign * (risk - steps[-1][1]) > 0):
            steps += [(counts[record.id], value) for value in [*(v for _, v in steps[-1:]), risk]]
    steps += [(len(ended), value) for _, value in steps[-1:]]
    # A few wild results would flatten all the rest.
    values, answer = [value for _, value in results], _band(best, objective.name)
    lower, upper = np.quantile(values or [0.0], [0.25, 0.75])
    reach = 3 * (upper - lower) or np.inf
    usual = [value for value in values if lower - reach <= value <= upper + reach]
    y = Scale.holding([*usual, *(value for _, value in steps[-1:]), *answer])
    up = f"{spoken(name)} ({better_side(objective)} is better)"
    axes = Axes(Scale(0, 1.02 * len(ended), least_step=1), y, "trials finished", up)
    failures = [counts[record.id] for record in ended if record.status == "failed"]
    return ProgressChart(axes, results, failures, steps, answer, len(ended))
