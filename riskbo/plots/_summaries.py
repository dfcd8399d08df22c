"""Pictures of a whole study: its progress, its trade-offs, what matters, and its model's fit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._checks import finite_number, instance_of, one_of, whole_number
from riskbo._words import share_in_words
from riskbo.environment import Environment
from riskbo.plots import _canvas as canvas
from riskbo.plots._canvas import Band, array, draw_estimates, mark_infeasible, risk_by
from riskbo.risk import CVaR, Mean, RiskMeasure, WorstCase, parts_of, tail_mass
from riskbo.study import Assessment, Limit, Measure, Study, answers_of, history_of
from riskbo.study._guidance import advised_design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIRST_RESULTS = 5  # with fewer, the interval says more about the prior than about the problem
_TAILS = 1.0, 0.5, 0.25, 0.1, 0.0
_MOST_OF_A_KIND = 10


@dataclass(frozen=True)
class Progress:
    """Trials count from 1 in the order of their ids, without pending, dropped and fresh ones."""

    trials: np.ndarray
    risk: Band
    feasible: np.ndarray
    failures: np.ndarray


def progress_of(study: Study, *, points: int, level: float = 0.95) -> Progress:
    points = whole_number("points", points, minimum=2)
    history = history_of(study)
    ended = [record for record in history.records if record.ended and record.source != "fresh"]
    settings = history.settings
    done = [  # since an update, the first results may be at a retired option, or lack an output
        count
        for count, r in enumerate(ended, 1)
        if r.status == "done" and settings.can_model(r) and r.outcomes.keys() >= {*settings.outputs}
    ]
    first = done[:_FIRST_RESULTS][-1] if done else len(ended)
    counts = np.unique(np.linspace(first, len(ended), points).round().astype(int))
    # The last point starts from the stored fit, so that it is what `recommend` says now.
    earlier = [history.until(ended[count - 1].id) for count in counts[:-1]]
    verdicts = []
    for state in [*earlier, history]:
        with answers_of(study, level, history=state) as answers:
            verdicts.append(answers.assess(advised_design(answers, state)))
    return Progress(
        trials=counts,
        risk=Band.stacked([Band(verdict.value, *verdict.interval) for verdict in verdicts]),
        feasible=np.array([verdict.feasible for verdict in verdicts]),
        failures=np.flatnonzero([record.status == "failed" for record in ended]) + 1,
    )


def progress(
    study: Study,
    *,
    points: int = 6,
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The risk of the design that would have been recommended, against the trials so far.

    Trials count in the order of their ids, with those from `add` and `validate`.

    Args:
        study: A study with results.
        points: How many moments to look back at. Each costs a fit and a recommendation.
        level: The probability of the intervals.
        label: The value's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    found = progress_of(instance_of("study", study, Study), points=points, level=level)
    ax = canvas.axes(ax)
    curve = draw_estimates(ax, found.trials, found.risk, canvas.BLUE)
    entries = [(curve, f"recommended, {canvas.percent(level)} interval")]
    entries += mark_infeasible(ax, found.trials, found.risk, found.feasible)
    if count := len(found.failures):
        edge = ax.get_xaxis_transform()
        [crosses] = ax.plot(found.failures, np.zeros(count), transform=edge, **canvas.FAILED)
        entries.append((crosses, f"failed ({count})"))
    if len(found.trials) > 2:  # the first interval is often so wide that it would flatten the rest
        seen = [*found.risk.value, *found.risk.lower[1:], *found.risk.upper[1:]]
        room = 0.15 * np.ptp(seen)
        ax.set_ylim(min(seen) - room, max(seen) + room)
    ax.set_xlim(left=0)
    ax.locator_params("x", integer=True)
    ax.set_xlabel("trials")
    first = history_of(study).settings.objective
    ax.set_ylabel(canvas.risk_label(label, first.name, first.risk))
    canvas.legend(ax, entries)
    return ax


@dataclass(frozen=True)
class Frontier:
    objectives: dict[str, Measure]
    designs: list[Assessment]  # those of `Study.frontier`, then any that are not `feasible`

    @property
    def feasible(self) -> np.ndarray:
        return np.array([design.feasible for design in self.designs], dtype=bool)

    def risks(self, name: str) -> Band:
        found = (design.objectives[name] for design in self.designs)
        rows = [(one.value, *(one.interval or (one.value, one.value))) for one in found]
        return Band(*np.array(rows).reshape(-1, 3).T)


def frontier_of(
    study: Study,
    *,
    size: int = 20,
    limits: Iterable[Limit] = (),
    level: float = 0.95,
    environment: Environment | None = None,
) -> Frontier:
    """With the designs that would join the frontier if their estimates were borne out."""
    size = whole_number("size", size, minimum=1)
    if len(study.objectives) < 2:
        raise ValueError(
            "A frontier takes several objectives, and this study has one; give it "
            "objectives=[...], or draw price_of_caution."
        )
    with answers_of(study, level, None, environment, limits=limits) as answers:
        objectives, sure = answers.settings.criteria, answers.frontier(size)
        in_doubt = any(side.constraint.learnable for side in answers.limit_bounds)
        hoped = answers.frontier(max(size // 2, 1), sure=False) if in_doubt else []
        if not sure and not hoped:
            hoped = [answers.assess(answers.best_design())]
    unsure = [one for one in hoped if not one.feasible and not _is_beaten(one, sure, objectives)]
    return Frontier(objectives, [*sure, *unsure])


def _is_beaten(
    design: Assessment, others: Sequence[Assessment], objectives: dict[str, Measure]
) -> bool:
    return any(
        all(
            c.sign * other.objectives[name].value >= c.sign * design.objectives[name].value
            for name, c in objectives.items()
        )
        for other in others
    )


def frontier(
    study: Study,
    x: str | None = None,
    y: str | None = None,
    *,
    size: int = 20,
    limits: Iterable[Limit] = (),
    level: float = 0.95,
    environment: Environment | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The designs of `Study.frontier` in two objectives, with their intervals.

    Hollow marks are designs that would join the frontier, but are not yet shown to meet the limits.
    A third objective is shown by colour, where bright is good.

    Args:
        study: A study with results, and several objectives.
        x: The objective across. By default, the first that `y` is not.
        y: The objective up. By default, the first that `x` is not.
        size: As for `Study.frontier`.
        limits: As for `Study.frontier`.
        level: As for `Study.frontier`.
        environment: As for `Study.frontier`.
        ax: The axes to draw on. By default, a new figure's.
    """
    settings = history_of(instance_of("study", study, Study)).settings
    for name in (name for name in (x, y) if name is not None):
        one_of("An objective to plot", name, settings.criteria)
    if x is not None and x == y:
        raise ValueError(f"x and y are both {x!r}; leave y out, or name another objective.")
    found = frontier_of(study, size=size, limits=limits, level=level, environment=environment)
    others = [name for name in found.objectives if name not in (x, y)]
    x, y = x or others.pop(0), y or others.pop(0)

    def label(name: str) -> str:
        objective = found.objectives[name]
        risk = "" if objective.output in settings.of_design else canvas.risk_name(objective.risk)
        better = "higher is better" if objective.sign > 0 else "lower is better"
        return canvas.as_typed(f"{name} ({', '.join(filter(None, [risk, better]))})")

    ax, across, up, sure = canvas.axes(ax), found.risks(x), found.risks(y), found.feasible
    entries: list[tuple[Any, str]] = []
    for rows, colour, face, words in [
        (sure, canvas.BLUE, canvas.BLUE, f"frontier, {canvas.percent(level)} intervals"),
        (~sure, canvas.RED, "white", "not shown to meet the limits"),
    ]:
        if rows.any():
            spans: dict[str, Any] = {"xerr": across.reach[:, rows], "yerr": up.reach[:, rows]}
            spans |= {"fmt": "o", "color": colour, "mfc": face, "markersize": 5, "elinewidth": 0.8}
            entries.append((ax.errorbar(across.value[rows], up.value[rows], **spans), words))
    if others and sure.any():
        dots = ax.scatter(
            across.value[sure],
            up.value[sure],
            c=found.risks(others[0]).value[sure],
            cmap="viridis" if found.objectives[others[0]].sign > 0 else "viridis_r",
            edgecolors=canvas.BLUE,
            s=50,
            zorder=3,
        )
        ax.figure.colorbar(dots, ax=ax, label=label(others[0]))
    ax.set(xlabel=label(x), ylabel=label(y))
    canvas.legend(ax, entries)
    return ax


