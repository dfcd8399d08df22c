"""From the arguments of `Study` and its methods to settings, refusals and warnings."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import torch

from riskbo._checks import one_of, whole_number
from riskbo._tables import warn_user
from riskbo._words import call, keyword
from riskbo.environment import environment_difference
from riskbo.study._formulas import Absent, definition_to_json
from riskbo.study._rules import rules_of
from riskbo.study._setting_checks import likely_slips
from riskbo.study._settings import (
    UPDATABLE,
    Settings,
    same_setting,
    settings_to_json,
    warn_of_thin_tail,
)
from riskbo.study._sheets import output_names
from riskbo.study._storage import Change, History, Ledger, StorageError, StudyFile
from riskbo.study._strategies import checked_options
from riskbo.study._updating import update
from riskbo.study.constraints import Limit
from riskbo.study.measure import Objective

_MOST_PER_ASK = 10_000
_AIMS = frozenset(["direction", "objectives"])
# A change in one of these changes what stored trials say, so on reopening it is a full update.
_RESTATE_TRIALS = frozenset(["formulas", "environment", "fidelities"])

Arguments = Mapping[str, Any]  # those that the user gave, each checked alone


def new_settings(given: Arguments, stored: Settings | None = None) -> Settings:
    """A setting that is left out stays as it is `stored`, or else takes its default."""
    limits = [c for c in given.get("constraints", ()) if isinstance(c, Limit)]
    if limits and not (stored or given.get("space") or given.keys() & _AIMS):
        given = {**given, "objectives": (_objective_for(limits[0]),)}
    aims = given.keys() & _AIMS
    if len(aims) > 1 or not (aims or stored):
        raise TypeError(
            "Give a study either direction='maximize' or 'minimize', or objectives=[...], each "
            "with a direction of its own; not both."
        )
    strategy = given.get("strategy", stored.strategy if stored else Settings.strategy)
    kept = stored.strategy_options if stored and stored.strategy == strategy else None
    options = checked_options(strategy, given.get("strategy_options", kept))
    given = {**given, "strategy_options": options}
    if stored is None:
        return Settings(**given)
    return stored.updated({"objectives": (), **given} if "direction" in aims else given)


def _objective_for(limit: Limit) -> Objective:
    """With nothing to choose, the answer speaks of the first limit."""
    direction = "maximize" if limit.upper is None else "minimize"
    return Objective(limit.name, direction=direction, risk=limit.risk)


def opened(file: StudyFile, given: Arguments, check: Callable[[Settings], None]) -> Ledger:
    """Start a study's file, or go on from it. What is `given` replaces what is stored."""
    is_new = not (file.path.is_file() and file.path.stat().st_size)
    try:
        fresh = new_settings(given)
    except (ValueError, TypeError):
        if is_new:
            raise
        fresh = None  # they may make sense with the stored ones
    if fresh and is_new:
        check(fresh)  # before any file is made
    ledger = Ledger(fresh, file)
    path = ledger.open(fresh)
    with ledger.change() as change:
        stored = change.before.settings
        undone = _undone(change, given)
        if difference := _difference(stored, given, undone):
            raise StorageError(
                f"{path} holds another study: {difference}. Open it with Study.load, and call "
                f"{call('update')} to change its space, environment or objectives; or use a new "
                "file."
            )
        try:
            wanted = _with_stored_functions(new_settings(given, stored), stored)
            undone = _undone(change, changes := _differing(wanted, stored))
            if undone or changes.keys() & _RESTATE_TRIALS:
                update(
                    change, changes | {n: getattr(wanted, n) for n in ("formulas", "context")}, None
                )
        except ValueError as error:
            if not undone:
                raise
            raise StorageError(
                f"{path} has been updated since it had these settings, and cannot go back to "
                f"them; open it with Study.load. ({error})"
            ) from error
        if settings_to_json(adopted := _adopted(change, wanted)) != settings_to_json(stored):
            check(adopted)
    if undone:
        warn_user(
            f"These settings undo an update of the {' and '.join(undone)} in {path.name}. No "
            f"trial is lost: call {call('update')} again, and open the file with Study.load to "
            "keep its settings."
        )
    return ledger


