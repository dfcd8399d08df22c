"""An answer, a validation and a study's settings, in sentences."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from riskbo._words import (
    RARE,
    bracketed,
    capitalised,
    chance,
    counted,
    exact,
    figure,
    figures,
    from_to,
    how_often,
    listed,
    percent,
    span,
)
from riskbo.environment import layout_of
from riskbo.study import (
    Answer,
    Choice,
    Forbid,
    History,
    Limit,
    LimitOutcome,
    LinearConstraint,
    Measure,
    Real,
    Recommendation,
    Settings,
    Standing,
    Study,
    Validation,
    Variable,
    column_of,
    history_of,
    offsets_at,
    tolerances_of,
)
from riskbo.study._guidance import (
    amount,
    awaited,
    context_in_words,
    demand_of,
    design_in_words,
    gap_in_words,
    goal_of,
    is_fresh,
    is_yield,
    miss_in_words,
    modelled,
    sides_judged,
    specs_of,
    spoken,
    usual_range,
    weights_of,
)

_ROUNDING = 1e-6  # of the results' usual range
_MOST_SPECS, _MOST_CONDITIONS = 8, 6
_MOST_OPTIONS = 30
_KINDS = {"distributions": "the distributions", "sample": "a sample", "seeds": "every value"}


class Headline(NamedTuple):
    """Its last sentence may end in a design, which a page sets as a list if it is long."""

    lead: str
    settings: list[str]

    def __str__(self) -> str:
        return f"{self.lead} {listed(self.settings)}." if self.settings else self.lead


class LimitLine(NamedTuple):
    demand: str
    value: str
    interval: str
    verdict: str


def headline_of(answer: Answer) -> Headline:
    history, best, aim = answer.history, answer.best, _aim(answer)
    results, design = len(modelled(history)), best.design if best else {}
    names = listed(history.settings.criteria)
    alone = {
        Standing.TOO_EARLY: (
            f"It is too early to name a best design, from {counted(results, 'result')}."
        ),
        Standing.TRADE_OFF: (
            f"There is a trade-off between {names}{_where(answer)}: choose one of the "
            "designs below."
        ),
        Standing.UNRANKED: f"No design is yet shown to be best{aim}.",
    }
    before_a_design = {
        Standing.FAILED_VALIDATION: (
            f"There is no design to use yet{_where(answer)}. The one that failed its validation is"
        ),
        Standing.MISSES_LIMITS: (
            f"No design is yet shown to meet every limit{_where(answer)}. The nearest is"
        ),
        Standing.NO_YIELD: f"No design passes so far{_where(answer)}. The best guess is",
        Standing.CHOSEN: f"Of the trade-offs between {names}, the one that was validated is",
        Standing.BEST: f"The best design so far{aim} is",
    }
    if answer.standing is Standing.NO_RESULTS:
        return Headline(_no_results(history), [])
    if answer.standing is Standing.BY_CONTEXT:
        return Headline(_by_context(answer), [])
    if not history.settings.space:
        return Headline(_fixed_design(answer), [])
    if answer.standing in alone:
        return Headline(alone[answer.standing], [])
    space = history.settings.space
    settings = [design_in_words(space, {name: value}) for name, value in design.items()]
    return Headline(before_a_design[answer.standing], settings)


def _where(answer: Answer) -> str:
    return f" at {context_in_words(answer.context)}" if answer.context else ""


def _aim(answer: Answer) -> str:
    is_one_of_several = len(answer.history.settings.criteria) > 1
    return f" for {answer.objective.name}" * is_one_of_several + _where(answer)


def _no_results(history: History) -> str:
    if modelled(history, "failed") and not modelled(history):
        return "Every trial so far has failed, so there is no answer."
    what = "to go on" if "value" in (lacking := awaited(history)) else f"for {listed(lacking)}"
    return f"There are no results {what} yet, so there is no answer."


def _fixed_design(answer: Answer) -> str:
    """For a study with no variables, which only asks how reliable its one design is."""
    verdicts = {outcome.verdict for _, outcome in answer.sides}
    if answer.standing is Standing.TOO_EARLY:
        results = counted(len(modelled(answer.history)), "result")
        return f"It is too early to say how reliable the design is, from {results}."
    if answer.standing is Standing.FAILED_VALIDATION:
        return "The design failed its validation."
    if "broken" in verdicts:
        return "The design breaks a limit."
    if "unsure" in verdicts:
        return "It is not yet clear whether the design meets every limit."
    if verdicts or answer.best is None:
        return "The design meets every limit."
    settings, objective = answer.history.settings, answer.objective
    value = amount(settings, objective, answer.best.objectives[objective.name])[0]
    return f"With this design, {goal_of(settings, objective)} is about {value}."


def _by_context(answer: Answer) -> str:
    settings, each = answer.history.settings, answer.by_context
    variables, names = listed(settings.space, most=3), listed(settings.context)
    rule = f"Set the {variables} by the {names}, as in the table below."
    for standing, fault in [
        (Standing.FAILED_VALIDATION, "The design failed its validation"),
        (Standing.MISSES_LIMITS, "No design is yet shown to meet every limit"),
        (Standing.NO_YIELD, "No design passes so far"),
    ]:
        faulty = [one.context for one in each if one.standing is standing]
        if len(faulty) == len(each):
            return f"{fault} at any {names}. The table below has the nearest for each."
        if faulty:
            more = f", and in {counted(len(faulty) - 1, 'other row')}" * (len(faulty) > 1)
            rule += f" {fault} at {context_in_words(faulty[0])}{more}."
    return rule


def explanation_of(answer: Answer) -> Iterator[str]:
    """What follows the headline: the design's figures, how sure they are, what holds it back."""
    results = [record.nominal for record in modelled(answer.history)]
    if answer.standing in (Standing.BY_CONTEXT, Standing.TRADE_OFF):
        over = (answer.by_context[0] if answer.by_context else answer).best
        of = (
            f" over {over.over}," if over and not answer.history.settings.population.is_list else ""
        )
        yield f"The table's figures are estimates{of} from {counted(len(results), 'result')}."
    if answer.by_context and len(answer.history.settings.criteria) > 1:
        yield f"Each design is the best for {answer.objective.name} alone, one end of a trade-off."
    if answer.by_context and answer.limits:
        met = sum(bool(one.best and one.best.feasible) for one in answer.by_context)
        yield f"The limits are shown to be met in {met} of its {len(answer.by_context)} rows."
    if (best := answer.best) is None:
        return
    settings = answer.history.settings
    standing = answer.standing if settings.space else None
    design = design_in_words(settings.space, best.design)
    if standing is Standing.TOO_EARLY:
        yield f"The first guess{_aim(answer)} is {design}, and its ranges may be too narrow."
    elif standing is Standing.UNRANKED:
        yield f"One that is as good as any so far is {design}."
    elif standing is Standing.TRADE_OFF:
        yield f"At one end, the best for {answer.objective.name} alone is {design}."
        return
    yield from _standing_in(answer, best, answer.objective)
    if standing in (Standing.BEST, Standing.UNRANKED):
        gap = f"{capitalised(gap_in_words(settings, answer.objective, best.gap))}."
        is_none = best.gap <= _ROUNDING * usual_range(answer.history, answer.objective)
        yield "The search found no design that could be better." if is_none else gap
    for other in settings.criteria.values():
        if other.name != answer.objective.name:
            yield from _standing_in(answer, best, other)
    yield from (f"It {miss_in_words(settings, *side)}." for side in answer.sides if not side[1].met)
    if obstacles := [
        *(f"the limit on {spoken(name)}" for name in answer.obstacles.limits),
        *(f"the {end} end of the range of {name}" for name, end in answer.obstacles.ends.items()),
    ]:
        remedy = "Easing that" if len(obstacles) == 1 else "Easing any of these"
        yield f"It is held back by {listed(obstacles)}. {remedy} may give a better design."
    if best.share_worse is not None:
        yield (
            f"A worst case is that of {counted(len(settings.conditions.rows), 'draw')}, and up to "
            f"{how_often(best.share_worse)} could be worse."
        )
    own = f", {results.count(best.design) or 'none'} of them with exactly this design"
    yield (
        f"The figures are over {best.over}, and are estimated from "
        f"{counted(len(results), 'result')}{own * bool(settings.space)}."
    )


