"""All that one look at a study finds, as data. The report and the command line only word it."""

import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from riskbo._checks import one_of
from riskbo._words import counted, listed
from riskbo.study._arguments import check_added_limits
from riskbo.study._guidance import (
    Obstacles,
    awaited,
    chosen_trade_off,
    context_in_words,
    contexts_of,
    contradictions,
    failing_rows,
    first_step,
    how_to_validate,
    is_too_early,
    obstacles_to,
    passes_nowhere,
    scenarios_in_words,
    sides_judged,
    validated_designs,
)
from riskbo.study._running import validations_of
from riskbo.study._storage import History
from riskbo.study.constraints import Limit
from riskbo.study.measure import Measure
from riskbo.study.results import (
    Assessment,
    Doubt,
    LimitOutcome,
    NextStep,
    Recommendation,
    Validation,
)
from riskbo.study.study import Study, answers_of, history_of

if TYPE_CHECKING:
    from riskbo.study._inference.levels import Agreement

_MOST_CONTEXTS = 16  # each takes a search
_URGENCY = "investigate", "relax", "run", "validate", "stop"


class Standing(enum.Enum):
    """What can be said first. The earliest that applies is the answer's."""

    NO_RESULTS = enum.auto()
    TOO_EARLY = enum.auto()
    BY_CONTEXT = enum.auto()  # there is a design for each context
    FAILED_VALIDATION = enum.auto()
    MISSES_LIMITS = enum.auto()
    NO_YIELD = enum.auto()
    CHOSEN = enum.auto()  # the user has validated one of the trade-offs
    TRADE_OFF = enum.auto()
    UNRANKED = enum.auto()  # all results are equal
    BEST = enum.auto()


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A study's answer, for one level, objective, set of limits and context.

    Attributes:
        best: The design to use. There is none without results, or with one for each context.
        validations: Those of `best`, then those of the design last validated, if it is another.
        trade_offs: The frontier, with several objectives and none singled out.
        by_context: The answer in each context, or in an even spread of the `context_count`.
        agreement: How well each cheap level of detail follows the true one.
    """

    history: History
    objective: Measure
    limits: Sequence[Limit]
    level: float
    context: Mapping[str, Any]
    standing: Standing
    next_step: NextStep
    best: Recommendation | None = None
    doubts: Sequence[Doubt] = ()
    validations: Sequence[Validation] = ()
    obstacles: Obstacles = field(default_factory=Obstacles)
    trade_offs: Sequence[Assessment] = ()
    by_context: Sequence["Answer"] = ()
    context_count: int = 0
    agreement: Mapping[str, "Agreement"] = field(default_factory=dict)

    @property
    def sides(self) -> list[tuple[Measure, LimitOutcome]]:
        """Each bound of each limit, and how `best` stands against it."""
        outcomes = self.best.limits if self.best else ()
        return list(sides_judged(self.history.settings, self.limits, outcomes))

    @property
    def has_unscored_failures(self) -> bool:
        """Whether it would help to say what a failed run counts as."""
        kinds = {doubt.kind for doubt in self.doubts}
        is_at_issue = "failures" in kinds or self.next_step.action == "investigate"
        return is_at_issue and any(
            record.status == "failed" and not {*self.history.settings.outputs} <= {*record.outcomes}
            for record in self.history.records
        )


def answer_of(
    study: Study,
    level: float = 0.95,
    objective: str | None = None,
    limits: Sequence[Limit] = (),
    context: Mapping[str, Any] | None = None,
    *,
    with_trade_offs: bool = True,
) -> Answer:
    """The arguments are those of `Study.recommend`."""
    history = history_of(study, context).settled()
    settings = history.settings
    check_added_limits(history, limits)
    answer = Answer(
        history=history,
        objective=settings.criteria[
            one_of("objective", objective or settings.objective.name, settings.criteria)
        ],
        limits=[*settings.limits, *limits],
        level=level,
        context=context or {},
        standing=Standing.NO_RESULTS,
        next_step=first_step(history),
    )
    if awaited(history):
        return answer
    if settings.context and not is_too_early(history):
        contexts, count = contexts_of(settings, _MOST_CONTEXTS)
        each = [
            answer_of(study, level, objective, limits, values, with_trade_offs=False)
            for values in contexts
        ]
        return _by_context(replace(answer, by_context=each, context_count=count))

    best = study.recommend(objective=objective, limits=limits, level=level, context=context)
    answer = replace(answer, best=best, next_step=best.next_step, standing=Standing.TOO_EARLY)
    with answers_of(study, level, objective=objective, limits=limits, context=context) as answers:
        answer = replace(answer, agreement=answers.agreement())
        if is_too_early(history):
            return _with_evidence(answer, best)
        chosen = None
        if len(settings.criteria) > 1 and objective is None:
            frontier = answers.frontier(20) if with_trade_offs else []
            chosen = chosen_trade_off(answers, history, best, frontier)
            answer = replace(answer, trade_offs=frontier)
        best = chosen or best
        if chosen is None and len(answer.trade_offs) < 2:
            answer = replace(answer, obstacles=obstacles_to(answers, history, best))
    answer = _with_evidence(replace(answer, best=best, next_step=best.next_step), best)
    answer = replace(answer, standing=_standing(answer, best, is_chosen=chosen is not None))
    if answer.standing is Standing.TRADE_OFF and best.next_step.action in ("validate", "stop"):
        reason = f"Choose one of the trade-offs, and validate it: {how_to_validate(settings)}."
        answer = replace(answer, next_step=NextStep(action="validate", reason=reason))
    return answer


def _with_evidence(answer: Answer, best: Recommendation) -> Answer:
    history = answer.history
    others = [design for design in validated_designs(history)[:1] if design != best.design]
    checks = [c for d in [best.design, *others] for c in validations_of(history, d, answer.level)]
    return replace(answer, validations=checks, doubts=[*best.doubts, *_failures(history, best)])


def _failures(history: History, best: Recommendation) -> Iterator[Doubt]:
    if best.failures:
        count = counted(best.failures, "trial")
        yield Doubt(f"{count} failed, and a failure may hide a bad result.", kind="failed")
    if rows := list(failing_rows(history)):
        where = scenarios_in_words(history.settings.environment, rows)
        yield Doubt(f"Every trial in {where} has failed.", kind="failed")


def _standing(answer: Answer, best: Recommendation, *, is_chosen: bool) -> Standing:
    history = answer.history
    has_failed = any(
        math.isnan(check.value) or contradictions(history, best, check)
        for check in answer.validations
        if check.design == best.design
    )
    applies = {
        Standing.FAILED_VALIDATION: has_failed and best.next_step.action != "relax",
        Standing.MISSES_LIMITS: not best.feasible,
        Standing.NO_YIELD: passes_nowhere(history.settings, answer.objective, best),
        Standing.CHOSEN: is_chosen,
        Standing.TRADE_OFF: len(answer.trade_offs) > 1,
        Standing.UNRANKED: best.gap == math.inf,
    }
    return next((standing for standing, holds in applies.items() if holds), Standing.BEST)


def _by_context(answer: Answer) -> Answer:
    """The whole table's step is the most urgent of its rows', and it has all their doubts."""
    each, names = answer.by_context, listed(answer.history.settings.context)
    actions = [one.next_step.action for one in each]
    action = min(actions, key=_URGENCY.index)
    first, alike = each[actions.index(action)], actions.count(action)
    reason = first.next_step.reason
    if action == "stop":
        reason = "Stop, and use the table: each of its designs has been validated."
    elif action == "validate":
        reason = (
            f"Validate the table's design at each {names} that matters to you: "
            f"{actions.count('stop') or 'none'} of the {len(each)} have passed a validation. More "
            "searching is unlikely to gain much."
        )
    elif alike == 1 or any(one.next_step.reason != reason for one in each):
        reason = _at(first.context, reason)
        if alike > 1:
            reason += f" The same step is due in {alike - 1} more of the table's {len(each)} rows."
    doubts: dict[str, Doubt] = {}  # those that all rows share, and the first of each other kind
    for one in each:
        for doubt in one.doubts:
            if all(doubt in other.doubts for other in each):
                doubts[doubt] = doubt
            else:
                doubts.setdefault(doubt.kind, Doubt(_at(one.context, doubt), kind=doubt.kind))
    return replace(
        answer,
        standing=Standing.BY_CONTEXT,
        next_step=NextStep(action=action, reason=reason),
        doubts=list(doubts.values()),
        agreement=first.agreement,
    )


def _at(context: Mapping[str, Any], sentence: str) -> str:
    return f"At {context_in_words(context)}: {sentence}"
