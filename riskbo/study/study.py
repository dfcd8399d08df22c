"""`Study`: names, units, direction and storage round one ask/tell loop."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd
import torch

from riskbo._checks import available_device, positive_number, probability, whole_number
from riskbo._display import Readable
from riskbo._runtime import progress_bar
from riskbo._tables import ReadOptions, warn_user
from riskbo._words import call, keyword
from riskbo.environment import Environment, Proposal
from riskbo.risk import RiskMeasure
from riskbo.study._arguments import (
    check_added_limits,
    check_can_ask,
    check_functions,
    check_target_gap,
    checked_batch_size,
    checked_fidelity,
    new_settings,
    opened,
    redefined,
    runnable_design,
    warn_of_missing_formulas,
    warn_of_slips,
    warn_of_thin_tails,
)
from riskbo.study._formulas import Given, checked_formulas
from riskbo.study._guidance import importance, recommendation, warn_of_small_budget
from riskbo.study._running import (
    Draft,
    Runner,
    Simulator,
    Watch,
    commit_trials,
    running,
    score_failures,
    shown_as_spent,
    supply,
    validate,
    warn_of_ignored,
)
from riskbo.study._settings import Settings, checked_arguments
from riskbo.study._sheets import (
    KeptTrial,
    ScenarioFinder,
    add_table,
    export_plan,
    kept_records,
    tell_result,
    trials_frame,
)
from riskbo.study._storage import Change, History, Ledger, StudyFile
from riskbo.study._strategies import check_strategy, checked_options
from riskbo.study._updating import consequences, update
from riskbo.study._views import context_doubts, context_view
from riskbo.study.constraints import (
    Constraint,
    Limit,
    checked_limits,
)
from riskbo.study.measure import Objective
from riskbo.study.results import Assessment, Recommendation, Trial, Validation
from riskbo.study.space import Variable

if TYPE_CHECKING:
    from riskbo.study._engine import Engine
    from riskbo.study._inference import Answers


class Study(Readable):
    """The ask/tell loop. `riskbo.Study` adds the report to it, and describes its arguments."""

    def __init__(
        self,
        space: Mapping[str, Variable],
        environment: Environment | None = None,
        *,
        risk: RiskMeasure | None = None,
        direction: str | None = None,
        objectives: Iterable[Objective] | None = None,
        formulas: Mapping[str, Given] | None = None,
        output_ranges: Mapping[str, tuple[float | None, float | None]] | None = None,
        seed: int | None = None,
        strategy: str | None = None,
        strategy_options: Mapping[str, Any] | None = None,
        constraints: Iterable[Constraint] | None = None,
        noise_sd: float | Mapping[str, float] | None = None,
        all_scenarios: bool | None = None,
        context: Iterable[str] | None = None,
        fidelities: Mapping[str, float] | None = None,
        storage: str | os.PathLike[str] | None = None,
        device: str | torch.device = "cpu",
        dtype: torch.dtype = torch.float64,
    ) -> None:
        given = checked_arguments(locals())
        self._start(device, dtype)
        if storage is None:
            self._check(settings := new_settings(given))
            self._ledger = Ledger(settings)
        else:
            self._ledger = opened(StudyFile(storage), given, self._check)
        warn_of_thin_tails(settings := self._ledger.last_seen.settings)
        warn_of_slips(settings)
        warn_of_missing_formulas(settings)

    @classmethod
    def load(
        cls,
        storage: str | os.PathLike[str],
        *,
        formulas: Mapping[str, Given] | None = None,
        device: str | torch.device = "cpu",
        dtype: torch.dtype = torch.float64,
    ) -> Self:
        """Open a stored study. All is stored but `device`, `dtype` and formulas' Python functions.

        Without those functions, it warns and models the values that they gave.
        """
        study, ledger = cls.__new__(cls), Ledger(None, StudyFile(storage))
        ledger.open(None, formulas := checked_formulas(formulas))
        settings = ledger.last_seen.settings
        check_functions(settings, formulas)
        warn_of_slips(settings)
        warn_of_missing_formulas(settings)
        check_strategy(settings)
        checked_options(settings.strategy, settings.strategy_options)
        study._start(device, dtype)
        study._ledger = ledger
        return study

    @property
    def space(self) -> dict[str, Variable]:
        """The design's variables."""
        return dict(self._settings.space)

    @property
    def environment(self) -> Environment:
        """The scenarios and their probabilities."""
        return self._settings.environment

    @property
    def risk(self) -> RiskMeasure:
        """The risk measure."""
        return self._settings.risk

    @property
    def direction(self) -> str:
        """`"maximize"` or `"minimize"`; with several objectives, the first one's."""
        return self._settings.direction

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """The objectives. A study made with `direction=` has one, named `"value"`."""
        settings = self._settings
        return settings.objectives or (Objective("value", direction=settings.direction),)

    @property
    def seed(self) -> int:
        """The seed, also when the study chose it."""
        return self._settings.seed

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The constraints on the design, and the limits on other outputs."""
        return self._settings.constraints

    @property
    def strategy(self) -> str:
        """The name of the rule that picks the trials."""
        return self._settings.strategy

    def ask(
        self,
        n: int = 1,
        *,
        scenarios: Iterable[Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        fidelity: str | None = None,
        same: Iterable[str] | None = None,
    ) -> list[Trial]:
        """The next n trials. They stay pending, and later asks avoid them, until told or dropped.

        Args:
            n: How many.
            scenarios: The scenarios that can be run now, by label or by row of the environment;
                an integer always means a row. Risk is still scored over all of them.
            fixed: Values for the design variables that are locked for these trials. They get no
                offset from a tolerance.
            context: A value for each column of the study's context, which the table need not
                have. By default, the table's contexts take turns.
            fidelity: The level at which to run them all. By default the study chooses each one's.
            same: Design variables, or columns of the scenarios, that take one value in all n
                trials. It is chosen for the batch as a whole.
        """
        n = checked_batch_size("n", n)
        same = list(same) if isinstance(same, Iterator) else same
        if isinstance(scenarios, Iterator):
            scenarios = list(scenarios)  # an update meanwhile has them looked up again

        def draft(history: History) -> Draft:
            finder = ScenarioFinder(history.settings.environment)
            rows = None if scenarios is None else finder.rows(scenarios)
            level = checked_fidelity(history.settings, fidelity)
            engine = self._engine(history.settings)
            return engine.propose(history, n, rows, fixed, context, level, same)

        history = self._ledger.read()
        check_can_ask(history.settings)
        if history.settings.all_scenarios and scenarios is not None:
            raise ValueError(
                "With all_scenarios=True a trial is run in every scenario; leave out "
                f"{keyword('scenarios')}."
            )
        records = commit_trials(self._ledger, history, draft)
        return [
            Trial(
                id=record.id,
                design=dict(record.design),
                scenario=history.settings.scenario_for(record),
                _study=history.settings.identity,
            )
            for record in records
        ]

    def tell(
        self,
        trial: Trial | int,
        value: Any,
        *,
        design: Mapping[str, Any] | None = None,
        scenario: Mapping[str, Any] | int | None = None,
    ) -> None:
        """Record a trial's result.

        Args:
            trial: The trial, or its id. A failed one may be told again.
            value: One number, or a dict of each objective's output (`"value"`, for a study with
                `direction=`) and each limited one; for a formula, the outputs that it reads.
                True is 1. None, NaN and infinity mean a failure. With `all_scenarios`, each
                output has a number for each row of the environment. A dict with only some of the
                outputs is kept and used, and the trial stays pending for the rest.
            design: The settings that were really used, where they differed.
            scenario: The conditions that really held, where they differed, or their row. A feature
                that is left out keeps its planned value, so estimate any that nobody measured.
        """
        with self._ledger.change() as change:
            reply = tell_result(change, self._id_of(trial), value, design, scenario)
        if reply.ignored:
            warn_of_ignored(reply, stacklevel=2)

    def drop(self, trial: Trial | int) -> None:
        """Take a trial, pending or ended, out of the study. Its id is not used again."""
        with self._ledger.change() as change:
            record = change.before.record(self._id_of(trial), or_dropped=True)
            change.records.append(replace(record, status="dropped"))

    def update(
        self,
        *,
        space: Mapping[str, Variable] | None = None,
        environment: Environment | None = None,
        constraints: Iterable[Constraint] | None = None,
        risk: RiskMeasure | None = None,
        objectives: Iterable[Objective] | None = None,
        formulas: Mapping[str, Given] | None = None,
        output_ranges: Mapping[str, tuple[float | None, float | None]] | None = None,
        fidelities: Mapping[str, float] | None = None,
        fill: Mapping[str, Any] | None = None,
    ) -> None:
        """Change the study's settings, whole or not at all. Every trial and id stays.

        Each argument replaces that whole setting, and the others stay. Results outside narrower
        bounds still inform the model; those at a retired option stay only in the tables.

        Args:
            space: All the variables, with any new bounds, options or variables.
            environment: All the scenarios. A trial keeps the conditions that it was run in.
            constraints: All the constraints and limits; `[]` for none.
            risk: The risk measure.
            objectives: All the objectives.
            formulas: All the formulas; `{}` for none. Every result is scored again.
            output_ranges: All the ranges; `{}` for none.
            fidelities: All the levels; `{}` for none. Trials at one that goes stay in the tables.
            fill: The value that earlier trials had for each new variable, or new column of the
                environment. Another value in a later update corrects it.
        """
        given = checked_arguments(locals())
        self._update(lambda change: update(change, given, fill))

    def optimize(
        self,
        simulate: Simulator,
        budget: int,
        *,
        batch_size: int | None = None,
        executor: Executor | None = None,
        target_gap: float | None = None,
        timeout: float | None = None,
        trial_timeout: float | None = None,
        failure_value: float | Mapping[str, float] | None = None,
        retries: int = 0,
        callback: Callable[[Self], Any] | None = None,
        progress: bool = True,
    ) -> None:
        """Ask, evaluate and tell until the study has spent `budget` trials in all.

        It first reruns the trials left pending by an `optimize` that has ended or died. An
        exception or a non-finite result marks a trial failed, and the run goes on, unless its
        first six all fail. Ctrl-C or a broken executor leaves unfinished trials pending; one that
        is under way at three crashes is marked failed.

        Args:
            simulate: `simulate(design, scenario)`, on two dicts, returning what `tell` takes.
                With `all_scenarios`, the second is the whole environment, as a DataFrame.
            budget: The done and failed trials that the study has asked for, earlier runs
                included. Rows from `add` and `validate` do not count. With fidelities, it is their
                cost, in runs at the true level.
            batch_size: With an executor, how many trials to keep in flight: give its number
                of workers. Without, how many to ask for at a time.
            executor: Any `concurrent.futures.Executor`. It is left running.
            target_gap: Stop early once the recommendation is feasible with a gap this small.
                It is for studies with one objective and no context.
            timeout: Seconds after which to stop asking and waiting. Without an executor, the
                trial under way is finished first.
            trial_timeout: Seconds after which one trial is given up as failed. `simulate` then
                runs on a thread of its own, which is left behind but cannot be stopped.
            failure_value: The value that the model takes for a failed trial, earlier ones too,
                or a dict of them by output or formula. By default a failure has none and is only
                avoided.
            retries: How many times to run a failed trial again at once. Only the last attempt is
                stored, and counts towards the budget.
            callback: Called with the study after each result. If it returns True, no more trials
                start, and those under way are finished.
            progress: Whether to show a progress bar.
        """
        budget = whole_number("budget", budget, minimum=0)
        if target_gap is not None:
            target_gap = positive_number("target_gap", target_gap, or_zero=True)
            check_target_gap(self._settings)
        runner = Runner(
            self._ledger.read().settings,
            self._ledger,
            simulate,
            executor=executor,
            timeout=timeout,
            trial_timeout=trial_timeout,
            failure_value=failure_value,
            retries=retries,
        )
        check_can_ask(runner.settings)
        size = (
            runner.default_batch_size()
            if batch_size is None
            else checked_batch_size("batch_size", batch_size)
        )
        spent = shown_as_spent(self._ledger.last_seen, budget)
        if not self._ledger.last_seen.spent:
            warn_of_small_budget(runner.settings, budget)
        with (
            running(self._ledger) as owner,
            progress_bar(total=budget, initial=spent, show=progress, unit="trial") as bar,
        ):
            watch = Watch(self, callback, bar)
            score_failures(self._ledger, runner.failure_values)
            propose = partial(self._propose, target_gap)
            runner.run(partial(supply, runner, owner, budget, propose), size, bar, watch=watch)

    def recommend(
        self,
        *,
        objective: str | None = None,
        limits: Iterable[Limit] = (),
        level: float = 0.95,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> Recommendation:
        """The best design on the evidence so far, which need not be one that was tried.

        It is the best by the risk of mean - 1 sd among those whose intervals meet every
        limit. If there is none, it is the nearest, with `feasible` false. A design that has been
        validated stays the answer, unless another is clearly better. `next_step` says what to do.

        Args:
            objective: The name of the one to be best in, which `value`, `interval` and `gap` then
                speak of. By default, the first.
            limits: Limits to add to the study's, for this look only.
            level: The probability of the intervals.
            risk: Another risk measure for that objective, with no new trials. Limits keep theirs.
            environment: Other scenarios or weights, with the same features.
            context: A value for each column of the study's context. The risk is then over the
                scenarios that are left. Without it, the answer is one design for all contexts.
        """
        history, own = self._ledger.read(), risk is None and environment is None
        view = context_view(history.settings, context)
        with self._answers(
            level, risk, environment, history, objective, limits, context
        ) as answers:
            best = recommendation(answers, view.history(history) if view else history, own=own)
        return replace(best, doubts=(*best.doubts, *context_doubts(history.settings, view)))

    def frontier(
        self,
        *,
        size: int = 20,
        limits: Iterable[Limit] = (),
        level: float = 0.95,
        environment: Environment | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> list[Assessment]:
        """The best trade-offs: designs shown to meet the limits, none beaten in every objective.

        They run from the best in the first objective to the worst. The list is empty while no
        design is shown to meet the limits; `recommend` then gives the nearest.

        Args:
            size: The most designs to return.
            limits: As for `recommend`.
            level: As for `recommend`.
            environment: As for `recommend`.
            context: As for `recommend`.
        """
        size = whole_number("size", size, minimum=1)
        with self._answers(level, None, environment, limits=limits, context=context) as answers:
            return answers.frontier(size)

    def assess(
        self,
        design: Mapping[str, Any],
        *,
        level: float = 0.95,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> Assessment:
        """The value and interval of any design. The options are those of `recommend`."""
        with self._answers(level, risk, environment, context=context) as answers:
            return answers.assess(design)

    def predict(
        self,
        design: Mapping[str, Any],
        *,
        level: float = 0.95,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """A design's outcome in each scenario. The options are those of `recommend`.

        Returns:
            The environment's columns, then `mean`, `lower`, `upper` and `tail_share`, which
            is the scenario's part in the risk of the means and sums to 1. Each named
            objective and limited output has the same four, as `stress_mean` and so on. With
            tolerances, a scenario has several rows, with their offsets as `width_offset`.
        """
        with self._answers(level, risk, environment, context=context) as answers:
            return answers.predict(design)

    def importance(self, *, objective: str | None = None) -> pd.DataFrame:
        """What matters, by the model: the total Sobol index of each variable and each feature.

        Args:
            objective: The name of the one to explain. By default, the first.

        Returns:
            A row for each name. `kind` is `"variable"` or `"feature"`. A variable's `share` is of
            the variance of the risk over the space; a feature's, of the variance of the outcome
            at the recommended design. Where they interact, a kind's shares sum to more than 1.
        """
        history = self._ledger.read()
        return importance(partial(self._answers, history=history, objective=objective), history)

    def validate(
        self,
        simulate: Simulator,
        design: Mapping[str, Any] | None = None,
        *,
        runs: int | None = None,
        environment: Environment | None = None,
        level: float = 0.95,
        executor: Executor | None = None,
        trial_timeout: float | None = None,
        failure_value: float | Mapping[str, float] | None = None,
        retries: int = 0,
        rerun: bool = False,
        context: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> Validation:
        """Measure one design's risk and failure rates by running it, with no trust in the model.

        On a fixed list, it runs once in every scenario. On distributions, tolerances or seeds, it
        runs in fresh draws, aimed at any rare tail, and the result has intervals for the whole
        population. The runs are stored outside the budget, and fresh ones never inform the model.
        A call that was cut short goes on where it stopped; one that finished is run again.

        Args:
            simulate: As for `optimize`.
            design: By default, the recommended one.
            runs: How many fresh draws to run. By default, as many as `predict` has rows.
            environment: Fresh scenarios of your own, in place of draws: a random sample, with the
                study's columns, that it has not seen.
            level: The confidence of the intervals.
            executor: As for `optimize`. It is given the runs at once, or in four stages if they
                are aimed.
            trial_timeout: As for `optimize`.
            failure_value: As for `optimize`. Without it, a failed run makes the value NaN.
            retries: As for `optimize`.
            rerun: Start anew though an earlier call was cut short, as after a change to `simulate`.
            context: As for `recommend`. It narrows fresh scenarios as it does the study's own.
            progress: Whether to show a progress bar.
        """
        level = probability("level", level, example=0.95)
        runner = Runner(
            self._ledger.read().settings,
            self._ledger,
            simulate,
            executor=executor,
            trial_timeout=trial_timeout,
            failure_value=failure_value,
            retries=retries,
        )

        def choose() -> dict[str, Any]:
            return (
                self.recommend(context=context).design
                if design is None
                else runnable_design(runner.settings, design)
            )

        def expect(design: dict[str, Any]) -> Proposal | None:
            with self._answers(context=context) as answers:
                return answers.proposal_for(design)

        view = context_view(runner.settings, context)
        return validate(
            runner,
            choose,
            environment,
            level,
            runs=runs,
            progress=progress,
            rerun=rerun,
            context=view,
            expect=expect,
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a trial: `trial`, `status`, the design, the scenario, the outputs, `error`.

        With `all_scenarios`, a trial has a row for each scenario.
        """
        history = self._ledger.read()
        return trials_frame(history.settings, history.records)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `to_frame` as .csv or .xlsx, for someone to fill in the pending values.

        Args:
            path: The file. An earlier plan is replaced, unless it holds results or settings not
                yet added. Columns that people have added to it, such as notes, are kept.
            overwrite: Replace the file whatever it holds.
        """
        export_plan(path, self._ledger.read(), overwrite=overwrite)

    def add(
        self,
        table: Any,
        *,
        value: str = "value",
        related: bool = False,
        **options: Unpack[ReadOptions],
    ) -> None:
        """Take in a table of results, whole or not at all. Adding it again changes nothing.

        A row with a `trial` id completes or corrects that trial: a blank value leaves it as it
        is, the word `failed` marks it failed, and edited settings win. A row without an id is
        a past result, and may lie outside the bounds or the environment. Other columns are
        ignored. A row with only some of its outputs keeps them; a planned trial then stays pending.

        Args:
            table: A DataFrame, a dict of columns, or the path of a CSV or xlsx file.
            value: The name of the results' column; with objectives, of the first output's.
            related: Whether the results are of a similar problem, and not of this one. `table` may
                then be a `Study` too, and its ids are ignored. The model learns their offset, their
                scale and how far they carry. They are no trials, and count towards no budget.
            **options: Those of `Environment.from_table`, for a file that is ambiguous.
        """
        if isinstance(table, Study):
            if not related:
                raise TypeError(
                    "Another study's results are no trials of this one; pass "
                    f"{keyword('related', True)}."
                )
            other = table._ledger.read()
            true = (r for r in other.records if r.source != "fresh" and r.fidelity is None)
            table = trials_frame(replace(other.settings, fidelities={}), true)
        add_table(self._ledger, table, value, related, options)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built_engine": None}

    def _summary(self) -> dict[str, Any]:
        history = self._ledger.read()
        settings, records = history.settings, history.records
        summary: dict[str, Any] = {
            "direction": settings.direction,
            "risk": settings.risk,
            "space": list(settings.space),
            "scenarios": len(settings.environment),
            "strategy": settings.strategy,
        }
        if settings.objectives:
            del summary["direction"]
            summary = {"objectives": list(settings.objectives)} | summary
        if_any = {
            "all_scenarios": settings.all_scenarios,
            "context": list(settings.context),
            "fidelities": settings.fidelities,
            "related": sum(map(len, history.related)),
            "formulas": list(settings.formulas),
            "output_ranges": dict(settings.output_ranges),
            "strategy_options": settings.strategy_options,
            "constraints": list(settings.constraints),
        }
        summary |= {name: value for name, value in if_any.items() if value}
        if self._ledger.file is not None:
            summary["storage"] = self._ledger.file.path.name
        statuses = [record.status for record in records]
        return summary | {name: statuses.count(name) for name in ("done", "failed", "pending")}

    def _start(self, device: str | torch.device, dtype: torch.dtype) -> None:
        if dtype not in (torch.float64, torch.float32):
            raise ValueError(f"dtype must be torch.float64 or torch.float32, not {dtype!r}.")
        self._like = torch.empty(0, dtype=dtype, device=available_device(device))
        self._built_engine: Engine | None = None

    def _update(self, apply: Callable[[Change], Settings]) -> None:
        with self._ledger.change() as change:
            self._check(settings := apply(change))
        if change.replaced:
            warn_of_thin_tails(settings)
            warn_of_slips(settings)
        for note in consequences(change, lambda trials: self._engine(settings).allows(trials)):
            warn_user(note)

    def _check(self, settings: Settings) -> None:
        check_strategy(settings)
        if len(settings.constraints) > len(settings.limits) or (settings.known and settings.limits):
            self._engine(settings)  # refuses constraints that no design meets

    @property
    def _settings(self) -> Settings:
        """The settings after the latest update by any process. A worker's copy may have no file."""
        file = self._ledger.file
        history = self._ledger.read() if file and file.path.exists() else self._ledger.last_seen
        return history.settings

    def _engine(self, settings: Settings | None = None) -> "Engine":
        from riskbo.study._engine import Engine

        settings, engine = settings or self._settings, self._built_engine
        if engine is None or engine.given is not settings:
            engine = self._built_engine = Engine(settings, self._like)
        return engine

    @contextmanager
    def _answers(
        self,
        level: float = 0.95,
        risk: RiskMeasure | None = None,
        environment: Environment | None = None,
        history: History | None = None,
        objective: str | None = None,
        limits: Iterable[Limit] = (),
        context: Mapping[str, Any] | None = None,
    ) -> Iterator["Answers"]:
        history, limits = history or self._ledger.read(), checked_limits(limits)
        check_added_limits(history, limits)
        if view := context_view(history.settings, context):
            environment = view.environment if environment is None else view.narrowed(environment)
        engine = self._engine(history.settings)
        with engine.answers(
            history.settled(), level, risk, environment, objective, limits
        ) as found:
            yield found

    def _propose(self, target_gap: float | None, history: History, count: int) -> Draft:
        engine = self._engine(history.settings)
        if target_gap is not None and engine.has_enough_to_stop(history):
            with self._answers(history=history) as answers:
                if answers.has_reached(target_gap):
                    return [], None
        if count := engine.untried(history, count):
            return engine.propose(history, count, None, None)
        if not history.pending:
            warn_user(
                f"Stopped after {history.spent:,} trials: every design has been run in every "
                "scenario, and with noise_sd=0 a repeat tells nothing."
            )
        return [], None

    def _id_of(self, trial: Trial | int) -> int:
        if not isinstance(trial, Trial):
            return whole_number("trial, unless it is a Trial,", trial)
        if trial._study not in (None, self._ledger.last_seen.settings.identity):
            raise ValueError(
                f"Trial {trial.id} was asked of another study; tell that one, or {call('add')} "
                "the result."
            )
        return trial.id


