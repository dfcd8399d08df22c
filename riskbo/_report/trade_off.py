"""A study's frontier as a table and a chart."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskbo._report.scale import Scale
from riskbo._report.words import setting
from riskbo._words import estimate, figure
from riskbo.study import Assessment, Study, history_of

Band = tuple[float, float, float]  # a value, then the ends of its interval


@dataclass(frozen=True)
class TradeOff:
    """The chart is of the first two objectives."""

    variables: list[str]
    objectives: list[str]
    rows: list[list[str]]  # each design's settings, then its objectives
    points: list[tuple[Band, Band]]
    x: Scale
    y: Scale

    @property
    def table(self) -> list[list[str]]:
        return [[*self.variables, *self.objectives], *self.rows]


def trade_off_of(study: Study, designs: Sequence[Assessment]) -> TradeOff:
    space, objectives = study.space, list(history_of(study).settings.criteria)
    bands = [[_band(design, name) for name in objectives] for design in designs]
    rows = [
        [*(setting(v, design.design[name]) for name, v in space.items()), *map(_in_words, own)]
        for design, own in zip(designs, bands, strict=True)
    ]
    x, y = (Scale.holding(value for own in bands for value in own[axis]) for axis in (0, 1))
    return TradeOff(list(space), objectives, rows, [(own[0], own[1]) for own in bands], x, y)


def _band(design: Assessment, name: str) -> Band:
    found = design.objectives[name]
    return found.value, *(found.interval or (found.value, found.value))


def _in_words(band: Band) -> str:
    value, low, high = band
    return figure(value) if low == high else "{} ({})".format(*estimate(value, (low, high)))
