"""Running one design in every scenario, and the risks that the runs show."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from riskbo._runtime import progress_bar
from riskbo.environment import Environment
from riskbo.risk import RiskMeasure
from riskbo.study._frames import trials_frame
from riskbo.study._population import has_no_interval, population_interval, share_worse, tail_is_flat
from riskbo.study._running.asking import running
from riskbo.study._running.fresh import earlier_runs, fresh_offsets, fresh_scenarios
from riskbo.study._running.resuming import adopted, closing, resumed, without_results
from riskbo.study._running.runner import Runner
from riskbo.study._settings import Settings
from riskbo.study._storage import Record
from riskbo.study._tolerances import Offsets
from riskbo.study._updating import listed
from riskbo.study.constraints import Limit, sides_of
from riskbo.study.objective import Criterion
from riskbo.study.results import Judged, ObjectiveOutcome, Validation, limit_fields, limit_outcome

Interval = tuple[float, float]


def validate(
    runner: Runner,
    choose: Callable[[], dict[str, Any]],
    fresh: Environment | None,
    level: float,
    *,
    progress: bool,
    rerun: bool = False,
) -> Validation:
    """`choose` gives the design. It may fit a model, so the scenarios are checked first."""
    settings, history = runner.settings, runner.ledger.last_seen
    places: Sequence[tuple[dict[str, Any], int | None, Offsets]]
    if fresh is None:
        own = settings.conditions
        weights = own.environment.weights.cpu()
        places = [
            (own.scenarios.scenario(own.rows[place]), own.rows[place], own.offsets_in(place))
            for place in weights.nonzero().flatten().tolist()
        ]
    else:
        scenarios = fresh_scenarios(history, fresh, level)
        offsets = fresh_offsets(settings.space, fresh)
        places = list(zip(scenarios, [None] * len(fresh), offsets, strict=True))
    design, source = choose(), "validate" if fresh is None else "fresh"
    settings.known_values(design)  # a formula that fails should do so before any run
    with (
        running(runner.ledger) as owner,
        closing(runner.ledger, owner) if fresh is None else nullcontext(),
    ):
        runs = [
            Record(
                id=-1 - place, source=source, design=design, scenario=s, row=row, owner=owner
            ).offset_by(moved)
            for place, (s, row, moved) in enumerate(places)
        ]
        if fresh is None:
            found = adopted(runner, owner, runs)
        else:
            found = earlier_runs(runner.ledger.last_seen, runs)
            if rerun:
                found = without_results(runner.ledger, found)
        runs = resumed(runner, owner, runs, found)
        missing = [run for run in runs if not run.ended]
        batches = [missing[:1], missing[1:]] if missing and missing[0].reruns else [missing]
        done = len(runs) - len(missing)
        with progress_bar(total=len(runs), initial=done, show=progress, unit="run") as bar:
            # The first scenarios may be just the bad tail that a failure_value is there to score.
            runner.run(
                lambda _: batches.pop(0) if batches and not len(runner.evaluator) else [],
                len(runs),
                bar,
                all_may_fail=bool(runner.failure_values or done),
            )
    ended = [runner.stored.get(run.id, run) for run in runs]
    if fresh is None:
        return _measured(runner, ended, weights[weights > 0], None)
    return _measured(runner, ended, None, level)


def _measured(
    runner: Runner, runs: Sequence[Record], weights: Any, level: float | None
) -> Validation:
    """With a `level`, the runs are a random sample, and the risks are its population's."""
    settings = runner.settings
    # By this call's failure_value, though an earlier one may have scored a run that is reused.
    runs = [
        replace(run, outcomes=run.measured, imputed=frozenset()).scored(runner.failure_values)
        for run in runs
    ]
    flat: dict[str, None] = {}
    known = settings.known_values(design := runs[0].nominal)

    def risk_of(name: str, sign: float, risk: RiskMeasure) -> tuple[float, Interval | None]:
        if name in known:
            return known[name], None if level is None else (known[name], known[name])
        outcomes = sign * np.array([run.outcomes.get(name, math.nan) for run in runs])
        value = sign * float(risk(outcomes, weights))
        if level is None:
            return value, None
        if tail_is_flat(risk, outcomes):
            flat[name] = None
        low, high = population_interval(risk, outcomes, level)
        return value, (low, high) if sign > 0 else (-high, -low)

    def sides(limit: Limit) -> Iterator[Judged]:
        output, risk = settings.judging(limit)
        for side, sign, bound in sides_of(limit):
            value, interval = risk_of(output, sign, risk)
            outcome = limit_outcome(value, interval, side, bound)
            margin = min(sign * (end - bound) for end in interval or (value,))
            yield margin, replace(outcome, interval=None) if has_no_interval(risk) else outcome

    def measured(objective: Criterion) -> ObjectiveOutcome:
        value, interval = risk_of(objective.output, objective.sign, objective.risk)
        shown = None if has_no_interval(objective.risk) else interval
        return ObjectiveOutcome(value=value, interval=shown)

    limits = limit_fields([limit.name for limit in settings.limits], map(sides, settings.limits))
    objectives = {name: measured(objective) for name, objective in settings.criteria.items()}
    _warn_of_missing_formulas(settings, runs)
    failed = [run for run in runs if run.status == "failed"]
    if level is not None:
        _warn_of_gaps(failed, list(flat), share_worse(len(runs), level))
    return Validation(
        design=design,
        **vars(objectives[settings.objective.name]),
        objectives=objectives,
        level=level,
        share_worse=None if level is None else share_worse(len(runs), level),
        **limits,
        failures=len(failed),
        trials=trials_frame(settings, sorted((r for r in runs if r.ended), key=lambda r: r.id)),
    )


def _warn_of_missing_formulas(settings: Settings, runs: Sequence[Record]) -> None:
    for name in settings.modelled:
        if name in settings.formulas and any(name not in run.outcomes for run in runs):
            warnings.warn(
                f"Without its formula, {name!r} is NaN here, and no limit on it is shown to be "
                "met. To judge it, open the study in Python with formulas=.",
                stacklevel=5,
            )


def _warn_of_gaps(failed: Sequence[Record], flat: Sequence[str], share: float) -> None:
    if unscored := [run for run in failed if not run.imputed]:
        warnings.warn(
            f"The runs {listed(unscored)} failed, and may be the bad tail, so what they lack is "
            "NaN. Call validate again with a failure_value, which runs nothing twice; or, if "
            "simulate was at fault, drop() them first.",
            stacklevel=5,
        )
    for name in flat:
        warnings.warn(
            f"The worst runs all gave the same {name!r}, so its interval has no width. It cannot "
            f"show rarer outcomes: up to {share:.2%} of scenarios could be worse.",
            stacklevel=5,
        )