def answers_of(
    study: Study,
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
    history: History | None = None,
    *,
    objective: str | None = None,
    limits: Iterable[Limit] = (),
    context: Mapping[str, Any] | None = None,
) -> AbstractContextManager["Answers"]:
    """The way in for plots and reports: what the models say, now or as of `history`."""
    return study._answers(level, risk, environment, history, objective, limits, context)


def history_of(study: Study, context: Mapping[str, Any] | None = None) -> History:
    """The study's history. A `context` narrows its environment to the scenarios that are left."""
    history = study._ledger.read()
    view = context_view(history.settings, context)
    return history if view is None else view.history(history)


def restore(
    study: Study, trials: Sequence[KeptTrial | None], fits: dict[str, Any], **given: Any
) -> None:
    """The Optuna sampler's way in: a study in memory gets these trials in place of its own.

    `fits` is the warm start of an earlier history, and `given` has arguments of `update`.
    """
    settings, changes = study._settings, checked_arguments(given)
    # By their text, since the order of a space matters. The same settings keep their engine.
    if any(repr(value) != repr(getattr(settings, name)) for name, value in changes.items()):
        settings = replace(settings, **changes)
        study._check(settings)
    study._ledger = Ledger(settings)
    with study._ledger.change() as change:
        change.records, change.fits = kept_records(settings, trials), fits


def redefine(study: Study, fill: Mapping[str, Any] | None, **arguments: Any) -> None:
    """The command line's update: all of `Study`'s settings, in one transaction.

    One that is left out goes back to its default, but the seed and Python functions stay.
    """
    study._update(lambda change: redefined(change, checked_arguments(arguments), fill))
