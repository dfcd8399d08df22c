"""The part of a study that works on tensors. It is imported late, since it loads BoTorch."""

import itertools
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from riskbo._runtime import one_thread, seeded_generator
from riskbo._search import Domain
from riskbo.environment import Environment
from riskbo.models import NUMERICAL_ERRORS
from riskbo.risk import RiskMeasure
from riskbo.study._inference import (
    Answers,
    Encoding,
    RunAnswers,
    Surrogates,
    checked_fixed,
    domain_of,
    follow_ups,
    rerun,
)
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record, Related, restated
from riskbo.study._strategies import (
    MOST_FREE,
    STRATEGIES,
    AskedTrials,
    Plate,
    State,
    Strategy,
    TrialPlan,
    safe_domain,
)
from riskbo.study._views import ContextView, RunView, context_view, contexts_in_turn
from riskbo.study.constraints import Limit
from riskbo.study.space import Choice, Variable

_THREADED_FROM = 400  # trials; with fewer, a second thread costs more than it gains


def first_trials(design_size: int) -> int:
    """How many trials are spread out before a model chooses."""
    return design_size + 4


def _within(variable: Variable, value: Any) -> bool:
    if isinstance(variable, Choice):
        return value in variable.values
    return variable.low <= value <= variable.high


class Engine:
    """It takes the study's own histories. Its `settings` are those that the models see."""

    def __init__(self, given: Settings, like: Tensor) -> None:
        self.given, self._view = given, RunView(given) if given.all_scenarios else None
        settings = given if self._view is None else self._view.settings
        self.settings, self.like, self.strategy = settings, like, STRATEGIES[settings.strategy]
        with torch.inference_mode(False):  # the search differentiates through the domain
            self.domain: Domain = domain_of(settings, {}, like)
        self._surrogates: Surrogates | None = None
        self._encodings: dict[int, Encoding] = {}
        self._related: tuple[Related, Related] = (), ()  # as stored, and as the models take them
        self._asked, self._asked_lock = AskedTrials(), threading.RLock()

    def _encoding(self, history: History) -> Encoding:
        related, per_scenario = len(history.related), self.strategy.per_scenario
        if related not in self._encodings:
            self._encodings[related] = Encoding(
                self.settings, self.like, per_scenario=per_scenario, related=related
            )
        return self._encodings[related]

    @contextmanager
    def fitted(self, history: History, *, asking: bool = False) -> Iterator[Surrogates]:
        """The models for `history`, kept from one look to the next."""
        with ExitStack() as stack:
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
            # Fresh runs must not count: a validation that resumes needs the very same design.
            if sum(record.source != "fresh" for record in history.records) < _THREADED_FROM:
                stack.enter_context(one_thread())
            surrogates = self._surrogates
            if asking or not surrogates or surrogates.history != history:
                surrogates = Surrogates(
                    self.strategy.model,
                    history,
                    self._encoding(history),
                    lambda message: _warn(message, history.size),
                    asking=asking,
                )
                self._surrogates = None if asking else surrogates
            yield surrogates

    @contextmanager
    def answers(
        self,
        history: History,
        level: float,
        risk: RiskMeasure | None,
        environment: Environment | None,
        objective: str | None,
        limits: Sequence[Limit],
    ) -> Iterator[Answers]:
        with self.fitted(self._seen(history)) as own:
            if self._view is None:
                yield Answers(own, self.domain, level, risk, environment, objective, limits)
                return

            def fitted(view: RunView) -> Surrogates:
                if view is self._view:
                    return own
                seen = view.history(self._with_related(history))
                encoding = Encoding(
                    view.settings, self.like, per_scenario=False, related=len(seen.related)
                )
                warn = partial(_warn, trials=history.size)
                return Surrogates(self.strategy.model, seen, encoding, warn, asking=False)

            view = self._view.looking(objective, risk, environment, limits)
            yield RunAnswers(fitted, view, history, self.domain, level, objective)

    def _seen(self, history: History) -> History:
        history = self._with_related(history)
        return history if self._view is None else self._view.history(history)

    def _with_related(self, history: History) -> History:
        if not history.related:
            return history
        stored, tables = self._related
        if stored is not history.related:
            tables = restated(self.given, history.filled, history.related)
            self._related = history.related, tables
        return replace(history, related=() if self.strategy.per_scenario else tables)

    def propose(
        self,
        history: History,
        count: int,
        rows: Sequence[int] | None,
        fixed: Mapping[str, Any] | None,
        context: Any = None,
        fidelity: str | None = None,
        same: Any = None,
    ) -> tuple[list[Record], dict[str, Any] | None]:
        """The next trials, and the warm starts to store with them."""
        view = context_view(self.given, context)
        if same is not None:
            fixed = checked_fixed(self.given, fixed)
            plate = Plate.of(self.given, same, [*fixed, *(view.values if view else ())])
            if plate and count > 1:
                ask = partial(self.propose, context=context, fidelity=fidelity)
                free, fits = ask(history, min(count, MOST_FREE), plate.rows(rows), fixed)
                history, like = history.plus([], fits), free[0]
                if self.strategy.acquisition is not None:
                    with self.fitted(self._seen(history), asking=True) as surrogates:
                        like = plate.best_of(free, surrogates)
                fixed |= plate.values(like)
                records, later = ask(history, count, plate.rows(rows, like), fixed)
                return records, later or fits
        if view or not self.given.context or self.strategy.acquisition is None:
            return self._proposed(history, count, rows, fixed, view, fidelity)
        after = history
        for view, size, own in contexts_in_turn(self.given, history.size, count, rows):
            after = after.plus(*self._proposed(after, size, own, fixed, view, fidelity))
        fits = None if after.fits is history.fits else after.fits
        return list(after.records[history.size :]), fits

    def _proposed(
        self,
        history: History,
        count: int,
        rows: Sequence[int] | None,
        fixed: Mapping[str, Any] | None,
        view: ContextView | None,
        fidelity: str | None,
    ) -> tuple[list[Record], dict[str, Any] | None]:
        settings = self.settings if view is None else view.settings
        fixed = checked_fixed(settings, fixed)
        allowed = None
        if rows is not None:
            allowed = self.like.new_zeros(len(settings.environment), dtype=torch.bool)
            allowed[list(rows) if view is None else view.rows_from(rows)] = True

        number, fits = history.size, None
        domain = domain_of(settings, fixed, self.like) if fixed else self.domain
        with self._asked_lock, nullcontext() if self.strategy.acquisition else one_thread():
            self._asked.follow(history if view is None else view.history(history))
            batch = TrialPlan(settings, domain, allowed, fixed, self._asked)
            is_safe = settings.has_safe_limits
            if self.strategy.acquisition is None and not is_safe:
                batch.add_random(count, number)
            else:
                with self.fitted(self._seen(history), asking=True) as surrogates:
                    if is_safe:
                        batch.domain = safe_domain(surrogates, domain, _environment_of(view))
                    ask = _Ask(self.strategy, surrogates, batch, allowed, count, view)
                    ask.fill(fidelity)
                fits = None if surrogates.fits == history.fits else dict(surrogates.fits)
            if fidelity:
                batch.at_levels([fidelity] * count)
            if batch.repeats_for_want_of_others():
                warnings.warn(
                    "Every design that may be asked has been given every scenario, so trials now "
                    "repeat. That helps only if results are noisy.",
                    stacklevel=2,
                )
        records = _records(batch, number, view)
        for record in records:  # a formula that fails should do so before any run
            settings.known_values(record.nominal)
        return records, fits

    def untried(self, history: History, most: int) -> int:
        """How many of `most` further trials could tell something: without noise, no repeat can."""
        given = self.given
        if any(given.noise_sd.get(name) != 0 for name in given.outputs) or (
            given.population.kinds - {"list", "sample"}
        ):
            return most
        with self._asked_lock:
            self._asked.follow(history)
            return TrialPlan(self.settings, self.domain, None, {}, self._asked).untried(most)

    def allows(self, records: Sequence[Record]) -> list[bool]:
        """Which of their designs are within the bounds and the constraints."""
        space = self.settings.space
        inside = {
            record.id: space.encode(record.nominal)
            for record in records
            if all(_within(space[name], value) for name, value in record.nominal.items())
        }
        codes = self.like.double().new_tensor(list(inside.values())).view(-1, space.width)
        meets = self.domain.balanced(codes, codes.new_zeros(space.width, dtype=torch.bool))[1]
        verdicts = dict(zip(inside, meets.tolist(), strict=True))
        return [verdicts.get(record.id, False) for record in records]

    def has_enough_to_stop(self, history: History) -> bool:
        """A gap from the first few trials says more about the prior than about the problem."""
        results = sum(r.status == "done" and self.settings.can_model(r) for r in history.records)
        return results >= 2 * first_trials(len(self.settings.space))


