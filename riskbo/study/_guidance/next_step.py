"""What to do now. The first of these rules that has something to say decides."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from riskbo._words import counted, estimate, listed
from riskbo.study._guidance.evidence import (
    failing_rows,
    modelled,
    results_needed,
    unscored,
    usual_range,
)
from riskbo.study._guidance.phrases import (
    design_in_words,
    gap_in_words,
    miss_in_words,
    scenarios_in_words,
    sides_judged,
    spoken,
)
from riskbo.study._guidance.validations import VALIDATING
from riskbo.study._storage import History
from riskbo.study.results import LimitOutcome, NextStep, Recommendation, Validation
from riskbo.study.space import Choice, codes_of, encode

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

_SETTLED = 0.1  # of the results' usual range: a smaller gap is not worth more trials
_LIKELY = 0.05  # the probability of scenarios in which one failure is worth looking into
_ELSEWHERE = 0.1  # of a variable's range
_MOST_SETTINGS = 3  # that say where
_MOST_RUNS = 300  # of a validation in the study's own scenarios; past that, a sample will do
_HERE = "near this design"
_FIND_THE_CAUSE = "Find the cause, or decide what a failed run should count as."


def next_step(
    answers: "Answers", history: History, best: Recommendation, checks: Sequence[Validation]
) -> NextStep:
    """`checks` are the validations of `best`."""
    action, reason = next(
        itertools.chain(
            _failures(history, checks),
            _too_early(history),
            _limits(answers, best),
            _contradictions(answers, history, best, checks),
            _open_questions(answers, history, best),
            _signing_off(answers, checks),
        )
    )
    return NextStep(action=action, reason=reason)


Steps = Iterator[tuple[str, str]]  # an action and its reason


def _failures(history: History, checks: Sequence[Validation]) -> Steps:
    environment = history.settings.environment
    rows = {row: runs for row, runs in failing_rows(history).items() if unscored(runs)}
    repeated = any(len(runs) > 1 for runs in rows.values())
    if repeated or float(environment.weights[list(rows)].sum()) >= _LIKELY:
        yield (
            "investigate",
            f"Look into the failures: every trial in {scenarios_in_words(environment, list(rows))} "
            f"has failed, so the estimates there are guesses. {_FIND_THE_CAUSE}",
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
    failed = [record.id for record in unscored(modelled(history, "failed"))]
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
        yield (
            "run",
            f"Run at least {counted(lacking, 'more trial')}, spread over the designs: "
            f"{counted(done, 'result')} cannot show which is best.",
        )


def _limits(answers: "Answers", best: Recommendation) -> Steps:
    if best.feasible:
        return
    if not (broken := _broken(answers, best.limits)):
        yield (
            "run",
            "Run more trials near this design: it is not yet clear whether it meets the limit on "
            f"{listed(map(spoken, best.missed))}.",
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


def _broken(answers: "Answers", outcomes: Sequence[LimitOutcome]) -> list[str]:
    sides = sides_judged(answers.limits, outcomes)
    return [miss_in_words(limit, side) for limit, side in sides if side.verdict == "broken"]


def _contradictions(
    answers: "Answers", history: History, best: Recommendation, checks: Sequence[Validation]
) -> Steps:
    for check in checks:
        found = _broken(answers, check.limits)
        for name, objective in answers.settings.criteria.items():
            seen, expected, sign = check.objectives[name], best.objectives[name], objective.sign
            if not seen.interval or not expected.interval:
                continue
            at_best = max(sign * end for end in seen.interval)
            shortfall = min(sign * end for end in expected.interval) - at_best
            if shortfall > _SETTLED * usual_range(history, objective):
                found.append(
                    f"has a {spoken(name)} of {estimate(seen.value, seen.interval)[0]}, where "
                    f"{estimate(expected.value, expected.interval)[0]} was expected"
                )
        if found and check.level is None:
            yield (
                "investigate",
                f"Look into the validation: in it this design {listed(found)}. If results vary "
                "from run to run, validate it again; if not, check those runs.",
            )
        elif found:
            yield (
                "investigate",
                f"Look into the validation: in fresh scenarios this design {listed(found)}. The "
                "study's own scenarios may be too few or too mild; add more, and run it on.",
            )


def _open_questions(answers: "Answers", history: History, best: Recommendation) -> Steps:
    criteria = answers.settings.criteria
    if best.gap > max(_SETTLED * usual_range(history, criteria[answers.name]), _dust(best.value)):
        aim = f"in {answers.name}, " if len(criteria) > 1 else ""
        where = _where(answers, best.design)
        first = f" {where}" if where == _HERE else f", first {where}"
        yield "run", f"Run more trials{first}: {aim}{gap_in_words(best.gap)}."
    for name, found in best.objectives.items():
        low, high = found.interval or (found.value, found.value)
        if high - low > max(_SETTLED * usual_range(history, criteria[name]), _dust(found.value)):
            yield (
                "run",
                f"Run more trials near this design: its {spoken(name)} could be anything from "
                f"{estimate(found.value, (low, high))[1]}.",
            )


def _dust(value: float) -> float:
    """What rounding alone could leave."""
    return 1e-9 * abs(value)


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


def _signing_off(answers: "Answers", checks: Sequence[Validation]) -> Steps:
    if not checks:
        runs = int(answers.environment.weights.count_nonzero())
        where = f"in each of the {counted(runs, 'scenario')}"
        if runs > _MOST_RUNS or runs == 1:
            where = "in a fresh sample of scenarios" if runs > 1 else "once"
        yield (
            "validate",
            f"Validate this design: run it {where}. More searching is unlikely to gain much, but "
            "its figures are still estimates.",
        )
    last = checks[-1]
    if unsure := list(map(spoken, last.missed)):
        yield (
            "validate",
            f"Validate this design in more fresh scenarios: {counted(len(last.trials), 'run')} "
            f"cannot tell whether it meets the limit on {listed(unsure)}.",
        )
    where = "fresh scenarios" if last.level else "the study's scenarios"
    aim = f" in {answers.name}" if len(answers.settings.criteria) > 1 else ""
    yield (
        "stop",
        f"Stop, and use this design: it has been validated in {where}, and no other is likely to "
        f"be much better{aim}.",
    )
