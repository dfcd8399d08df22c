"""What to do now. The first of these rules that has something to say decides."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._words import bracketed, counted, either, listed
from riskbo.study._guidance.evidence import (
    VALIDATING,
    failing_rows,
    is_fresh,
    is_yield,
    modelled,
    results_needed,
    specs_of,
    takes_fresh_draws,
    unscored,
    usual_range,
)
from riskbo.study._guidance.phrases import (
    amount,
    design_in_words,
    gap_in_words,
    miss_in_words,
    scenarios_in_words,
    sides_judged,
    spoken,
)
from riskbo.study._settings import Settings
from riskbo.study._storage import History
from riskbo.study.constraints import Limit
from riskbo.study.measure import Measure
from riskbo.study.results import Assessment, LimitOutcome, NextStep, Recommendation, Validation
from riskbo.study.space import Choice, codes_of, encode

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

Steps = Iterator[tuple[str, str]]  # an action and its reason

_SETTLED = 0.1  # of the results' usual range: a smaller gap is not worth more trials
_NO_YIELD = 0.005
_ELSEWHERE = 0.1  # of a variable's range
_MOST_SETTINGS = 3  # that say where
_MOST_RUNS = 300  # of a validation in the study's own scenarios; past that, a sample will do
_SUSPECT = "stray", "no_value", "range"  # kinds of doubt that no search settles
_HERE = "near this design"
_FIND_THE_CAUSE = "Find the cause, or decide what a failed run should count as."


def next_step(
    answers: "Answers",
    history: History,
    best: Recommendation,
    checks: Sequence[Validation],
    *,
    is_chosen: bool = False,
) -> NextStep:
    """The step for `best`, whose validations are `checks`.

    One that `is_chosen` is the user's choice among trade-offs, so it need not be best in any.
    """
    action, reason = next(
        itertools.chain(
            _failures(answers, history, checks),
            _too_early(history),
            _limits(answers, history, best),
            _no_yield(answers, history, best),
            _contradicted(history, best, checks),
            _suspect_results(best),
            () if is_chosen else _open_questions(answers, history, best, checks),
            _signing_off(answers, history, checks, is_chosen=is_chosen),
        )
    )
    return NextStep(action=action, reason=reason)


def first_step(history: History) -> NextStep:
    """The step while some output has no results."""
    if (failed := modelled(history, "failed")) and not modelled(history):
        errors = Counter((record.error or "").partition("\n")[0] for record in failed)
        [(error, count)] = errors.most_common(1)
        reason = f"Look into the failures. {count:,} of {len(failed):,} ended with: {error}"
        return NextStep(action="investigate", reason=reason)
    trials = "the pending trials, and enter their results" if history.pending else "some trials"
    return NextStep(action="run", reason=f"Run {trials}.")


def _failures(answers: "Answers", history: History, checks: Sequence[Validation]) -> Steps:
    if rows := [row for row, runs in failing_rows(history).items() if unscored(runs)]:
        where = scenarios_in_words(history.settings.environment, rows)
        yield (
            "investigate",
            f"Look into the failures: every trial in {where} has failed, so the estimates there "
            f"are guesses. {_FIND_THE_CAUSE}",
        )
    ended = (record for record in reversed(history.records) if record.ended)
    lately = itertools.takewhile(lambda record: record.source in VALIDATING, ended)
    runs = (history.record(int(n)) for check in checks for n in check.trials["trial"])
    if failed := sorted({run.id for run in unscored([*lately, *runs])}):
        yield (
            "investigate",
            f"Look into the failures: {counted(len(failed), 'run')} of a validation failed "
            f"({_trials(failed)}), and may be the worst cases. {_FIND_THE_CAUSE}",
        )
    failed = [record.id for record in unscored(answers.surrogates.results.unscored)]
    if len(failed) >= max(done := len(modelled(history)), 2):
        yield (
            "investigate",
            f"Look into the failures: {len(failed):,} of {counted(len(failed) + done, 'trial')} "
            f"failed ({_trials(failed)}), and the answer leaves them out. {_FIND_THE_CAUSE}",
        )


def _trials(ids: Sequence[int]) -> str:
    return f"trial{'s' * (len(ids) > 1)} {listed(map(str, ids), most=4)}"


def _too_early(history: History) -> Steps:
    if (lacking := results_needed(history) - (done := len(modelled(history)))) > 0:
        more, results = counted(lacking, "more trial"), counted(done, "result")
        if not history.settings.space:
            yield "run", f"Run at least {more}: {results} cannot show how reliable the design is."
        yield (
            "run",
            f"Run at least {more}, spread over the designs: {results} cannot show which is best.",
        )


def _limits(answers: "Answers", history: History, best: Recommendation) -> Steps:
    if best.feasible:
        return
    settings = history.settings
    if not (broken := _broken(settings, answers.limits, best.limits)):
        question = f"whether it meets the limit on {listed(map(spoken, best.missed))}"
        for side in (side for side in answers.limit_bounds if side.name in best.missed):
            yield from _sample_too_small(answers, side, best, f"it cannot show {question}")
        yield "run", f"Run more trials{_near(settings)}: it is not yet clear {question}."
    elif not settings.space:
        yield "relax", f"Change the design, or relax the limit: it {listed(broken)}."
    elif answers.rival is None and settings.context:
        yield (
            "relax",
            f"Choose a design for each {listed(settings.context)}, or relax a limit: no one design "
            f"is likely to do for all. The nearest {listed(broken)}.",
        )
    elif answers.rival is None:
        yield (
            "relax",
            "Relax a limit, or widen the variables' ranges: no design is likely to meet "
            f"{'it' if len(best.limits) == 1 else 'them all'}. The nearest {listed(broken)}.",
        )
    else:
        yield (
            "run",
            f"Run more trials {_where(answers, best.design)}, where the limits may yet be met. "
            f"This design {listed(broken)}.",
        )


def _broken(
    settings: Settings, limits: Sequence[Limit], outcomes: Sequence[LimitOutcome]
) -> list[str]:
    sides = sides_judged(settings, limits, outcomes)
    return [miss_in_words(settings, *side) for side in sides if side[1].verdict == "broken"]


def passes_nowhere(settings: Settings, objective: Measure, best: Assessment) -> bool:
    """Whether the objective is a yield, and even the best design has none."""
    return is_yield(settings, objective) and objective.sign > 0 and best.value < _NO_YIELD


def _no_yield(answers: "Answers", history: History, best: Recommendation) -> Steps:
    settings, objective = history.settings, history.settings.criteria[answers.name]
    if not passes_nowhere(settings, objective, best):
        return
    shares = {s: best.failing_specs.get(s, 1.0) for s in specs_of(settings, objective.output)}
    worst = listed(spec for spec, share in shares.items() if share >= 0.9 * max(shares.values()))
    if not settings.space:
        yield "relax", f"Change the design, or relax the spec {worst}: it is not likely to pass."
    if best.gap <= _SETTLED * usual_range(history, objective):
        yield (
            "relax",
            f"Relax the spec {worst}, or widen the variables' ranges: no design is likely to pass.",
        )
    yield (
        "run",
        f"Run more trials {_where(answers, best.design)}, where a design may yet pass. If none "
        f"does, relax the spec {worst}.",
    )


def contradictions(history: History, best: Assessment, check: Validation) -> list[str]:
    """What a validation of `best` found against it, such as "breaks the limit on ..."."""
    settings = history.settings
    found = _broken(settings, settings.limits, check.limits)
    for name, objective in settings.criteria.items():
        seen, expected, sign = check.objectives[name], best.objectives[name], objective.sign
        if not seen.interval or not expected.interval:
            continue
        at_best = max(sign * end for end in seen.interval)
        shortfall = min(sign * end for end in expected.interval) - at_best
        if shortfall > _SETTLED * usual_range(history, objective):
            real, hoped = (amount(settings, objective, one)[0] for one in (seen, expected))
            found.append(f"gives {real} for the {spoken(name)}, where {hoped} was expected")
    return found


def _contradicted(history: History, best: Recommendation, checks: Sequence[Validation]) -> Steps:
    for check in checks:
        where = "in fresh scenarios"
        remedy = "The study's own scenarios may be too few or too mild; add more, and run it on."
        if not is_fresh(history, check):
            where = "in it"
            remedy = "If results vary from run to run, validate it again; if not, check those runs."
        elif not history.settings.population.is_list:
            remedy = (
                "The model is wrong in some conditions: add the worst of those runs to the study "
                "as past results, and run it on."
            )
        if found := contradictions(history, best, check):
            yield (
                "investigate",
                f"Look into the validation: {where} this design {listed(found)}. {remedy}",
            )


def _suspect_results(best: Recommendation) -> Steps:
    for doubt in best.doubts:
        if doubt.kind in _SUSPECT:
            yield "investigate", f"Look into the results. {doubt}"


def _open_questions(
    answers: "Answers", history: History, best: Recommendation, checks: Sequence[Validation]
) -> Steps:
    settings, criteria = history.settings, history.settings.criteria

    def matters(size: float, name: str) -> bool:
        rounding = 1e-9 * abs(best.objectives[name].value)
        return size > max(_SETTLED * usual_range(history, criteria[name]), rounding)

    # The luck of a sample widens the gap too, and no search can take that part away.
    luck = _luck(answers, answers.objective, best)[0]
    if settings.space and matters(best.gap - 2 * luck, answers.name):
        aim = f"in {answers.name}, " if len(criteria) > 1 else ""
        where = _where(answers, best.design)
        first = f" {where}" if where == _HERE else f", first {where}"
        gap = gap_in_words(settings, criteria[answers.name], best.gap)
        if answers.rival_fails:
            yield (
                "investigate",
                f"Look into the failures {where}: {aim}{gap}, but trials there have failed. "
                f"{_FIND_THE_CAUSE}",
            )
        yield "run", f"Run more trials{first}: {aim}{gap}."
    if settings.space and (unexplored := answers.unearned()):
        yield "run", f"Run more trials: {unexplored}."
    drawn = [check for check in checks if check.level and answers.integrator]
    for name, found in best.objectives.items():
        intervals = filter(None, (one.objectives[name].interval for one in (best, *drawn)))
        if matters(min((high - low for low, high in intervals), default=0), name):
            doubt = f"its {spoken(name)} is still uncertain"
            doubt = bracketed(doubt, amount(settings, criteria[name], found)[1])
            yield from _sample_too_small(answers, answers.objectives[name], best, doubt)
            yield "run", f"Run more trials{_near(settings)}: {doubt}."


def _luck(answers: "Answers", measure: Measure, best: Assessment) -> tuple[float, float]:
    """The half-widths of a risk's interval that are due to a sample, and to the model."""
    if answers.integrator is None or measure.output in answers.settings.of_design:
        return 0.0, 0.0
    return answers.integrator.luck(measure, answers.codes([best.design]), answers.level)