def redefined(change: Change, arguments: Arguments, fill: Any) -> Settings:
    """Update every setting to those of a description. The seed and Python functions stay."""
    stored = change.before.settings
    given = new_settings({"seed": stored.seed, **arguments})
    if stored.objectives and not given.objectives:
        given = replace(given, objectives=(Objective("value", direction=given.direction),))
    if not given.objectives and given.direction != stored.direction:
        raise ValueError(
            f"direction: the study was made to {stored.direction}, which cannot change; make a "
            "new study, and add this one's results to it."
        )
    if given.all_scenarios != stored.all_scenarios:
        raise ValueError(
            "all_scenarios: it cannot change; make a new study, and add this one's results to it."
        )
    given = _with_stored_functions(given, stored)
    update(change, {name: getattr(given, name) for name in (*UPDATABLE, "context")}, fill)
    return _adopted(change, given)


def check_functions(stored: Settings, given: Mapping[str, Any]) -> None:
    """Check that the formulas given to `Study.load` are those that the file was written with."""
    for name, formula in given.items():
        if name not in stored.formulas:
            raise ValueError(
                f"The study has no formula for {name!r}, only for {list(stored.formulas)}; "
                "to add one, call update(formulas=...)."
            )
        if (how := definition_to_json(stored.formulas[name])) != definition_to_json(formula):
            kind = f"a Formula of {how}" if isinstance(how, list) else repr(how)
            raise ValueError(
                f"The study's formula for {name!r} is "
                f"{'a function of the design' if how is None else kind}; to change it, load the "
                "study without it, and call update(formulas=...)."
            )


def _differing(wanted: Settings, stored: Settings) -> dict[str, Any]:
    values = {name: getattr(wanted, name) for name in UPDATABLE}
    return {n: v for n, v in values.items() if not _same_stored(n, v, getattr(stored, n))}


def _undone(change: Change, given: Arguments) -> list[str]:
    """The settings that are given as they were before an update."""
    stored = change.before.settings
    given = {"objectives": (), **given} if "direction" in given else given
    return [
        name
        for name in UPDATABLE
        if name in given
        and not _same_stored(name, given[name], getattr(stored, name))
        and any(_same_stored(name, given[name], earlier) for earlier in change.earlier(name))
    ]


def _difference(stored: Settings, given: Arguments, apart_from: Collection[str]) -> str | None:
    """Say what would make the stored trials mean something else under the `given` settings."""
    if given.get("all_scenarios", stored.all_scenarios) != stored.all_scenarios:
        return f"it has all_scenarios={stored.all_scenarios}, which cannot change"
    had = aims = [f"{aim.direction} {aim.output!r}" for aim in stored.criteria.values()]
    if "objectives" in given:
        aims = [f"{aim.direction} {aim.output!r}" for aim in given["objectives"]]
    elif "direction" in given:
        if not stored.objectives and given["direction"] != stored.direction:
            return f"its direction is {stored.direction!r}, not {given['direction']!r}"
        aims = [f"{given['direction']} 'value'"]
    if "objectives" not in apart_from and sorted(had) != sorted(aims):
        return f"its objectives are to {', '.join(had)}, not {', '.join(aims)}"
    for name in () if "space" in apart_from else stored.space | given["space"]:
        if (old := stored.space.get(name)) != (new := given["space"].get(name)):
            return f"in its space, {name!r} is {old or 'absent'}, not {new or 'absent'}"
    if "environment" not in given or "environment" in apart_from:
        return None
    difference = environment_difference(stored.environment, given["environment"])
    return difference and f"its environment differs: {difference}"


def _adopted(change: Change, given: Settings) -> Settings:
    kept = change.settings or change.before.settings
    change.settings = replace(given, identity=kept.identity, space=kept.space, retired=kept.retired)
    return change.settings


