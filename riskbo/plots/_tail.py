"""The picture of designs' outcomes, from the worst scenario to the best."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._checks import instance_of
from riskbo._words import RARE
from riskbo.environment import Environment, layout_of
from riskbo.plots import _canvas as canvas
from riskbo.plots._canvas import Band, array, measure_named, risk_by, shown_name
from riskbo.risk import (
    CVaR,
    Mean,
    RiskMeasure,
    VaR,
    is_mean,
    is_quantile,
    parts_of,
    risk_name,
    tail_mass,
)
from riskbo.study import (
    History,
    Measure,
    Study,
    Validation,
    answers_of,
    history_of,
)
from riskbo.study._guidance import (
    advised_design,
    drawn_for,
    outcomes_of,
    population_in_words,
    scenario_label,
    weights_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from riskbo.study._inference import Answers, ModelledMeasure

_COLOURS = canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PINK
_POINT = {"linestyle": "", "markeredgecolor": "black", "clip_on": False, "zorder": 4}
_FAR_OUT = 0.03  # of a tail's probability: the part beyond is not shown
_RARE_TAIL = 0.02  # a thinner one is drawn on a logarithmic axis
_MOST_NAMED = 12  # scenarios
_CHARACTERS_ACROSS = 70


@dataclass(frozen=True)
class Profile:
    """One design in the k scenarios that can happen, worst first."""

    design: dict[str, Any]
    rows: np.ndarray  # of the environment
    edges: np.ndarray  # k + 1 running totals of probability, from 0 to 1
    outcomes: Band
    marks: dict[RiskMeasure, Band]


@dataclass(frozen=True)
class Tails:
    profiles: list[Profile]
    risk: RiskMeasure
    bound: float | None  # of a limited output
    environment: Environment
    population: str | None  # in words, if the profiles are of draws from one


def tails(
    study: Study,
    designs: Sequence[Any],
    *,
    output: str = "value",
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
    validation: Validation | None = None,
) -> Tails:
    """A design of None is the recommended one. The last profile is that of a `validation`."""
    with answers_of(study, level, risk, environment) as answers:
        history, own = history_of(study), risk is None and environment is None
        designs = [
            advised_design(answers, history, own=own) if one is None else answers.space.checked(one)
            for one in designs
        ]
        shown = measure_named(answers, output, designs[0])
        profiles = [_profile(answers, shown, design) for design in designs]
        if validation is not None:
            own_risk = risk is None or shown is not answers.objective
            profiles.append(_measured(history, validation, shown, own_risk=own_risk))
        over = population_in_words(answers) if drawn_for(answers, shown) else None
        return Tails(profiles, shown.risk, shown.bound, answers.environment, over)


def _profile(answers: "Answers", measure: "ModelledMeasure", design: dict[str, Any]) -> Profile:
    conditions, bands = outcomes_of(answers, measure, design)
    weights = array(conditions.weights)
    rows = np.argsort(measure.sign * bands[:, 0], kind="stable")
    rows = rows[weights[rows] > 0]
    return Profile(
        design=design,
        rows=rows,
        edges=np.append(0, weights[rows].cumsum()),
        outcomes=Band(*bands[rows].T),
        marks={risk: risk_by(answers, measure, risk, design) for risk in _marked(measure.risk)},
    )


def _measured(
    history: History, validation: Validation, measure: Measure, *, own_risk: bool
) -> Profile:
    """The validation's interval is of the study's own risk measure, and not of another."""
    runs = validation.trials
    values = runs[measure.output].to_numpy() if measure.output in runs else np.array([np.nan])
    if np.isnan(values).any() or validation.level is None:
        raise ValueError(
            "validation must be from fresh scenarios, and have a result in each; pass validate "
            "an environment, and a failure_value if runs fail."
        )
    found: Any = validation.objectives.get(measure.name)
    if measure.bound is not None and (found := validation.outcomes.get(measure.name)):
        found = found if found.side == measure.side else found.other_side
    order = np.argsort(measure.sign * values)
    aimed = weights_of(history, validation)
    weights = np.ones(len(runs)) if aimed is None else aimed[order]
    marks = {
        risk: Band(
            measure.sign * float(risk(measure.sign * values[order], weights)), -np.inf, np.inf
        )
        for risk in _marked(measure.risk)
    }
    if own_risk and found and found.interval:
        marks[measure.risk] = Band(found.value, *found.interval)
    return Profile(
        design=validation.design,
        rows=np.arange(0),  # it has no rows of the environment to be named
        edges=np.append(0, weights.cumsum()) / weights.sum(),
        outcomes=Band(*[values[order]] * 3),
        marks=marks,
    )


def _marked(risk: RiskMeasure) -> list[RiskMeasure]:
    """A blend with its parts, and a plain tail with both its measures."""
    related = [part for _, part in parts_of(risk)]
    if len(related) == 1 and 0 < (tail := tail_mass(risk)) < 1:
        related = [CVaR(tail=tail), VaR(tail=tail)]
    return list(dict.fromkeys([*related, risk, Mean()]))


def scenario_names(environment: Environment) -> list[str] | None:
    """From a column that tells all scenarios apart, its label first; None if there is none."""
    layout = layout_of(environment)
    for name in filter(None, [scenario_label(environment), *layout.features]):
        names = [f"{c:.4g}" if isinstance(c, float) else str(c) for c in layout.cells[name]]
        if len(set(names)) == len(names):
            return (
                names if isinstance(layout.cells[name][0], str) else [f"{name} {n}" for n in names]
            )
    return None


def tail(
    study: Study,
    *designs: Mapping[str, Any],
    names: Iterable[str] | None = None,
    output: str = "value",
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
    validation: Validation | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A design's outcome in each scenario, worst first, with its mean, VaR and CVaR marked.

    Each step is a scenario, as wide as it is likely. The steps and their band are those of
    `Study.predict`, and the marks those of `Study.assess`. For distributions and tolerances the
    steps are fine draws from them, and a rare tail gets a logarithmic axis.

    Args:
        study: A study with results.
        *designs: Up to four designs to compare. By default, the recommended one.
        names: What to call each design. By default, its settings.
        output: `"value"` for the first objective, or the name of an `Objective` or a `Limit`.
            Each is drawn with its own risk measure.
        level: As for `Study.recommend`.
        risk: As for `Study.recommend`.
        environment: As for `Study.recommend`.
        validation: What `Study.validate` measured in fresh scenarios, to draw beside the model's
            estimate. Its design is then the default, and it counts as one of the four.
        label: The output's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    instance_of("study", study, Study)
    if (count := len(designs) + (validation is not None)) > len(_COLOURS):
        raise ValueError(f"{count} designs would hide each other; pass at most four.")
    wanted = designs or (validation and instance_of("validation", validation, Validation).design,)
    titles = None if names is None else canvas.checked_names(names, len(wanted), "designs")
    found = tails(
        study,
        wanted,
        output=output,
        level=level,
        risk=risk,
        environment=environment,
        validation=validation,
    )
    titles = titles or [canvas.design_name(profile.design) for profile in found.profiles]
    if validation is not None:
        other = "" if list(wanted) == [validation.design] else canvas.design_name(validation.design)
        runs = f"measured in {len(validation.trials):,} fresh scenarios"
        titles[len(wanted) :] = [f"{other}, {runs}" if other else runs]

    ax = canvas.axes(ax)
    entries = [
        (_draw_profile(ax, profile, colour), f"{title}\n{_figures(profile, found.risk)}")
        for profile, title, colour in zip(found.profiles, titles, _COLOURS, strict=False)
    ]
    ax.set_xlim(0, 1)
    rarest = min((tail_mass(part) or 1 for _, part in parts_of(found.risk)))
    if found.population and rarest < _RARE_TAIL:
        ax.set(xlim=(_FAR_OUT * rarest, 1), xscale="log")
    if found.population:
        ax.set_ylim(_heights(found, _FAR_OUT * rarest))
    ax.xaxis.set_major_formatter(
        lambda share, _: canvas.percent(share) if share >= RARE else f"{share:.0e}"
    )
    over = f"conditions over {found.population}," if found.population else "scenarios"
    ax.set_xlabel(f"{over} from worst to best, by probability")
    ax.set_ylabel(canvas.as_typed(shown_name(study, output) if label is None else label))
    _draw_key(ax, found, level)  # with the limit, which must count in the range of the axes
    _name_scenarios(ax, found)
    canvas.legend(ax, entries, columns=1)
    return ax


def _heights(found: Tails, least: float) -> tuple[float, float]:
    """A population has no ends, so the axis leaves out all that is rarer than `least`."""
    seen = [] if found.bound is None else [found.bound]
    for profile in found.profiles:
        is_shown = (profile.edges[1:] >= least) & (profile.edges[:-1] <= 1 - _FAR_OUT)
        seen += [*np.array(profile.outcomes)[:, is_shown].flat]
        seen += [mark.value for mark in profile.marks.values()]
    room = 0.05 * np.ptp(seen) or 1.0
    return min(seen) - room, max(seen) + room


def _draw_profile(ax: "Axes", profile: Profile, colour: str) -> Any:
    edges, (values, lower, upper) = profile.edges, profile.outcomes
    band = ax.stairs(upper, edges, baseline=lower, fill=True, color=colour, **canvas.BAND)
    band.sticky_edges.y.clear()  # or the lowest bound would lie on the frame
    ax.stairs(values, edges, baseline=None, color=colour, linewidth=1.5)
    for measure, mark in profile.marks.items():
        span = [tail_mass(measure)] if is_quantile(measure) else [0, tail_mass(measure)]
        ax.plot(span, [mark.value] * len(span), color=colour, **_style(measure))
    return band, canvas.key_line(color=colour)


def _figures(profile: Profile, risk: RiskMeasure) -> str:
    return ",  ".join(
        f"{_short_name(measure, risk)} "
        + canvas.estimate(
            *mark, with_interval=measure == risk and any(map(math.isfinite, mark[1:]))
        )
        for measure, mark in profile.marks.items()
    )


def _style(measure: RiskMeasure) -> dict[str, Any]:
    if len(parts_of(measure)) > 1:
        return {"linestyle": ":", "linewidth": 2.5}
    if is_quantile(measure):
        return {"marker": "D" if tail_mass(measure) else "o", **_POINT}
    if is_mean(measure):
        return {"linestyle": "--", "linewidth": 1.2}
    return {"linewidth": 4, "solid_capstyle": "butt", "zorder": 3}


def _short_name(measure: RiskMeasure, risk: RiskMeasure) -> str:
    """Without its tail, if the shading shows that: a blend's parts may have several."""
    if len(parts_of(measure)) > 1:
        return "blend"
    tail = f" {canvas.percent(tail_mass(risk))}" if len(parts_of(risk)) == 1 else ""
    return risk_name(measure).removesuffix(tail)


