"""The tables of a report. Where one has too little room, its rows are set as lists."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._report.charts import Scale
from riskbo._report.words import limit_lines
from riskbo._words import (
    bracketed,
    capitalised,
    chance,
    counted,
    estimate,
    figure,
    figures,
    from_to,
    listed,
    percent,
    share_in_words,
)
from riskbo.environment import Environment, layout_of, offset_column
from riskbo.risk import Mean, VaR, is_mean, risk_name, tail_mass, tail_shares
from riskbo.study import Answer, Assessment, Choice, History, Measure, Settings, Standing
from riskbo.study._guidance import (
    amount,
    demand_of,
    drawn_for,
    failing_rows,
    goal_of,
    is_yield,
    never_varies,
    outcomes_of,
    scenario_label,
    setting,
    specs_of,
    spoken,
    usual_range,
    variable_shares,
)

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

Shares = Mapping[str, float]

_MOST_HALVINGS, _TWO_SIDED = 3, 2.0  # the second is a variance, over that of all conditions
_MOST_TRIALS, _MOST_FAILED, _MOST_WORST, _MOST_NAMES = 5000, 20, 8, 10  # rows
MOST_SCENARIO_COLUMNS = 6
_MATTERS = 0.01  # a feature's share
_SAME = 1e-3  # of the results' usual range
_UNKNOWN = "unknown", "unknown", "every trial failed"

# As in the style sheet.
_CHARACTER = 0.66  # em: a digit of the widest common fonts
_EM, _PADDING = 0.85, 1.0  # rem

_BOLD, _WIDE_LETTER = 1.1, 0.6
_LONGEST_WORD = 14  # characters; a longer name may break, but no number does
_LEAST = {"lead": 20, "band": 10, "bar": 14}  # characters


@dataclass(frozen=True)
class Column:
    """`kind` is a class of the style sheet. The cells of a "band" or a "bar" are drawn."""

    name: str
    cells: Sequence[Any]
    kind: str = "figure"
    group: str = ""

    @cached_property
    def width(self) -> float:
        """In em."""
        if self.kind in ("band", "bar"):
            return _CHARACTER * _LEAST[self.kind]
        name = min(_longest_word([self.name]), _LONGEST_WORD) * _BOLD + _WIDE_LETTER
        cells: float = _longest_word(self.cells)
        if self.kind != "figure":
            cells = min(cells, _LONGEST_WORD) * (_BOLD if self.kind in ("label", "verdict") else 1)
        return round(_CHARACTER * max(name, cells, _LEAST.get(self.kind, 0)), 1)


class Table:
    """It knows how wide it must be. One without columns is only its caption."""

    def __init__(self, *columns: Column, caption: str = "") -> None:
        self.columns, self.caption = columns, caption
        self.rows = list(zip(*(column.cells for column in columns), strict=True))
        self.width = math.ceil(sum(_EM * column.width + _PADDING for column in columns))  # rem


def _column(name: str, values: Sequence[Any], group: str = "") -> Column:
    """Its numbers are in one style, with the digits that tell them apart."""
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    written = figures(numbers, max(numbers, default=0) - min(numbers, default=0), 5)
    texts = dict(zip(numbers, written, strict=True))
    cells = [
        texts.get(value, "") if isinstance(value, float) else "" if value is None else str(value)
        for value in values
    ]
    is_text = any(isinstance(value, str) for value in values)
    return Column(name, cells, "text" if is_text else "figure", group)


def _longest_word(texts: Sequence[str]) -> int:
    return max(map(len, " ".join(texts).split()), default=0)


def _design_columns(settings: Settings, designs: Sequence[Mapping[str, Any]]) -> list[Column]:
    return [
        Column(
            name,
            [setting(variable, design[name]) if name in design else "" for design in designs],
            "text" if isinstance(variable, Choice) else "figure",
            "Design",
        )
        for name, variable in settings.space.items()
    ]


def _scenario_columns(
    environment: Environment, scenarios: Sequence[Mapping[str, Any]], shares: Shares
) -> list[Column]:
    """All the columns of a narrow environment; of a wide one, the label and those that matter."""
    layout, label = layout_of(environment), scenario_label(environment)
    names = [name for name in layout.columns if name != layout.weight_column] or [*layout.columns]
    if len(names) > MOST_SCENARIO_COLUMNS:
        mattering = [name for name, share in shares.items() if share >= _MATTERS]
        names = [*filter(None, [label]), *(mattering or layout.features or names)]
    return [
        _column(name, [scenario.get(name) for scenario in scenarios], "Scenario")
        for name in list(dict.fromkeys(names))[:MOST_SCENARIO_COLUMNS]
    ]


def _name(settings: Settings, measure: Measure) -> str:
    return measure.name if settings.objectives else spoken(measure.name)


def _outcome_column(settings: Settings, measure: Measure, found: Sequence[Any]) -> Column:
    cells = [bracketed(*amount(settings, measure, one)) for one in found]
    if measure.output in settings.known:
        cells = [figure(one.value) for one in found]
    return Column(_name(settings, measure), cells, group="Outcome")


def limits_table(answer: Answer) -> Table | None:
    if not (lines := list(limit_lines(answer))):
        return None
    demands, values, intervals, verdicts = zip(*lines, strict=True)
    caption = "These are the model's figures, unless a validation has shown a limit to be broken. "
    caption += "A limit counts as met only when the whole range is within it"
    if answer.standing is Standing.TOO_EARLY:
        caption += ", and there are enough results to trust that range"
    return Table(
        Column("Limit", list(map(capitalised, demands)), "lead"),
        Column("Estimate", values),
        Column(f"{percent(answer.level)} range", intervals),
        Column("Verdict", verdicts, "verdict"),
        caption=f"{caption}.",
    )


def context_table(answer: Answer) -> Table | None:
    settings, each = answer.history.settings, answer.by_context
    if not (found := [one.best for one in each if one.best]):
        return None
    columns = [
        *(
            _column(name, [one.context[name] for one in each], "Context")
            for name in settings.context
        ),
        *_design_columns(settings, [best.design for best in found]),
    ]
    for name, objective in settings.criteria.items():
        columns.append(_outcome_column(settings, objective, [b.objectives[name] for b in found]))
    for place, (side, _) in enumerate(each[0].sides):
        columns.append(_outcome_column(settings, side, [one.sides[place][1] for one in each]))
    if answer.limits:
        verdicts = [[outcome.verdict for outcome in best.limits] for best in found]
        worst = [min(some, key=["broken", "unsure", "met"].index) for some in verdicts]
        columns.append(Column("Limits", worst, "verdict"))
    if any(marks := list(map(_validation_mark, each))):
        columns.append(Column("Validation", marks, "status"))
    measures = [*settings.criteria.values(), *(side for side, _ in each[0].sides)]
    meanings = dict.fromkeys(f"'{_name(settings, m)}' is {goal_of(settings, m)}" for m in measures)
    caption = (
        f"Given the {listed(settings.context)}, {listed(meanings)}. Brackets are "
        f"{percent(answer.level)} ranges."
    )
    if answer.context_count > len(each):
        caption += f" These are {len(each)} of the {answer.context_count:,}, evenly spread."
    return Table(*columns, caption=caption)


def _validation_mark(answer: Answer) -> str:
    if answer.standing is Standing.FAILED_VALIDATION:
        return "failed"
    return "done" * any(answer.best and c.design == answer.best.design for c in answer.validations)


def trade_offs_of(answer: Answer) -> dict[str, Assessment]:
    """By their labels. The answer's own design is first, since the frontier need not have it."""
    if answer.best is None or not answer.trade_offs:
        return {}
    others = (one for one in answer.trade_offs if one.design != answer.best.design)
    return {"A": answer.best} | {str(number): one for number, one in enumerate(others, 1)}


