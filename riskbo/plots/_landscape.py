"""The picture of risk along one design variable or over two, and of the best design by context."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from riskbo._checks import instance_of, one_of, whole_number
from riskbo.environment import Environment, layout_of
from riskbo.plots import _canvas as canvas
from riskbo.plots._canvas import Band, array, mark_infeasible, measure_named, shown_name
from riskbo.risk import RiskMeasure
from riskbo.study import (
    Assessment,
    Choice,
    Integer,
    Study,
    Variable,
    answers_of,
    codes_of,
    column_of,
    decode,
    encode,
    history_of,
    is_continuous,
    usual_value,
)
from riskbo.study._guidance import advised_design, contexts_of, limits_met, modelled, partners_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from riskbo.study._inference import Answers, ModelledMeasure

_HATCHES = "///", "\\\\\\", "|||", "---"
_MOST_DOTS = 15  # a variable with more values than this is drawn as a curve
Entries = list[tuple[Any, str]]
_MOST_CATEGORIES = 30


@dataclass(frozen=True)
class Landscape:
    """The grids have one dimension for each variable that moves."""

    design: dict[str, Any]
    held: dict[str, Any]  # its settings that stay the same all over the slice
    values: list[list[Any]]  # of each variable that moves
    risk: Band  # grids; a map has no use for the ends, so there they repeat the value
    measure: RiskMeasure
    sign: float  # what makes higher better
    bound: float | None  # of a limited output
    allowed: np.ndarray  # grid: whether the constraints on the design hold
    met: dict[str, np.ndarray]  # for each limit, a grid: whether the pessimistic risk meets it
    done: list[dict[str, Any]]
    failed: list[dict[str, Any]]


def landscape_of(
    study: Study,
    names: Sequence[str],
    *,
    points: int,
    design: Any = None,
    output: str = "value",
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
) -> Landscape:
    points, space = whole_number("points", points, minimum=2), study.space
    values = [_values(space[one_of("A variable to plot", name, space)], points) for name in names]
    if len(set(names)) < len(names):
        raise ValueError(f"x and y are both {names[0]!r}; leave y out, or name another variable.")
    shape, history = [len(along) for along in values], history_of(study)
    with answers_of(study, level, risk, environment) as answers:
        if design is None:
            design = advised_design(answers, history, own=risk is None and environment is None)
        design = answers.space.checked(design)
        shown = measure_named(answers, output, design)
        if idle := [name for name in names if name not in design]:
            raise ValueError(
                f"{idle[0]!r} does not apply in the design {design!r}; pass a design= that has it."
            )
        records = history.settled().records
        whole = _spares(answers, modelled(history.settled())) | design
        grid = [whole | dict(zip(names, at, strict=True)) for at in itertools.product(*values)]
        held = {n: v for one in (design, *grid) for n, v in answers.space.applying(one).items()}
        partners = partners_of(answers.settings, names)
        codes, allowed = answers.balanced(grid, partners)
        met: dict[str, np.ndarray] = {}
        for side, sure in zip(
            answers.limit_bounds, limits_met(answers, codes, sure=True), strict=True
        ):
            met[side.name] = sure.reshape(shape) & met.get(side.name, True)
        risks = _risk_bounds(shown, codes, level if len(names) == 1 else None)
        tried = [r for r in records if all(name in r.design for name in names)]
        return Landscape(
            design=design,
            held={n: v for n, v in held.items() if n not in {*names, *partners}},
            values=values,
            risk=Band(*(part.reshape(shape) for part in risks)),
            measure=shown.risk,
            sign=shown.sign,
            bound=shown.bound,
            allowed=allowed.cpu().numpy().reshape(shape),
            met=met,
            done=[record.design for record in tried if record.status == "done"],
            failed=[record.design for record in tried if record.status == "failed"],
        )


def _risk_bounds(measure: "ModelledMeasure", codes: Tensor, level: float | None) -> Band:
    """The risks of the model's mean and, at a `level`, its bounds. They are cheap to find."""
    from riskbo._posterior import width_of  # late, since a bandit's picture needs no BoTorch

    widths = [0.0] if level is None else [0.0, -width_of(level), width_of(level)]
    risks = (measure.posterior.bound(codes, width) for width in widths)
    found = [measure.sign * array(measure.posterior.outcomes.to_outcome(r)) for r in risks]
    return Band(found[0], np.min(found, axis=0), np.max(found, axis=0))


