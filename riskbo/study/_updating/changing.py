"""New settings, and every trial restated in their terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from riskbo.environment import layout_of, rows_difference
from riskbo.study._settings import Settings, same_setting
from riskbo.study._storage import Carrier, Change, Record
from riskbo.study._updating.filling import Filling
from riskbo.study.space import Choice, CodedSpace


def update(change: Change, given: Mapping[str, Any], fill: Any) -> Settings:
    """Put the `given` settings in `change`, with every trial restated in their terms."""
    old, records = change.before.settings, change.before.records
    differing = tuple(n for n, v in given.items() if not same_setting(n, v, getattr(old, n)))
    kept = {name for name in given if name in differing or name == "output_ranges"}
    new = old.updated({name: given[name] for name in kept}) if differing else old
    _check_scenarios(old, new, records)
    filling = Filling(fill, new, change.before)
    change.settings, change.replaced, change.doubts = new, differing, list(filling.doubts())
    restated: Sequence[Record] = records
    if {"space", "environment"}.intersection(differing) or filling.corrects:
        _check_outputs(new, records)
        carrier = Carrier(new, filling.values)
        restated = [carrier.carried(filling.emptied(record)) for record in records]
        change.fits, change.filled = {}, filling.filled
    if restated is not records or "formulas" in given or new.all_scenarios:
        restated = [_rescored(record, old, new) for record in restated]
    change.records = [r for r, was in zip(restated, records, strict=True) if not _same(r, was)]
    return new


def _rescored(record: Record, old: Settings, new: Settings) -> Record:
    """Where a formula takes the name of an output, the measured value is an earlier version."""
    scored = record.with_formulas(new)
    measured = [
        name for name in record.measured if name in new.computed and name not in old.formulas
    ]
    lost = [name for name in measured if name not in scored.outcomes]
    if record.status == "done" and (lost or not scored.outcomes):
        name = (lost or list(record.outcomes))[0]
        raise ValueError(
            f"Trial {record.id} has a result for {name!r}, and the formula of that name gives it "
            f"none: it reads the outputs {list(new.bound[name].outputs)}. add() those by trial id "
            "first, or give the formula another name. Nothing was changed."
        )
    return scored.replacing(record) if measured else scored


def with_retired_options(settings: Settings, records: Sequence[Record]) -> Settings:
    """For reading what users say of `records`, which may hold options that are no longer asked."""
    widened = {}
    for name, variable in settings.space.items():
        if isinstance(variable, Choice):
            used = (r.design[name] for r in records if r.status != "dropped" and name in r.design)
            if len(options := dict.fromkeys([*variable.values, *used])) > len(variable.values):
                widened[name] = replace(
                    variable, values=[*options], descriptors=None, ordered=False
                )
    if not widened:
        return settings
    space = CodedSpace(settings.space | widened)
    return replace(settings, space=space, constraints=tuple(settings.limits))


def _same(first: Record, second: Record) -> bool:
    # By their text too, since 1 == 1.0 and dicts are equal in any order.
    return first is second or (
        first.versions == second.versions and repr(first.design) == repr(second.design)
    )


def _check_scenarios(old: Settings, new: Settings, records: Sequence[Record]) -> None:
    has_runs = old.all_scenarios and any(r.series or r.status == "pending" for r in records)
    if has_runs and (difference := rows_difference(old.environment, new.environment)):
        raise ValueError(
            "With all_scenarios=True each run has a value for each scenario, so only their weights "
            f"can change, but {difference}. Make a new study for other scenarios."
        )


def _check_outputs(settings: Settings, records: Sequence[Record]) -> None:
    outputs = {name for record in records if record.ended for name in record.outcomes}
    for name in (*settings.space, *layout_of(settings.environment).columns):
        if name in outputs:
            raise ValueError(f"The name {name!r} is that of an output in the results; rename it.")