def _draw_key(ax: "Axes", found: Tails, level: float) -> None:
    """A second legend, for what all designs share."""
    key = {
        _short_name(measure, found.risk): canvas.key_line(color=canvas.GREY, **_style(measure))
        for measure in found.profiles[0].marks
    }
    if mass := max(tail_mass(part) % 1 for _, part in parts_of(found.risk)):
        shade = ax.axvspan(0, mass, color=canvas.RED, alpha=0.08, linewidth=0, zorder=0)
        key = {f"worst {canvas.percent(mass)}": shade, **key}
    if found.bound is not None:
        key["limit"] = ax.axhline(found.bound, color=canvas.RED, linestyle="-.")
    patch = canvas.matplotlib("patches").Patch(color=canvas.GREY, **canvas.BAND)
    key[f"{canvas.percent(level)} band"] = patch
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.12 * (top - bottom))
    spacing = {"columnspacing": 1, "handletextpad": 0.4, "handlelength": 1.6}
    ax.add_artist(
        ax.legend(key.values(), key, loc="upper center", ncols=6, fontsize="small", **spacing)
    )


def _name_scenarios(ax: "Axes", found: Tails) -> None:
    if (
        found.population
        or len(found.profiles[0].rows) > _MOST_NAMED
        or not (names := scenario_names(found.environment))
    ):
        return
    # Designs order the scenarios differently, so each gets a line of names along the bottom.
    for line, (profile, colour) in enumerate(zip(found.profiles, _COLOURS, strict=False)):
        for row, left, right in zip(profile.rows, profile.edges, profile.edges[1:], strict=False):
            if (room := int(_CHARACTERS_ACROSS * (right - left))) >= min(len(names[row]), 4):
                ax.annotate(
                    canvas.as_typed(canvas.shortened(names[row], room)),
                    ((left + right) / 2, 0),
                    xycoords="axes fraction",
                    xytext=(0, 4 + 11 * (len(found.profiles) - 1 - line)),
                    textcoords="offset points",
                    ha="center",
                    color=colour,
                    fontsize="small",
                )
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom - 0.05 * len(found.profiles) * (top - bottom), top)