@dataclass(frozen=True)
class _Ask:
    """Fills a `batch` with `count` trials, by the models where there are enough results."""

    strategy: Strategy
    surrogates: Surrogates
    batch: TrialPlan
    allowed: Tensor | None  # the rows of the environment that can be run now
    count: int
    view: ContextView | None

    @property
    def missing(self) -> int:
        return self.count - len(self.batch)

    def fill(self, fidelity: str | None) -> None:
        """Without a `fidelity`, a study that has several levels chooses each trial's."""
        surrogates, batch, number = self.surrogates, self.batch, self.surrogates.history.size
        if not surrogates.settings.fidelities:
            self._search(number + self._spread(self._lacking(), number))
            return
        levels = surrogates.levels
        if fidelity is not None:  # trials that the model ignores should still not be asked again
            ignored = [] if fidelity in (levels.true, *levels.used()) else levels.trials[fidelity]
            self._search(number + self._spread(self._lacking(), number), ignored)
            return
        twins = (twin for twin in levels.twins() if self._admits(twin[0]))
        for record, level in itertools.islice(twins, self.count):
            batch.add_again(record)
            batch.at_levels([level])
        number -= levels.idle()  # so that a useless level leaves the true trials as they would be
        level, lacking = levels.to_spread()
        spread = self._spread(self._lacking() if level == levels.true else lacking, number)
        batch.at_levels([level] * spread)
        if (searched := self._search(number + spread)) and levels.used():
            batch.at_levels(levels.chosen(self._records()[-searched:]))

    def _admits(self, record: Record) -> bool:
        """Whether an earlier trial could be asked now."""
        is_open = not self.batch.fixed and self.allowed is None
        return is_open and (self.view is None or self.view.holds(record.scenario))

    def _records(self) -> list[Record]:
        return _records(self.batch, self.surrogates.history.size, self.view)

    def _lacking(self) -> int:
        """How many of the next trials must be quasi-random, for want of results."""
        settings, scored = self.surrogates.settings, self.surrogates.results.scored
        if len(scored) < 3 or self.strategy.acquisition is None:
            return self.count
        asked = sum(record.source == "ask" for record in scored)
        brought = {tuple(record.design.items()) for record in scored if record.source != "ask"}
        pending = sum(map(settings.can_model, self.surrogates.history.pending))
        known = asked + max(len(brought), (len(scored) - asked) // 4) + pending
        return max(0, first_trials(len(settings.space)) - known)

    def _spread(self, wanted: int, number: int) -> int:
        if count := min(wanted, self.missing):
            self.batch.add_random(count, number)
        return count

    def _search(self, number: int, avoided: Sequence[Record] = ()) -> int:
        """Add the rest, numbered from `number`. Returns how many, the last, are the strategy's."""
        surrogates, batch, end = self.surrogates, self.batch, number + self.missing
        if not self.missing:
            return 0
        surrogates.conditions = surrogates.conditions_for(
            surrogates.settings.measures,
            _environment_of(self.view),
            count=self.missing,
            with_rows=self.allowed is not None,
        )
        conditions, allowed = surrogates.conditions.named, self.allowed
        if allowed is not None:  # the environment's own rows come last
            own = list(batch.settings.conditions.rows)
            allowed = pad(allowed[own], (len(conditions.rows) - len(own), 0))
        if failed := rerun(surrogates, batch.domain, allowed):
            batch.add_again(failed)
        numbers = range(end - self.missing, end)
        for design, place in follow_ups(surrogates, batch.domain, allowed, numbers):
            batch.add(design, conditions, place)
        integrator, is_safe = surrogates.conditions.integrator, batch.settings.has_safe_limits
        if integrator and allowed is None and not is_safe:
            for codes, shell, place in integrator.blind_spots(batch.domain, numbers)[
                : self.missing
            ]:
                batch.add(batch.decode(codes.tolist()), shell, place)
        if not (numbers := range(end - self.missing, end)):
            return len(numbers)
        chosen = surrogates.encoding.trials([*avoided, *self._records()])
        state = State(surrogates, batch.domain, allowed, numbers[0], chosen)
        generator = seeded_generator(surrogates.settings.seed, numbers[0])
        try:
            designs, places = self.strategy.propose(state, len(numbers), generator)
        except NUMERICAL_ERRORS as error:
            if isinstance(error, FloatingPointError):
                raise  # it would recur, and random trials would use up the whole budget
            _warn(f"The search failed ({error!r}); random trials stand in.", numbers[0])
            batch.add_random(len(numbers), numbers[0])
            return len(numbers)
        for codes, place in zip(designs.tolist(), places.tolist(), strict=True):
            batch.add(batch.decode(codes), conditions, place)
        return len(numbers)


def _environment_of(view: ContextView | None) -> Environment | None:
    return None if view is None else view.environment


def _records(batch: TrialPlan, first: int, view: ContextView | None) -> list[Record]:
    records = batch.records(first)
    return records if view is None else list(map(view.own_record, records))


def _warn(message: str, trials: int) -> None:
    # The count makes each message new, or Python would show only the first.
    warnings.warn(f"{message} The study has {trials} trials.", RuntimeWarning, stacklevel=2)