def trade_off_table(answer: Answer) -> Table | None:
    if not (rows := trade_offs_of(answer)):
        return None
    settings = answer.history.settings
    return Table(
        Column("", list(rows), "label"),
        *_design_columns(settings, [one.design for one in rows.values()]),
        *(
            _outcome_column(settings, objective, [one.objectives[name] for one in rows.values()])
            for name, objective in settings.criteria.items()
        ),
        caption=(
            "A is the design named above. No numbered design is beaten in every objective by "
            f"another{', and all are shown to meet the limits' * bool(answer.limits)}. Brackets "
            f"are {percent(answer.level)} ranges."
        ),
    )


def worst_scenarios(
    answers: "Answers", history: History, design: Mapping[str, Any], features: Sequence[Shares]
) -> Iterator[Table]:
    """One for each objective and each bound. `features` has the features' shares in each."""
    settings = history.settings
    judged = [*answers.objectives.values(), *answers.limit_bounds]
    limited = {side.quantity for side in settings.sides(*settings.limits)}
    for measure, modelled, shares in zip(settings.measures, judged, features, strict=True):
        is_limited = measure.bound is None and measure.quantity in limited  # its table follows
        if measure.output in settings.of_design or is_limited or settings.has_repeats:
            continue
        purpose = f"For {goal_of(settings, measure)}"
        if measure.bound is not None:
            purpose = f"For the limit that {demand_of(settings, measure)}"
        is_pass = bool(specs_of(settings, measure.output)) and measure.sign > 0
        integrator = drawn_for(answers, modelled)
        if is_pass and integrator:
            rows = integrator.shown(modelled, answers.codes([design]))
            chances = answers.spec_chances(measure.output, design, rows)
            yield _failing_share(rows.named.environment, chances, purpose, shares)
        elif is_pass:
            yield _failing(answers, settings, measure.output, design, purpose, shares)
        elif _is_level(history, measure, *(found := outcomes_of(answers, modelled, design))):
            name = spoken(measure.output)
            yield Table(
                caption=f"{purpose}: no scenario is seen to give a worse {name} than another."
            )
        elif integrator:
            yield _ever_rarer(measure, *found, purpose, shares)
        else:
            yield _worst(history, measure, found[1], purpose, shares)


