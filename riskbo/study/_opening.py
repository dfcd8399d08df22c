"""From `Study`'s arguments to its settings: for a new study, a stored one, or a description."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from riskbo._tables import warn_user
from riskbo._words import call
from riskbo.environment import environment_difference
from riskbo.study._formulas import Absent, definition_to_json
from riskbo.study._settings import UPDATABLE, Settings, same_setting, settings_to_json
from riskbo.study._storage import Change, Ledger, StorageError, StudyFile
from riskbo.study._strategies import checked_options
from riskbo.study._updating import update
from riskbo.study.constraints import Limit
from riskbo.study.measure import Objective

_AIMS = frozenset(["direction", "objectives"])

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
            if undone or changes.keys() & {"formulas", "environment"}:  # all processes must know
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
    """Those given to `Study.load` must be the ones that the file was written with."""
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