def _with_stored_functions(given: Settings, stored: Settings) -> Settings:
    """A function that `given` leaves out, and still needs, is not taken for an output."""
    left_out = {
        step.name: stored.formulas[step.name]
        for name, formula in stored.bound.items()
        if isinstance(formula.rule, Absent) and name in given.all_outputs
        for step in formula.steps
        if step.name not in given.formulas
    }
    if not left_out:
        return given
    return replace(
        given,
        formulas={**given.formulas, **left_out},
        noise_sd={name: sd for name, sd in given.noise_sd.items() if name not in left_out},
    )


def _same_stored(name: str, first: Any, second: Any) -> bool:
    """A file cannot tell one function of the design from another, or from none."""
    if name == "formulas":
        first, second = (
            {n: how for n, f in formulas.items() if (how := definition_to_json(f)) is not None}
            for formulas in (first, second)
        )
    return same_setting(name, first, second)


def check_target_gap(settings: Settings) -> None:
    for part, has_several in {
        "objective": len(settings.criteria) > 1,
        "context": settings.context,
    }.items():
        if has_several:
            raise ValueError(
                f"target_gap is the gap in one {part}, and this study has several {part}s; leave "
                "it out, and set budget or timeout."
            )


def warn_of_thin_tails(settings: Settings) -> None:
    population = settings.population
    if not (population.is_drawn or "seeds" in population.kinds or settings.has_repeats):
        for risk in settings.risks:
            warn_of_thin_tail(risk, settings.conditions.environment)


def warn_of_slips(settings: Settings) -> None:
    for doubt in likely_slips(settings):
        warn_user(doubt)


def warn_of_missing_formulas(settings: Settings) -> None:
    if missing := [name for name in settings.modelled if name in settings.formulas]:
        warnings.warn(
            f"The study's formulas for {missing} are not stored, so it models the values that they "
            "gave, and a trial may break a limit on them. To use them, open it in Python with "
            "formulas=.",
            stacklevel=3,
        )


def check_can_ask(settings: Settings) -> None:
    """Refuse to ask without a Python function that is needed to score the new results."""
    for name in settings.modelled:
        if name in settings.formulas and name not in settings.of_design:
            raise ValueError(
                f"The formula for {name!r} needs a Python function, which is not stored, so new "
                "results cannot be scored. Open the study in Python with formulas=, or write the "
                "formula as text."
            )


def checked_fidelity(settings: Settings, level: Any) -> str | None:
    if level is not None and not settings.fidelities:
        raise ValueError(f"The study has no fidelities; leave out {keyword('fidelity')}.")
    return None if level is None else one_of("fidelity", level, list(settings.fidelities))


def check_added_limits(history: History, limits: Iterable[Limit]) -> None:
    settings = history.settings
    for limit in limits:
        if limit.name in settings.space:
            raise ValueError(
                f"A limit is on an output, and {limit.name!r} is a design variable; to narrow its "
                f"range, {call('update')} the study."
            )
        names = list(dict.fromkeys([*settings.criteria, *output_names(settings, history.records)]))
        if limit.name not in names:
            raise ValueError(
                f"The study has no results for {limit.name!r}; a limit may name one of {names}."
            )


def runnable_design(settings: Settings, design: Any) -> dict[str, Any]:
    space = settings.space
    if not space.is_listed(design := space.checked(design)):
        raise ValueError(f"The table of designs has no row {design!r}; validate one that it has.")
    codes = torch.tensor(space.encode(design), dtype=torch.float64, device="cpu")
    for rule in rules_of(space, settings.constraints):
        if not rule.holds(codes):
            raise ValueError(
                f"{rule.constraint!r} rules out the design {design!r}; validate another, or "
                f"{call('update')} the constraints."
            )
    return design


def checked_batch_size(name: str, value: int) -> int:
    if whole_number(name, value, minimum=1) > _MOST_PER_ASK:
        raise ValueError(f"{name} is {value:,}; ask for at most {_MOST_PER_ASK:,} at a time.")
    return int(value)