def _standing_in(answer: Answer, best: Recommendation, objective: Measure) -> Iterator[str]:
    settings, found = answer.history.settings, best.objectives[objective.name]
    goal, better = goal_of(settings, objective), f"({better_side(objective)} is better)"
    if objective.output in settings.known:
        yield f"With it, {goal} is {figure(found.value)} {better}."
        return
    if math.isnan(found.value):
        yield f"With it, {goal} is unknown."
        return
    value, interval = amount(settings, objective, found)
    if answer.standing is Standing.FAILED_VALIDATION:
        yield f"The model expected {goal} to be about {value} {better}."
        return
    yield f"With it, {goal} is about {value} {better}."
    if interval:
        start = "" if interval.startswith("at ") else "from "
        yield f"The model is {percent(best.level)} sure that the true figure is {start}{interval}."
    if is_yield(settings, objective) and 0 < (rate := round(1 - found.value, 12)) < RARE:
        worst = chance(1 - min(found.interval or [found.value]))
        yield f"That is a failure rate of about {chance(rate)}, and at worst {worst}."


def better_side(objective: Measure) -> str:
    return "higher" if objective.sign > 0 else "lower"


def limit_lines(answer: Answer) -> Iterator[LimitLine]:
    settings = answer.history.settings
    for side, outcome in answer.sides:
        (value, interval), verdict = amount(settings, side, outcome), outcome.verdict
        if side.output in settings.known:
            interval = "exact"
        elif answer.standing is Standing.TOO_EARLY:
            verdict = "unsure"
        yield LimitLine(demand_of(settings, side), value, interval, verdict)


