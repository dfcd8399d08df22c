"""Taking a whole new set of settings: from a script that reopens a file, or a description."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from riskbo.study._formulas import Absent, definition_to_json
from riskbo.study._settings import UPDATABLE, Settings, same_setting
from riskbo.study._storage import Change, Ledger, StorageError
from riskbo.study._updating.changing import update
from riskbo.study.objective import Objective


def reopen(ledger: Ledger, given: Settings, *, keep_seed: bool) -> str | None:
    """Go on from the file under `given`. Returns a warning if that undoes an update."""
    path = ledger.open(given)
    with ledger.change() as change:
        stored = change.before.settings
        given = _with_stored_functions(given, stored)
        differing = {
            name: getattr(given, name)
            for name in UPDATABLE
            if not _same_stored(name, getattr(given, name), getattr(stored, name))
        }
        undone = {
            name: value
            for name, value in differing.items()
            if any(_same_stored(name, value, earlier) for earlier in change.earlier(name))
        }
        if difference := given.difference(stored, apart_from=undone):
            raise StorageError(
                f"{path} holds another study: {difference}. Open it with Study.load, and call "
                "update() to change its space, environment or objectives; or use a new file."
            )
        if undone or "formulas" in differing:  # every process must score results alike
            try:
                update(
                    change,
                    differing | {n: getattr(given, n) for n in ("formulas", "context")},
                    None,
                )
            except ValueError as error:
                if not undone:
                    raise
                raise StorageError(
                    f"{path} has been updated since it had these settings, and cannot go back to "
                    f"them; open it with Study.load. ({error})"
                ) from error
        else:
            records = change.before.records
            change.records = [new for r in records if (new := r.with_formulas(given)) != r]
        _adopted(change, given, keep_seed)
    if not undone:
        return None
    return (
        f"These settings undo an update of the {' and '.join(undone)} in {path.name}. No trial "
        "is lost: call update() again, and open the file with Study.load to keep its settings."
    )


def redefined(change: Change, given: Settings, fill: Any, *, keep_seed: bool) -> Settings:
    """Update every setting to those `given`. Python functions, which they cannot hold, stay."""
    stored = change.before.settings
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
    return _adopted(change, given, keep_seed)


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


def _adopted(change: Change, given: Settings, keep_seed: bool) -> Settings:
    stored = change.before.settings
    kept = change.settings or stored
    change.settings = replace(
        given,
        identity=stored.identity,
        space=kept.space,
        retired=kept.retired,
        seed=stored.seed if keep_seed else given.seed,
    )
    return change.settings


def _with_stored_functions(given: Settings, stored: Settings) -> Settings:
    """A function that `given` leaves out, and still needs, is not taken for an output."""
    left_out = {
        step.name: stored.formulas[step.name]
        for name, formula in stored.bound.items()
        if isinstance(formula.rule, Absent) and name in given.all_outputs
        for step in (*formula.before, formula)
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