def _is_level(
    history: History, measure: Measure, conditions: Environment, bands: np.ndarray
) -> bool:
    """Whether the outcome is the same in all conditions, as far as the model can tell."""
    bands = bands[conditions.weights.cpu().numpy() > 0]
    noticeable = max(_SAME * usual_range(history, measure), np.ptp(bands[:, 1:], 1).min() / 4)
    return bool(np.ptp(bands[:, 0]) <= noticeable) and not failing_rows(history)


def _typical_columns(
    conditions: Environment, masses: Sequence[np.ndarray], shares: Shares
) -> list[Column]:
    """For each weighting of the conditions, each number's mean and the likeliest label."""
    layout = layout_of(conditions)

    def typical(name: str, weights: np.ndarray) -> Any:
        if name in layout.features and name not in layout.categories:
            return float(f"{np.average(layout.cells[name], weights=weights):.3g}")
        labels, codes = np.unique(list(map(str, layout.cells[name])), return_inverse=True)
        return str(labels[np.bincount(codes, weights).argmax()])

    groups = (_main_group(conditions, weights) for weights in masses)
    scenarios = [{name: typical(name, weights) for name in layout.columns} for weights in groups]
    return _scenario_columns(conditions, scenarios, shares)


def _main_group(conditions: Environment, masses: np.ndarray) -> np.ndarray:
    """Bad conditions may lie on several sides, whose mean is harmless: keep the likeliest side."""
    points, weights = (t.double().cpu().numpy() for t in (conditions.points, conditions.weights))
    sds = np.sqrt(weights @ (points - weights @ points) ** 2)
    for _ in range(_MOST_HALVINGS):
        apart = (points - np.average(points, 0, masses)) / np.where(sds > 0, sds, 1)
        spreads, axes = np.linalg.eigh(apart.T @ (masses[:, None] * apart) / masses.sum())
        if spreads[-1] < _TWO_SIDED:
            break
        side = apart @ axes[:, -1] > 0
        masses = max(masses * side, masses * ~side, key=np.sum)
    return masses


def _ever_rarer(
    measure: Measure, conditions: Environment, bands: np.ndarray, purpose: str, shares: Shares
) -> Table:
    """A population's outcome, from its median into the tail, with the conditions that give it."""
    weights, tail = conditions.weights.double().cpu().numpy(), tail_mass(measure.risk)
    rarest = min(tail, 0.1)
    levels = sorted(
        {0.5, rarest, *(10.0**-power for power in range(1, 10) if 10.0**-power > rarest / 11)},
        reverse=True,
    )
    quantiles = [VaR(tail=level)(measure.sign * bands.T, weights).numpy() for level in levels]
    masses = [weights * (measure.sign * bands[:, 0] <= found[0]) for found in quantiles]
    spread = np.ptp([found[0] for found in quantiles])  # finer digits would be the draws' luck
    texts = (
        figures(row, spread, digits=3) for row in (measure.sign * np.array(quantiles)).tolist()
    )
    cells = [(mean, from_to(low, high)) for mean, low, high in texts]
    return Table(
        Column("Chance", list(map(chance, levels))),
        *map(Column, ["Estimate", "95% range"], zip(*cells, strict=True)),
        *_typical_columns(conditions, masses, shares),
        caption=(
            f"{purpose}: with each chance, the {spoken(measure.output)} is at "
            f"{'most' if measure.sign > 0 else 'least'} the estimate. Beside it are typical "
            "conditions in which it is."
        ),
    )