def failure_lines(answer: Answer) -> Iterator[str]:
    """In a population, how often each limited output is past its bound, and where."""
    settings = answer.history.settings
    for side, outcome in answer.sides if answer.standing is not Standing.TOO_EARLY else ():
        if (rate := _failure_rate(settings, side, outcome)) and outcome.likeliest_failure:
            where = _unusual(settings, outcome.likeliest_failure)
            yield f"{rate} The likeliest conditions in which it does so have {where}."
        elif rate:
            yield rate


def _failure_rate(settings: Settings, side: Measure, outcome: LimitOutcome) -> str:
    if outcome.failure_rate is None or math.isnan(outcome.failure_rate):
        return ""
    fault = f"goes {'below' if side.sign > 0 else 'above'} {exact(side.bound or 0)}"
    if specs_of(settings, side.output):
        fault = "fails" if side.sign > 0 else "holds"
    rate, *ends = (
        float(f"{r:.2g}") for r in (outcome.failure_rate, *(outcome.failure_interval or ()))
    )
    often = bracketed(how_often(rate), from_to(*map(chance, ends)) if ends else "")
    return f"The {spoken(side.output)} {fault} in about {often}."


def _unusual(settings: Settings, scenario: Mapping[str, Any]) -> str:
    """Its labels and, of many numbers, those furthest from their usual values."""
    layout = layout_of(settings.conditions.environment)

    def distance(name: str) -> float:
        if name in layout.categories or name not in layout.features:
            return math.inf
        cells = np.array(layout.cells[name], dtype=float)
        return float(abs(scenario[name] - cells.mean()) / (cells.std() or 1))

    names = [name for name in layout.columns if name != layout.weight_column]
    furthest = sorted(names, key=distance, reverse=True)[:_MOST_CONDITIONS]
    words = context_in_words({name: scenario[name] for name in names if name in furthest})
    return (
        f"{words}, with the others nearer their usual values"
        if len(furthest) < len(names)
        else words
    )


def spec_lines(answer: Answer) -> list[str]:
    shares = answer.best.failing_specs if answer.best else {}
    return [
        f"{spec} fails in about {how_often(float(f'{share:.2g}'))}."
        for spec, share in shares.items()
        if share > 0
    ][:_MOST_SPECS]