def _values(variable: Variable, points: int) -> list[Any]:
    if isinstance(variable, Choice):
        return list(variable.values)
    if column := column_of(variable):
        places = np.linspace(0, len(column.levels) - 1, points).round().astype(int)
        return [column.levels[place] for place in np.unique(places)]
    low, high, _ = codes_of(variable)
    return list(
        dict.fromkeys(decode(variable, code) for code in np.linspace(low, high, points).tolist())
    )


def _spares(answers: "Answers", records: Sequence[Any]) -> dict[str, Any]:
    """For a slice that enters other branches: their variables, as in the best designs tried."""
    spares = {
        name: usual_value(variable) for name, variable in answers.space.items() if variable.when
    }
    if spares and (designs := [record.nominal for record in records]):
        for place in (answers.sign * answers.rough_risks(answers.codes(designs))).argsort():
            spares |= {name: value for name, value in designs[place].items() if name in spares}
    return spares


def landscape(
    study: Study,
    x: str,
    y: str | None = None,
    *,
    design: Mapping[str, Any] | None = None,
    output: str = "value",
    points: int = 41,
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Risk along one design variable, or over two, with the trials and the constraints.

    The curve or the colour is the risk of the model's mean, and the band runs between the risks
    of its lower and upper bounds. Hatching marks designs that are not shown to meet a limit.
    On a map, bright is good.

    If `x` is the study's context, the picture is of the best design for each of its values: of
    the variable `y`, or else of all. `design`, `output` and `label` then have no use.

    Args:
        study: A study with results.
        x: The variable across.
        y: The variable up, for a map.
        design: Where the other variables stay. By default, the recommended design. `Real`
            variables that an equality ties to `x` or `y` move as little as keeps it.
            Those of other branches (`when=`) are as in the best designs tried.
        output: `"value"` for the first objective, or the name of an `Objective` or a `Limit`.
            Each is drawn with its own risk measure.
        points: The most values of each numeric variable.
        level: As for `Study.recommend`.
        risk: As for `Study.recommend`.
        environment: As for `Study.recommend`.
        label: The output's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    if x in history_of(instance_of("study", study, Study)).settings.context:
        space = study.space
        shown = space if y is None else {y: space[one_of("y", y, space)]}
        count = min(whole_number("points", points, minimum=2), _MOST_DOTS)  # each takes a search
        best = best_by_context(study, points=count, level=level, risk=risk, environment=environment)
        return draw_by_context(canvas.axes(ax), best, shown)
    names = [x] if y is None else [x, y]
    found = landscape_of(
        study,
        names,
        points=points,
        design=design,
        output=output,
        level=level,
        risk=risk,
        environment=environment,
    )
    scales = [_Scale(n, study.space[n], v) for n, v in zip(names, found.values, strict=True)]
    title = canvas.risk_label(label, shown_name(study, output), found.measure)
    marked = "recommended" if design is None else "given design"
    ax = canvas.axes(ax)
    for scale, which in zip(scales, "xy", strict=False):
        scale.apply(ax, which)
    if y is None:
        entries = _draw_curve(ax, found, scales[0], level, marked)
        ax.set_ylabel(title)
    else:
        entries = _draw_map(ax, found, scales, title, marked)
    entries += [*_draw_trials(ax, found, scales), *_draw_constraints(ax, found, scales)]
    if found.held:
        ax.set_title(canvas.as_typed(f"at {canvas.design_name(found.held)}"), fontsize="small")
    canvas.legend(ax, entries)
    return ax


@dataclass(frozen=True)
class _Scale:
    """How one variable lies along an axis."""

    name: str
    variable: Variable
    values: list[Any]

    def place(self, value: Any) -> float:
        return encode(self.variable, value) if isinstance(self.variable, Choice) else value

    @property
    def places(self) -> np.ndarray:
        return np.array([self.place(value) for value in self.values], dtype=float)

    @property
    def discrete(self) -> bool:
        stepped = not is_continuous(self.variable) and len(self.values) <= _MOST_DOTS
        return stepped or isinstance(self.variable, Choice) or len(self.values) == 1

    @property
    def edges(self) -> np.ndarray:
        """Where each value's cell starts and ends."""
        places = self.places
        if len(places) == 1:
            return places[0] + (places[0] or 1) * np.array([-0.5, 0.5])
        margin = (places[1] - places[0]) / 2 if self.discrete else 0
        middles = (places[:-1] + places[1:]) / 2
        logged = not isinstance(self.variable, Choice) and self.variable.log
        start = max(places[0] - margin, places[0] / 2) if logged else places[0] - margin
        return np.array([start, *middles, places[-1] + margin])

    def apply(self, ax: "Axes", which: str) -> None:
        ax.set(**{f"{which}label": canvas.as_typed(self.name)})
        if not isinstance(self.variable, Choice) and self.variable.log:
            ax.set(**{f"{which}scale": "log"})
        elif isinstance(self.variable, Choice):
            canvas.name_ticks(getattr(ax, f"{which}axis"), self.places, self.values)
        elif isinstance(self.variable, Integer):
            getattr(ax, f"{which}axis").get_major_locator().set_params(integer=True)


def _draw_curve(ax: "Axes", found: Landscape, scale: _Scale, level: float, marked: str) -> Entries:
    places, risk = scale.places, found.risk
    curve: Any
    if scale.discrete:
        curve = ax.errorbar(places, risk.value, risk.reach, fmt="o", color=canvas.BLUE, capsize=3)
    else:
        band = ax.fill_between(places, risk.lower, risk.upper, color=canvas.BLUE, **canvas.BAND)
        curve = band, ax.plot(places, risk.value, color=canvas.BLUE)[0]
    line = ax.axvline(scale.place(found.design[scale.name]), color=canvas.ORANGE, zorder=1.5)
    entries = [(curve, f"model, {canvas.percent(level)} bounds"), (line, marked)]
    if found.bound is not None:
        entries.append((ax.axhline(found.bound, color=canvas.RED, linestyle="-."), "limit"))
    ax.update_datalim([(edge, 0) for edge in scale.edges], updatey=False)
    ax.margins(x=0, y=0.08)
    return entries


def _draw_map(
    ax: "Axes", found: Landscape, scales: Sequence[_Scale], title: str, marked: str
) -> Entries:
    risk = np.ma.masked_where(~found.allowed, found.risk.value).T
    colours = "viridis" if found.sign > 0 else "viridis_r"  # bright is good
    mesh = ax.pcolormesh(*(scale.edges for scale in scales), risk, cmap=colours, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=title)
    if not any(scale.discrete for scale in scales) and risk.count() and risk.min() < risk.max():
        ax.contour(*(s.places for s in scales), risk, colors="white", linewidths=0.5, alpha=0.5)
    [star] = ax.plot(*(scale.place(found.design[scale.name]) for scale in scales), **canvas.STAR)
    return [(star, marked)]


def _draw_trials(ax: "Axes", found: Landscape, scales: Sequence[_Scale]) -> Iterator[Any]:
    """A trial is one scenario's outcome, not a risk, so under a curve it only has a place."""
    dots = {"marker": "o", "markersize": 4, "color": "black", "mfc": "white", "linestyle": ""}
    for designs, style, height, words in [
        (found.done, dots | {"clip_on": False}, 0.025, "trials"),
        (found.failed, canvas.FAILED, 0.06, "failed"),
    ]:
        if not designs:
            continue
        places = [[scale.place(design[scale.name]) for design in designs] for scale in scales]
        if len(scales) == 1:
            places.append([height] * len(designs))
            style = style | {"transform": ax.get_xaxis_transform()}
        yield ax.plot(*places, zorder=4, **style)[0], f"{words} ({len(designs)})"


def _draw_constraints(ax: "Axes", found: Landscape, scales: Sequence[_Scale]) -> Iterator[Any]:
    regions = [(~found.allowed, {"facecolor": "0.85", "zorder": 0.5}, "breaks a constraint")]
    for place, (name, met) in enumerate(found.met.items()):
        hatch = _HATCHES[place % len(_HATCHES)]
        style = {"facecolor": "none", "edgecolor": (canvas.RED, 0.6), "hatch": hatch, "zorder": 1.2}
        regions.append((~met & found.allowed, style, f"{name}: not shown to meet its limit"))
    across = scales[0].edges
    up = scales[1].edges if len(scales) > 1 else np.array([0, 1])
    transform = ax.transData if len(scales) > 1 else ax.get_xaxis_transform()
    path = canvas.matplotlib("path").Path
    for region, style, words in regions:
        if len(cells := np.argwhere(region.reshape(len(across) - 1, -1))):
            corners = canvas.rectangles(
                np.column_stack([across[cells[:, 0]], up[cells[:, 1]]]),
                np.column_stack([across[cells[:, 0] + 1], up[cells[:, 1] + 1]]),
            )
            outline = path.make_compound_path_from_polys(corners)  # one shape leaves no seams
            patch = canvas.matplotlib("patches").PathPatch(
                outline, transform=transform, linewidth=0, **style
            )
            yield ax.add_artist(patch), words


@dataclass(frozen=True)
class ByContext:
    name: str
    values: list[Any]
    is_category: bool
    answers: list[Assessment]


def best_by_context(
    study: Study,
    *,
    points: int,
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
) -> ByContext:
    """At the table's own values or, of more than `points` numbers, at an even spread."""
    points, names = whole_number("points", points, minimum=2), history_of(study).settings.context
    if len(names) != 1:
        raise ValueError(
            f"The study's context is {list(names)}, and only one of a single column can be drawn; "
            "call recommend(context=...) for each that you need."
        )
    [name], settings = names, history_of(study).settings
    is_category = name in layout_of(study.environment).categories
    contexts = contexts_of(settings, _MOST_CATEGORIES if is_category else points)[0]
    values = [context[name] for context in contexts]
    found, own = [], risk is None and environment is None
    for value in values:
        history = history_of(study, {name: value})
        with answers_of(study, level, risk, environment, context={name: value}) as answers:
            found.append(answers.assess(advised_design(answers, history, own=own)))
    return ByContext(name, values, is_category, found)


def draw_by_context(ax: "Axes", found: ByContext, shown: Mapping[str, Variable]) -> "Axes":
    """One variable is drawn in its own units, and several as shares of their ranges."""
    places = np.arange(len(found.values)) if found.is_category else np.array(found.values)
    feasible = np.array([answer.feasible for answer in found.answers])
    entries: list[tuple[Any, str]] = []
    rings: list[tuple[Any, str]] = []
    for name, variable in shown.items():
        heights = [answer.design[name] for answer in found.answers]
        if len(shown) > 1 or isinstance(variable, Choice):
            heights = [encode(variable, value) for value in heights]
        if len(shown) > 1:
            low, high, _ = codes_of(variable)
            heights = [(code - low) / (high - low or 1) for code in heights]
        is_joined = not (found.is_category or isinstance(variable, Choice))
        entries.append((ax.plot(places, heights, "o-" if is_joined else "o")[0], name))
        rings = mark_infeasible(ax, places, Band(np.array(heights), None, None), feasible)
    ax.set_xlabel(canvas.as_typed(found.name))
    if found.is_category:
        canvas.name_ticks(ax.xaxis, places, found.values)
    if len(shown) > 1:
        ax.set_ylabel("best setting, as a share of its range")
    else:
        ax.set_ylabel(canvas.as_typed(f"best {name}"))
        if isinstance(variable, Choice):
            canvas.name_ticks(ax.yaxis, range(len(variable.values)), variable.values)
        elif variable.log:
            ax.set_yscale("log")
    if entries := entries * (len(shown) > 1) + rings:
        canvas.legend(ax, entries)
    return ax