def _sample_too_small(answers: "Answers", measure: Measure, best: Assessment, doubt: str) -> Steps:
    luck, model = _luck(answers, measure, best)
    if luck > model and "sample" in answers.settings.population.kinds:
        yield (
            "investigate",
            f"Add rows to the table of scenarios, since more trials would not help: the sample is "
            f"small, so {doubt}.",
        )
    elif luck > model and "seeds" in answers.settings.population.kinds:
        yield (
            "run",
            f"Run more trials, which will take fresh seeds, or validate the design on many: the "
            f"seeds so far are few, so {doubt}.",
        )


def _near(settings: Settings) -> str:
    return f" {_HERE}" if settings.space else ""


def _where(answers: "Answers", design: Mapping[str, Any]) -> str:
    """The settings in which the most promising other design differs most from this one."""
    rival, space, distances = answers.rival or design, answers.space, {}
    for name, value in rival.items():
        low, high, _ = codes_of(variable := space[name])
        apart = abs(encode(variable, value) - space.encode(design)[space.dims[name]])
        distances[name] = bool(apart) if isinstance(variable, Choice) else apart / (high - low or 1)
    far = sorted(distances, key=lambda name: -distances[name])[:_MOST_SETTINGS]
    settings = {n: rival[n] for n in space if n in far and distances[n] > _ELSEWHERE}
    return f"near {design_in_words(space, settings, digits=2)}" if settings else _HERE


