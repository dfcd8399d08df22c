"""Changing a study's settings, by `update` or by reopening its file, with no trial lost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from riskbo.environment import layout_of
from riskbo.study._settings import UPDATABLE, Settings, same_setting
from riskbo.study._storage import Carrier, Change, Ledger, Record, StorageError
from riskbo.study.space import Choice, Space

_MOST_LISTED = 10


def update(change: Change, given: Mapping[str, Any], fill: Any) -> Settings:
    """Put the `given` settings in `change`, with every trial restated in their terms."""
    old = change.before.settings
    given = {n: v for n, v in given.items() if not same_setting(n, v, getattr(old, n))}
    new = old.updated(given)
    fill = _checked_fill(fill, new)
    if not given:
        return old
    change.settings, change.replaced = new, tuple(given)
    if given.keys() & {"space", "environment"}:
        records = change.before.records
        _check_outputs(new, records)
        carrier = Carrier(new, fill)
        change.records = [moved for r in records if not _same(moved := carrier.carried(r), r)]
        change.fits = {}
    if "formulas" in given:
        restated = {record.id: record for record in change.records}
        for record in change.before.plus(change.records, None).records:
            if record.status == "done" and not new.known.keys() <= record.outcomes.keys():
                outcomes = record.with_formulas(new).outcomes | record.outcomes
                restated[record.id] = replace(record, outcomes=outcomes)
        change.records = sorted(restated.values(), key=lambda record: record.id)
    return new


def reopen(ledger: Ledger, given: Settings, *, keep_seed: bool) -> str | None:
    """Go on from the file under `given`. Returns a warning if that undoes an update."""
    path = ledger.open(given)
    with ledger.change() as change:
        stored = change.before.settings
        differing = {
            name: value
            for name in UPDATABLE
            if not same_setting(name, value := getattr(given, name), getattr(stored, name))
        }
        undone = {
            name: value
            for name, value in differing.items()
            if any(same_setting(name, value, earlier) for earlier in change.earlier(name))
        }
        if difference := given.difference(stored, apart_from=undone):
            raise StorageError(
                f"{path} holds another study: {difference}. Open it with Study.load, and call "
                "update() to change its space, environment or objectives; or use a new file."
            )
        try:
            formulas = {"formulas": given.formulas} if "objectives" in differing else {}
            kept = update(change, differing | formulas, None) if undone else stored
        except ValueError as error:
            raise StorageError(
                f"{path} has been updated since it had these settings, and cannot go back to "
                f"them; open it with Study.load. ({error})"
            ) from error
        seed = stored.seed if keep_seed else given.seed
        left_out = dict.fromkeys(name for name in stored.formulas if name in given.outputs)
        change.settings = replace(
            given,
            identity=stored.identity,
            space=kept.space,
            retired=kept.retired,
            seed=seed,
            formulas={**given.formulas, **left_out},
            noise_sd={name: sd for name, sd in given.noise_sd.items() if name not in left_out},
        )
    if not undone:
        return None
    return (
        f"These settings undo an update of the {' and '.join(undone)} in {path.name}. No trial "
        "is lost: call update() again, and open the file with Study.load to keep its settings."
    )


def consequences(change: Change, allowed: Callable[[Sequence[Record]], list[bool]]) -> list[str]:
    """What the user may not have foreseen. `allowed` says which designs could still be asked."""
    before, after = change.before, change.before.plus(change.records, None)
    old, new, notes = before.settings, change.settings or before.settings, []
    ended = [r for r in after.records if r.ended and old.can_model(before.records[r.id])]
    for name in old.space:
        if name not in new.space and len({r.retired[name] for r in ended}) > 1:
            notes.append(
                f"The results differ in the retired {name!r}, so the model takes its effect for "
                "noise. If it matters, keep it in the space with one value, as in Real(5, 5)."
            )
    for name, variable in new.space.items():
        if isinstance(variable, Choice) and (
            lost := [r for r in ended if r.design[name] not in variable.values]
        ):
            options = list(dict.fromkeys(r.design[name] for r in lost))[:_MOST_LISTED]
            notes.append(
                f"{name!r} no longer has the options {options}, so the model leaves out the trials "
                f"{listed(lost)}. If an option was only renamed, give it its old name again."
            )
    if unplaced := [r for r in ended if not new.can_place(r)]:
        notes.append(
            f"The scenarios of the trials {listed(unplaced)} lack a feature of the new "
            "environment, so the model leaves them out; add() the missing cells by trial id."
        )
    pending = [record for record in after.pending if record.source == "ask"]
    if pending and {"space", "constraints", "formulas"}.intersection(change.replaced):
        barred = [r for r, fits in zip(pending, allowed(pending), strict=True) if not fits]
        if barred:
            notes.append(
                f"The pending trials {listed(barred)} are outside the new space or constraints; "
                "drop() those that must not be run."
            )
    return notes


def with_retired_options(settings: Settings, records: Sequence[Record]) -> Settings:
    """For reading what users say of `records`, which may hold options that are no longer asked."""
    widened = {}
    for name, variable in settings.space.items():
        if isinstance(variable, Choice):
            used = (record.design[name] for record in records if record.status != "dropped")
            if len(options := dict.fromkeys([*variable.values, *used])) > len(variable.values):
                widened[name] = Choice(list(options))
    return replace(settings, space=Space(settings.space | widened)) if widened else settings


def listed(records: Sequence[Record]) -> str:
    ids, more = [record.id for record in records], len(records) - _MOST_LISTED
    return f"{ids[:_MOST_LISTED]} and {more:,} more" if more > 0 else str(ids)


def _same(first: Record, second: Record) -> bool:
    # By their text too, since 1 == 1.0 and dicts are equal in any order.
    return first.versions == second.versions and repr(first.design) == repr(second.design)


def _checked_fill(fill: Any, settings: Settings) -> dict[str, Any]:
    if fill is None:
        return {}
    if not isinstance(fill, Mapping):
        raise TypeError(f"fill must be a dict, such as {{'pressure': 1.0}}, not {fill!r}.")
    space, columns = settings.space, layout_of(settings.environment).columns
    for name in fill:
        if name not in space and name not in columns:
            raise ValueError(
                f"fill names {name!r}, which is neither a design variable nor a column of the "
                f"environment; use {[*space, *columns]!r}."
            )
    return {
        name: space.checked_value(name, value, f"fill[{name!r}]") if name in space else value
        for name, value in fill.items()
    }


def _check_outputs(settings: Settings, records: Sequence[Record]) -> None:
    outputs = {name for record in records if record.ended for name in record.outcomes}
    for name in (*settings.space, *layout_of(settings.environment).columns):
        if name in outputs:
            raise ValueError(f"The name {name!r} is that of an output in the results; rename it.")