def _failing_share(
    conditions: Environment, chances: Mapping[str, np.ndarray], purpose: str, shares: Shares
) -> Table:
    """For each spec, how often it fails in a population, and in which conditions."""
    weights = conditions.weights.double().cpu().numpy()
    if not (masses := {spec: weights * fails for spec, fails in chances.items() if fails.any()}):
        return Table(caption=f"{purpose}: no conditions are known in which this design fails.")
    return Table(
        Column("Fails", list(masses), "lead"),
        *_typical_columns(conditions, list(masses.values()), shares),
        caption=f"{purpose}: typical conditions in which each spec fails.",
    )


def _condition_columns(settings: Settings, places: Sequence[int], shares: Shares) -> list[Column]:
    conditions = settings.conditions
    scenarios = [conditions.scenarios.scenario(conditions.rows[place]) for place in places]
    return [
        *_scenario_columns(conditions.scenarios, scenarios, shares),
        *(
            _column(offset_column(name), [offsets[place] for place in places], "Scenario")
            for name, offsets in conditions.offsets.items()
        ),
        Column("Chance", [chance(float(conditions.weights[place])) for place in places]),
    ]


def _failing(
    answers: "Answers", settings: Settings, output: str, design: Any, purpose: str, shares: Shares
) -> Table:
    """The scenarios in which a spec is more likely to fail than to hold, the likeliest first."""
    specs, weights = specs_of(settings, output), settings.conditions.weights
    fails = {spec: chances > 0.5 for spec, chances in answers.spec_chances(output, design).items()}
    failing = np.flatnonzero(np.any(list(fails.values()), axis=0) & (weights > 0))
    if not len(failing):
        return Table(caption=f"{purpose}: this design is expected to pass in every scenario.")
    places = failing[np.argsort(-weights[failing], kind="stable")][:_MOST_WORST].tolist()
    names = {name for spec, named in specs.items() if fails[spec][places].any() for name in named}
    means = {n: answers.expected(n, design) for n in names}

    def faults(place: int) -> Iterator[str]:
        for spec in (spec for spec in specs if fails[spec][place]):
            values = (f"{name} is about {figure(means[name][place])}" for name in specs[spec])
            yield bracketed(spec, ", ".join(values))

    shown = f", of which these are {len(places)}" * (len(places) < len(failing))
    return Table(
        *_condition_columns(settings, places, shares),
        Column("Fails", ["; ".join(faults(place)) for place in places], "lead"),
        caption=(
            f"{purpose}: this design is expected to fail in {len(failing):,} of "
            f"{counted(int((weights > 0).sum()), 'scenario')}{shown}."
        ),
    )


def _worst(
    history: History, measure: Measure, bands: np.ndarray, purpose: str, features: Shares
) -> Table:
    """`bands` has a row for each condition: the mean, and the ends of its interval."""
    settings, failing, name = history.settings, failing_rows(history), spoken(measure.output)
    conditions, weights = (
        settings.conditions,
        settings.conditions.environment.weights.double().cpu(),
    )
    # Of scenarios that tie, the one that could be worst comes first, and takes the share.
    goodness = measure.sign * bands
    ranked = np.lexsort([goodness.min(1), goodness[:, 0]])
    order = [place for place in ranked.tolist() if weights[place] > 0]
    shares = tail_shares(measure.risk, weights.new_tensor(ranked.argsort()), weights).tolist()
    places = order[:_MOST_WORST]
    if not any(shares[place] for place in places):  # a quantile is set by one further up
        places[-1] = int(np.argmax(shares))
    known = {p: bands[p].tolist() for p in places if conditions.rows[p] not in failing}
    limit = [] if measure.bound is None else [measure.bound]
    scale = Scale.holding(value for band in [*known.values(), limit] for value in band)
    line = scale(limit[0]) if limit else None
    texts = {
        place: (percent(shares[place]), *estimate(mean, (low, high)))
        for place, (mean, low, high) in known.items()
    }
    cells = zip(*(texts.get(place, _UNKNOWN) for place in places), strict=True)
    caption = (
        f"{purpose}: the {'lowest' if measure.sign > 0 else 'highest'} {name} with this design, in "
        f"{len(places)} of {counted(len(order), 'scenario')}, worst first. A scenario's share is "
        "how much it counts in that figure."
    )
    if not shares[places[0]]:
        caption += " The one with a share sets the figure, which leaves out those that are worse."
    return Table(
        *_condition_columns(settings, places, features),
        *map(Column, ["Share", "Estimate", "95% range"], cells),
        Column("", [(*map(scale, known[p]), line) if p in known else None for p in places], "band"),
        caption=caption + " The dashed line is the limit." * len(limit),
    )