def how_to_validate(settings: Settings) -> str:
    population, runs = settings.population, int(np.count_nonzero(settings.conditions.weights))
    if takes_fresh_draws(settings):
        fresh = "in fresh draws of the conditions" if population.is_drawn else "on fresh seeds"
        command = either(f"validate(runs={_MOST_RUNS})", f"`riskbo validate --runs {_MOST_RUNS}`")
        return f"run it {'many times' if settings.has_repeats else fresh}, as with {command}"
    if settings.all_scenarios or runs == 1:
        return "run it once"
    if runs > _MOST_RUNS:
        return "run it in a fresh sample of scenarios"
    return f"run it in each of the {counted(runs, 'scenario')}"


def _signing_off(
    answers: "Answers", history: History, checks: Sequence[Validation], *, is_chosen: bool
) -> Steps:
    settings = history.settings
    if takes_fresh_draws(settings):  # its listed rows say nothing of the rest
        checks = [check for check in checks if check.level]
    if not checks:
        why = "More searching is unlikely to gain much, but its" if settings.space else "Its"
        yield (
            "validate",
            f"Validate this design: {how_to_validate(settings)}. {why} figures are still "
            "estimates.",
        )
    last = checks[-1]
    if last.missed or last.runs_to_settle:
        question = "bound its risk"
        if last.missed:
            question = f"tell whether it meets the limit on {listed(map(spoken, last.missed))}"
        more = f" About {last.runs_to_settle:,} would." if last.runs_to_settle else ""
        yield (
            "validate",
            f"Validate this design in more fresh scenarios: {counted(len(last.trials), 'run')} "
            f"cannot {question}.{more}",
        )
    where = "fresh scenarios" if is_fresh(history, last) else "the study's scenarios"
    if not settings.space:
        yield "stop", f"Stop: the design has been validated in {where}."
    others = "no other is likely to be much better"
    if len(settings.criteria) > 1:
        others = f"{others} in {answers.name}"
    if is_chosen:
        others = "none has been found that is clearly better in every objective"
    yield "stop", f"Stop, and use this design: it has been validated in {where}, and {others}."
