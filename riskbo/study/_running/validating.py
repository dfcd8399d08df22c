"""Running one design in every scenario."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from riskbo._runtime import progress_bar
from riskbo._words import call, either
from riskbo.environment import Environment
from riskbo.study._population import share_worse
from riskbo.study._running.asking import running
from riskbo.study._running.fresh import earlier_runs, fresh_offsets, fresh_scenarios
from riskbo.study._running.measuring import Measurement
from riskbo.study._running.resuming import adopted, closing, resumed, without_results
from riskbo.study._running.runner import Runner
from riskbo.study._running.whole import in_one_run
from riskbo.study._settings import Settings
from riskbo.study._storage import Record, listed
from riskbo.study._tolerances import Offsets
from riskbo.study._views import ContextView
from riskbo.study.results import Validation
from riskbo.study.space import Choice


def validate(
    runner: Runner,
    choose: Callable[[], dict[str, Any]],
    fresh: Environment | None,
    level: float,
    *,
    progress: bool,
    rerun: bool = False,
    context: ContextView | None = None,
) -> Validation:
    """`choose` gives the design. It may fit a model, so the scenarios are checked first."""
    settings, history = runner.settings, runner.ledger.last_seen
    places: Sequence[tuple[dict[str, Any], int | None, Offsets]]
    if fresh is None:
        own = (settings if context is None else context.settings).conditions
        weights = own.environment.weights.cpu()
        places = [
            (own.scenarios.scenario(own.rows[place]), own.rows[place], own.offsets_in(place))
            for place in weights.nonzero().flatten().tolist()
        ]
    else:
        fresh = fresh if context is None else context.narrowed(fresh, merge=False)
        scenarios = fresh_scenarios(history, fresh, level)
        offsets = fresh_offsets(settings.space, fresh)
        places = list(zip(scenarios, [None] * len(fresh), offsets, strict=True))
    design, source = choose(), "validate" if fresh is None else "fresh"
    settings.known_values(design)  # a formula that fails should do so before any run
    _warn_if_outside(settings, design)
    runs = [
        Record(id=-1 - place, source=source, design=design, scenario=s, row=row).offset_by(moved)
        for place, (s, row, moved) in enumerate(places)
    ]
    runs = runs if context is None else list(map(context.own_record, runs))
    make = in_one_run if settings.all_scenarios else _one_by_one
    ended, reused = make(runner, runs, progress, rerun)
    # By this call's failure_value, though an earlier one may have scored a run that is reused.
    ended = [
        replace(run, outcomes=run.measured, imputed=frozenset()).scored(runner.failure_values)
        for run in ended
    ]
    shares, sure = (weights[weights > 0], None) if fresh is None else (None, level)
    measurement = Measurement(settings, ended, shares, sure, runner.ledger.last_seen.records)
    check = measurement.validation()
    for gap in _gaps(measurement):
        warnings.warn(gap, stacklevel=3)
    return replace(check, reused=reused)


def _one_by_one(
    runner: Runner, runs: list[Record], progress: bool, rerun: bool
) -> tuple[list[Record], int]:
    """The `runs` once they have ended, and how many of them an earlier call made."""
    is_own = runs[0].source != "fresh"
    with (
        running(runner.ledger) as owner,
        closing(runner.ledger, owner) if is_own else nullcontext(),
    ):
        runs = [replace(run, owner=owner) for run in runs]
        if is_own:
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
    reused = sum(run is not None and run.ended for run in found)
    return [runner.stored.get(run.id, run) for run in runs], reused


def _warn_if_outside(settings: Settings, design: dict[str, Any]) -> None:
    for name, value in design.items():
        variable = settings.space[name]
        if not isinstance(variable, Choice) and not variable.low <= value <= variable.high:
            warnings.warn(
                f"{name!r} is {value!r}, outside its range of {variable.low!r} to "
                f"{variable.high!r}. It is run as given; check that it is no slip.",
                stacklevel=4,
            )


def _gaps(measurement: Measurement) -> Iterator[str]:
    settings, level, lacking = measurement.settings, measurement.level, measurement.lacking
    failed: dict[str, list[Record]] = {}
    for name, runs in lacking.items():
        if name in settings.formulas and name not in settings.computed:
            yield (
                f"Without its formula, {name!r} is NaN here, and no limit on it is shown to be "
                "met. To judge it, open the study in Python with formulas=."
            )
        elif done := [run for run in runs if run.status == "done"]:
            yield (
                f"The formula for {name!r} gives no number in the runs {listed(done)}, so its "
                "risk is NaN; make it cover their outputs."
            )
        else:
            failed[name] = runs
    if level is None:
        return
    if unscored := {run.id: run for runs in failed.values() for run in runs}:
        yield (
            f"The runs {listed(list(unscored.values()))} failed, and may be the bad tail, so what "
            "they lack is NaN. Validate again with a "
            f"{either('failure_value', '--failure-value')} for {' and '.join(map(repr, failed))}, "
            f"which runs nothing twice; or, if {either('simulate', 'the program')} was at fault, "
            f"{call('drop')} them first."
        )
    for name in measurement.tied:
        yield (
            f"The worst runs all gave the same {name!r}, and up to "
            f"{share_worse(len(measurement.runs), level):.2%} of scenarios could be worse by any "
            "amount. To bound its average, give it a range in output_ranges; or judge it by a VaR."
        )
