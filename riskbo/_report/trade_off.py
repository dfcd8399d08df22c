"""A study's frontier as a table and as charts."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskbo._report.scale import CHARACTER, HEIGHT, Axes, Scale
from riskbo._report.setup import goal_of
from riskbo._report.table import Column, Table
from riskbo._report.trials import design_columns
from riskbo._words import estimate, figure
from riskbo.study import Assessment, Measure, Study, history_of

Band = tuple[float, float, float]  # a value, then the ends of its interval

_ANSWER = "A"
_LINE = 16  # pixels
_ROOMY = 600  # pixels of a chart with its margins, as in the style sheet


@dataclass(frozen=True)
class Point:
    label: str
    across: Band
    up: Band
    room: str  # for its label: "always", only where a chart is "roomy", or "never"


@dataclass(frozen=True)
class Chart:
    axes: Axes
    points: list[Point]


@dataclass(frozen=True)
class TradeOff:
    designs: Table  # a label, the settings, then the objectives
    charts: list[Chart]  # each further objective against the first

    @property
    def table(self) -> list[list[str]]:
        """For a terminal."""
        names = [column.name for column in self.designs.columns]
        return [list(row[1:]) for row in [names, *self.designs.rows]]


def trade_off_of(
    study: Study, designs: Sequence[Assessment], best: Assessment | None = None
) -> TradeOff:
    """`best` is the answer, which comes first. The frontier's own search need not find it."""
    criteria = history_of(study).settings.criteria
    rows = {} if best is None else {_ANSWER: best}
    others = [one for one in designs if best is None or one.design != best.design]
    rows |= {str(number): one for number, one in enumerate(others, 1)}
    bands = {name: [_band(one, name) for one in rows.values()] for name in criteria}
    table = Table(
        Column("", list(rows), "label"),
        *design_columns(study, [one.design for one in rows.values()]),
        *(Column(name, list(map(_in_words, bands[name])), group="Outcome") for name in criteria),
    )
    first, *rest = criteria.values()
    charts = []
    for other in rest:
        across, up = bands[first.name], bands[other.name]
        x, y = (Scale.holding(v for band in along for v in band) for along in (across, up))
        axes = Axes(x, y, _title(study, first), _title(study, other))
        charts.append(Chart(axes, _points(axes, list(rows), across, up)))
    return TradeOff(table, charts)


def _title(study: Study, objective: Measure) -> str:
    goal, better = goal_of(study, objective), "higher" if objective.sign > 0 else "lower"
    name = "" if objective.name == objective.output else f"{objective.name}: "
    return f"{name}{goal} ({better} is better)"


def _points(
    axes: Axes, labels: Sequence[str], across: Sequence[Band], up: Sequence[Band]
) -> list[Point]:
    """A label gives way to those before it."""
    places = [(axes.x(x[0]) / 100, axes.y(y[0]) / 100) for x, y in zip(across, up, strict=True)]
    rooms: dict[int, str] = {}
    for room, width in [("always", axes.least_width), ("roomy", _ROOMY - sum(axes.margins))]:
        for row, (x, y) in enumerate(places):
            if all(
                abs(x - places[other][0]) * width > 2.5 * CHARACTER
                or abs(y - places[other][1]) * HEIGHT > _LINE
                for other in rooms
            ):
                rooms[row] = room
    return [
        Point(label, across[row], up[row], rooms.get(row, "never"))
        for row, label in enumerate(labels)
    ]


def _band(design: Assessment, name: str) -> Band:
    found = design.objectives[name]
    return found.value, *(found.interval or (found.value, found.value))


def _in_words(band: Band) -> str:
    value, low, high = band
    return figure(value) if low == high else "{} ({})".format(*estimate(value, (low, high)))