def failed_scenarios(history: History) -> Table | None:
    if not (failing := failing_rows(history)):
        return None
    environment, rows = history.settings.environment, list(failing)[:_MOST_FAILED]
    errors = [(failing[row][-1].error or "").partition("\n")[0] for row in rows]
    more = f" These are the {len(rows)} most tried." * (len(failing) > len(rows))
    return Table(
        *_scenario_columns(environment, list(map(environment.scenario, rows)), {}),
        Column("Chance", [chance(float(environment.weights[row])) for row in rows]),
        Column("Failed trials", [f"{len(failing[row]):,}" for row in rows]),
        Column("Last error", errors, "lead"),
        caption=f"Every trial has failed in {counted(len(failing), 'scenario')}.{more}",
    )


def what_matters(answers: "Answers", history: History, features: Shares) -> Iterator[Table]:
    """For the first objective, a table for each kind that has several names."""
    settings, objective = history.settings, history.settings.objective
    if never_varies(history, objective.name):
        return
    for kind, shares, words in [
        (
            "Variable",
            variable_shares(answers),
            f"design to another, in {goal_of(settings, objective)}",
        ),
        (
            "Feature",
            features,
            f"scenario to another, in the {spoken(objective.output)} with this design",
        ),
    ]:
        if len(shares) < 2 or not any(share > 0 for share in shares.values()):
            continue
        shown = dict(list(shares.items())[:_MOST_NAMES])
        cut = f": the {len(shown)} largest of {len(shares):,}" * (len(shown) < len(shares))
        yield Table(
            Column(kind, list(shown), "label"),
            Column("Share", list(map(share_in_words, shown.values()))),
            Column("", [0 if math.isnan(s) else round(100 * s, 1) for s in shown.values()], "bar"),
            caption=f"From one {words}{cut}.",
        )


@dataclass(frozen=True)
class Trials:
    table: Table
    errors: list[str | None]
    total: int


def trials_of(history: History, features: Shares) -> Trials:
    """`features` has the features' shares in the first objective, if there is an answer."""
    settings = history.settings
    records = [record for record in history.records if record.status != "dropped"]
    if settings.all_scenarios:  # the single values of a fresh validation are no risks
        records = [record for record in records if record.source != "fresh"]
    shown = records[-_MOST_TRIALS:]
    statuses = [
        "validation" if r.status == "done" and r.source in ("validate", "fresh") else r.status
        for r in shown
    ]
    designs = _design_columns(settings, [record.design for record in shown])
    if settings.all_scenarios:
        columns = [*_risk_columns(settings, shown), *designs]
    else:
        measured, scenarios = [r.measured for r in shown], [r.scenario for r in shown]
        outputs = dict.fromkeys([*settings.outputs, *(name for one in measured for name in one)])
        columns = [
            *(_column(spoken(n), [one.get(n) for one in measured], "Outcome") for n in outputs),
            *designs,
            *_scenario_columns(settings.environment, scenarios, features),
        ]
    if levels := list(settings.fidelities):
        columns.insert(0, Column("Level", [r.fidelity or levels[-1] for r in shown], "text"))
    ids = Column("Trial", [str(record.id) for record in shown], "label")
    table = Table(ids, Column("Status", statuses, "status"), *columns)
    return Trials(table, [record.error for record in shown], len(records))


def _risk_columns(settings: Settings, runs: Sequence[Any]) -> Iterator[Column]:
    """For whole runs: each figure that the study judges by, and the mean of any other output."""
    judged = {measure.output for measure in settings.measures}
    others = [Measure(name, name, 1.0, Mean()) for name in settings.outputs if name not in judged]
    blank = [None] * len(settings.environment)
    for measure in dict.fromkeys(one.quantity for one in [*settings.measures, *others]):
        name, title = measure.output, _risk_title(settings, measure)
        if name in settings.of_design:
            values = [run.measured.get(name) for run in runs]
        else:
            series = [run.series.get(name, blank) for run in runs]
            values = [*measure.taken(series, settings.environment.weights)] if runs else []
        yield _column(title, values, "Over all scenarios")


def _risk_title(settings: Settings, measure: Measure) -> str:
    if (name := spoken(measure.output)) in settings.of_design:
        return name
    if is_yield(settings, measure):
        return f"{name} (share that passes)"
    side = "" if is_mean(measure.risk) else f", {'low' if measure.sign > 0 else 'high'} side"
    return f"{name} ({risk_name(measure.risk)}{side})"