@dataclass(frozen=True)
class Caution:
    tails: list[float]  # falling; 1 is the mean and 0 the worst case
    mean: Band
    risk: Band
    feasible: np.ndarray
    careless_risk: np.ndarray  # of the design for the mean, in each tail


def caution_of(study: Study, *, tails: Any = None, level: float = 0.95) -> Caution:
    own = [tail_mass(part) for _, part in parts_of(study.objectives[0].risk or study.risk)]
    tails = _checked_tails([*_TAILS, *own] if tails is None else tails)
    with answers_of(study, level, Mean()) as answers:
        careless = answers.best_design()
    means, risks, feasible, careless_risks = [], [], [], []
    for tail in tails:
        with answers_of(study, level, _measure(tail)) as answers:
            best = answers.assess(careless if tail == 1 else answers.best_design())
            means.append(risk_by(answers, answers.objective, Mean(), best.design))
            risks.append(Band(best.value, *best.interval))
            feasible.append(best.feasible)
            careless_risks.append(answers.risk_of(answers.objective, careless)[0])
    return Caution(
        tails=tails,
        mean=Band.stacked(means),
        risk=Band.stacked(risks),
        feasible=np.array(feasible),
        careless_risk=np.array(careless_risks),
    )


def _measure(tail: float) -> RiskMeasure:
    return {0.0: WorstCase(), 1.0: Mean()}.get(tail) or CVaR(tail=tail)