def level_lines(answer: Answer) -> Iterator[str]:
    """For each level of detail, what it has cost and whether it follows the true one."""
    settings = answer.history.settings
    for level in settings.fidelities:
        found = answer.agreement.get(level)
        is_true = level == list(settings.fidelities)[-1]
        own = None if is_true else level
        runs = [r for r in answer.history.records if r.ended and r.fidelity == own]
        spent = f"{level}: {counted(len(runs), 'run')}"
        if is_true:
            yield f"{spent}. This is the true level, which every figure is of."
            continue
        verdict = "Too few runs were made at both levels to compare it with the true one."
        if found and found.correlation is not None:
            verdict = (
                f"In {counted(found.pairs, 'pair')} of runs, its correlation with the true level "
                f"is {found.correlation:.2f}."
            )
        use = "The model uses it." if found and found.is_used else "The model does not use it."
        cost = figure(sum(map(settings.cost_of, runs)), digits=2)
        yield f"{spent}, at the cost of {cost} true ones. {verdict} {use}"


def validation_lines(answer: Answer) -> Iterator[list[str]]:
    """The sentences about each validation. The first says what was run."""
    history, settings = answer.history, answer.history.settings
    for one in answer.by_context:
        yield from validation_lines(one)
    for check in answer.validations:
        where = counted(len(check.trials), "fresh scenario")
        if not is_fresh(history, check):
            where = f"the study's {counted(len(check.trials), 'scenario')}"
        lead = f"This design was run in {where}."
        if answer.best is None or check.design != answer.best.design:
            design = design_in_words(settings.space, check.design)
            lead = f"Another design, which is not the answer, was run in {where}: {design}."
        elif answer.context:
            lead = f"The design{_where(answer)} was run in {where}."
        yield [lead, *_findings(history, check)]


def lines_of(answer: Answer) -> list[str]:
    """All that follows the headline but the tables, as plain text."""
    return [
        *explanation_of(answer),
        *(
            f"Limit {verdict}: {demand}, and is about {bracketed(value, interval)}."
            for demand, value, interval, verdict in limit_lines(answer)
        ),
        *failure_lines(answer),
        *(f"Spec: {spec}" for spec in spec_lines(answer)),
        *(f"Level {line}" for line in level_lines(answer)),
        *map(" ".join, validation_lines(answer)),
        *(f"Doubt: {doubt}" for doubt in answer.doubts),
        f"Next: {answer.next_step.reason}",
    ]


def measurement_of(history: History, check: Validation) -> Iterator[str]:
    """A validation, for the command that has just made it."""
    design, runs = design_in_words(history.settings.space, check.design), len(check.trials)
    if check.reused:
        yield (
            f"Measured {design} in {counted(runs, 'scenario')}: {runs - check.reused:,} run now, "
            f"and {check.reused:,} reused from a validation that was cut short. If the program "
            "has changed, pass --rerun."
        )
    else:
        yield f"Ran {design} in {counted(runs, 'scenario')}."
    yield from _findings(history, check)
    if check.runs_to_settle:
        yield f"To settle what is unsure, validate again with about {check.runs_to_settle:,} runs."


def _findings(history: History, check: Validation) -> Iterator[str]:
    settings = history.settings
    if check.failures:
        yield f"{counted(check.failures, 'run')} failed."
    for name, objective in settings.criteria.items():
        found = bracketed(*amount(settings, objective, check.objectives[name]))
        yield f"With it, {goal_of(settings, objective)} is {found}."
    for side, outcome in sides_judged(settings, settings.limits, check.limits):
        found = bracketed(*amount(settings, side, outcome))
        yield f"Limit {outcome.verdict}: {demand_of(settings, side)}, and is {found}."
        yield from filter(None, [_failure_rate(settings, side, outcome)])
    if (joint := check.share_meeting_all) is not None and not math.isnan(joint.value):
        ends = " ({} to {})".format(*map(percent, joint.interval)) if joint.interval else ""
        yield f"The limits on shares all hold in {percent(joint.value)} of conditions{ends}."
    if check.level is not None and check.share_worse is not None and not math.isnan(check.value):
        unseen = f"At most {how_often(check.share_worse)} are worse than all of these."
        if weights_of(history, check) is not None:
            unseen = (
                "The runs were aimed at the tail. A way to fail that none of them met could add "
                f"at most {chance(check.share_worse)} to a failure rate."
            )
        yield f"{unseen} That, and each range, holds with {percent(check.level)} confidence."


def tally(history: History) -> str:
    statuses = Counter(
        "cheap" if r.status == "done" and r.fidelity else r.status for r in history.records
    )
    others = [counted(statuses["cheap"], "cheaper run")] if statuses["cheap"] else []
    others += [f"{statuses[name]:,} {name}" for name in ("failed", "pending") if statuses[name]]
    if related := sum(map(len, history.related)):
        others.append(counted(related, "related result"))
    return ", ".join([counted(statuses["done"], "result"), *others])


def setup_of(study: Study) -> list[tuple[str, str]]:
    """A heading and a phrase for each setting."""
    return list(_setup(history_of(study).settings))


def _setup(settings: Settings) -> Iterator[tuple[str, str]]:
    for objective in settings.criteria.values():
        yield "Goal", f"{objective.direction} {goal_of(settings, objective)}"
    for name, variable in settings.space.items():
        yield "Variable", f"{name}: {_range(variable)}{_scope(variable)}"
    for name, variable in tolerances_of(settings.space).items():
        yield "Tolerance", f"{name}: {_offsets(variable)}"
    if columns := layout_of(settings.environment).columns:
        kinds, rows = settings.population.kinds, len(settings.environment)
        what = next((_KINDS[k] for k in _KINDS if k in kinds), f"{counted(rows, 'scenario')},")
        yield "Conditions", f"{what} of {listed(columns, most=_MOST_OPTIONS)}"
    if settings.all_scenarios:
        yield "Trials", "each is one run in all the scenarios"
    if settings.has_repeats:
        yield "Conditions", "none: the risk is over the scatter between repeats"
    for level, cost in settings.fidelities.items():
        yield "Level of detail", f"{level}, at a cost of {exact(cost)}"
    for name in settings.context:
        yield "Context", f"{name} is known before a design is chosen"
    for name in settings.formulas:
        yield "Formula", _formula(settings, name)
    for name, ends in settings.output_ranges.items():
        yield "Range", f"{name} is {_between(*ends)}"
    for rule in settings.constraints:
        if isinstance(rule, Limit):
            demands = ", and ".join(demand_of(settings, side) for side in settings.sides(rule))
            yield "Limit", demands + "; trials keep to it too" * rule.safe
        else:
            yield "Rule", _rule(rule)


def _formula(settings: Settings, name: str) -> str:
    if isinstance(text := settings.formulas[name], str):
        return f"{name} = {text}"
    if name in settings.of_design:
        return f"{name} is known from the design"
    return f"{name} is computed from {listed(settings.bound[name].outputs or ['the scenario'])}"


def _between(low: float | None, high: float | None) -> str:
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if math.isinf(low) != math.isinf(high):
        return f"at most {exact(high)}" if math.isinf(low) else f"at least {exact(low)}"
    return exact(low) if low == high else f"from {span(low, high)}"


def _offsets(variable: Real) -> str:
    if isinstance(variable.tolerance, int | float):
        return f"built within ± {exact(variable.tolerance)}"
    low, high = figures([offsets_at(variable, level) for level in (0.025, 0.975)], digits=3)
    return f"95% of parts are off by {low} to {high}"


def _rule(rule: Any) -> str:
    if isinstance(rule, str):
        return rule
    if isinstance(rule, LinearConstraint):
        terms = " ".join(
            f"{'-' if factor < 0 else '+'} {f'{exact(abs(factor))} × ' * (abs(factor) != 1)}{name}"
            for name, factor in rule.coefficients.items()
        )
        return f"{terms.removeprefix('+ ')} must be {_between(rule.lower, rule.upper)}"
    if isinstance(rule, Forbid):
        return f"never {_combination(rule.combination)}"
    return f"at most {rule.count} of {listed(rule.of)} are other than 0"


def _combination(values: Mapping[str, Any]) -> str:
    return " with ".join(f"{name} {listed(map(str, v), 'or')}" for name, v in values.items())


def _scope(variable: Variable) -> str:
    if column := column_of(variable):
        return f", from a list of {counted(len(column.cells), 'design')}"
    return f", only for {_combination(variable.when)}" if variable.when else ""


def _range(variable: Variable) -> str:
    if isinstance(variable, Choice):
        return listed(map(str, variable.values), "or", _MOST_OPTIONS)
    text = span(variable.low, variable.high)
    if step := getattr(variable, "step", None):
        return f"{text}, in steps of {exact(step)}"
    is_whole = type(variable.low) is int and not column_of(variable)
    return f"{text}, whole numbers" if is_whole else text