def _checked_tails(tails: Any) -> list[float]:
    example = "such as [1, 0.1, 0], where 1 is the mean and 0 the worst case"
    if isinstance(tails, str) or not isinstance(tails, Iterable):
        raise TypeError(f"tails must be a list, {example}, not {tails!r}.")
    falling = sorted({finite_number("Each of tails", tail) for tail in tails}, reverse=True)
    if not falling or falling[0] > 1 or falling[-1] < 0:
        raise ValueError(f"tails is {falling!r}; list numbers from 0 to 1, {example}.")
    return falling


def price_of_caution(
    study: Study,
    *,
    tails: Iterable[float] | None = None,
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean and the CVaR of the best design, as the tail narrows to the worst case.

    The mean shows what caution costs. The CVaR, against that of the design for the mean, shows
    what it buys. No trial is run, so intervals are wide for tails unlike the study's own.

    Args:
        study: A study with results.
        tails: Shares of probability, where 1 is the mean and 0 the worst case. Each costs a
            recommendation. By default 1, 0.5, 0.25, 0.1, 0 and the study's own.
        level: The probability of the intervals.
        label: The value's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    found = caution_of(instance_of("study", study, Study), tails=tails, level=level)
    places = np.arange(len(found.tails))
    ax = canvas.axes(ax)
    entries = [
        (draw_estimates(ax, places, found.mean, canvas.ORANGE), "mean of the design for this tail"),
        (draw_estimates(ax, places, found.risk, canvas.BLUE), "its CVaR in this tail"),
        (
            ax.plot(places, found.careless_risk, ".:", color=canvas.GREY)[0],
            "CVaR of the design for the mean",
        ),
        *mark_infeasible(ax, places, found.risk, found.feasible),
    ]
    ends = {1.0: "100%\n(mean)", 0.0: "worst\ncase"}
    canvas.name_ticks(ax.xaxis, places, [ends.get(t) or canvas.percent(t) for t in found.tails])
    ax.set_xlabel("the tail that the design is chosen for")
    ax.set_ylabel(canvas.as_typed(study.objectives[0].name if label is None else label))
    canvas.legend(ax, entries)
    return ax


def importance(
    study: Study,
    *,
    objective: str | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The shares of `Study.importance` as bars: the ten largest variables, and features.

    Args:
        study: A study with results.
        objective: As for `Study.importance`.
        label: The output's name, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    table = instance_of("study", study, Study).importance(objective=objective)
    shown = table.groupby("kind").head(_MOST_OF_A_KIND)
    name = label or objective or study.objectives[0].name
    places = np.arange(len(shown)) + 0.5 * (shown["kind"] == "feature").to_numpy()
    ax, entries = canvas.axes(ax), []
    for kind, colour, words in [
        ("variable", canvas.BLUE, f"variables: in the risk of {name}, over the space"),
        ("feature", canvas.ORANGE, f"features: in {name}, at the recommended design"),
    ]:
        if (rows := (shown["kind"] == kind).to_numpy()).any():
            shares = shown["share"][rows]
            bars = ax.barh(places[rows], shares.fillna(0), color=colour)
            ax.bar_label(bars, list(map(share_in_words, shares)), padding=3, fontsize="small")
            entries.append((bars, words))
    canvas.name_ticks(ax.yaxis, places, list(shown.index))
    ax.set_xticks(np.linspace(0, 1, 5), map(canvas.percent, np.linspace(0, 1, 5)))
    ax.set(xlim=(0, 1.12), xlabel="share of the variance (total Sobol index)")
    ax.invert_yaxis()
    canvas.legend(ax, entries, columns=1)
    return ax


@dataclass(frozen=True)
class HeldOut:
    output: str
    results: np.ndarray
    predictions: Band  # the intervals include the noise

    @property
    def inside(self) -> np.ndarray:
        return (self.predictions.lower <= self.results) & (self.results <= self.predictions.upper)


def held_out(study: Study, *, output: str = "value", level: float = 0.95) -> HeldOut:
    """With the hyperparameters fitted to all results."""
    with answers_of(study, level) as answers:
        settings = answers.settings
        outputs = {"value": settings.modelled[0]} | {name: name for name in settings.modelled}
        outputs |= {n: c.output for n, c in settings.criteria.items() if c.output in outputs}
        name = outputs[one_of("output", output, outputs)]
        results, *predicted = array(answers.held_out(name))
    return HeldOut(name, results, Band(*predicted))


def leave_one_out(
    study: Study,
    *,
    output: str = "value",
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each result against the model's prediction of it from all the other results.

    A model that can be trusted has its points near the diagonal, and about `level` of its
    intervals cross it. The check is a little kind: the hyperparameters have seen every result.

    Args:
        study: A study with results.
        output: `"value"`, or the name of an `Objective` or a `Limit`; not that of a formula.
        level: The probability of the intervals, which include the noise.
        label: The output's name and units, such as `"cost ($)"`.
        ax: The axes to draw on. By default, a new figure's.
    """
    found = held_out(instance_of("study", study, Study), output=output, level=level)
    count = len(found.results)
    ax, entries = canvas.axes(ax), []
    for rows, colour, marker, words in [
        (found.inside, canvas.BLUE, "o", f"inside their {canvas.percent(level)} interval"),
        (~found.inside, canvas.RED, "s", "outside"),
    ]:
        if rows.any():
            bars = ax.errorbar(
                found.results[rows],
                found.predictions.value[rows],
                found.predictions.reach[:, rows],
                fmt=marker,
                color=colour,
                markersize=4 if count < 200 else 2,
                ecolor=(colour, 0.4),
                elinewidth=1,
            )
            entries.append((bars, f"{rows.sum()} of {count} {words}"))
    ax.axline((found.results[0],) * 2, slope=1, color=canvas.GREY, linewidth=1, zorder=1)
    name = canvas.as_typed(found.output if label is None else label)
    ax.set_xlabel(f"{name}, measured")
    ax.set_ylabel(f"{name}, predicted from the others")
    canvas.legend(ax, entries)
    return ax
