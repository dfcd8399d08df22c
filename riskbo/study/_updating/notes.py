"""What a user may not have foreseen of an update."""

from collections.abc import Callable, Sequence

from riskbo.study._settings import Settings
from riskbo.study._storage import MOST_LISTED, Change, Record, listed
from riskbo.study.space import Choice


def consequences(change: Change, allowed: Callable[[Sequence[Record]], list[bool]]) -> list[str]:
    """`allowed` says which designs could still be asked."""
    before, after = change.before, change.before.plus(change.records, None)
    old, new, notes = before.settings, change.settings or before.settings, list(change.doubts)
    if not change.replaced:
        return notes
    ended = [r for r in after.records if r.ended and old.can_model(before.records[r.id])]
    for name in old.space:
        cells = {r.retired[name] for r in ended if name in r.retired and new.can_model(r)}
        if name not in new.space and len(cells) > 1:
            notes.append(
                f"The results differ in the retired {name!r}, so the model takes its effect for "
                "noise. If it matters, keep it in the space with one value, as in Real(5, 5)."
            )
        elif len(cells) > 1 and old.space[name].when != new.space[name].when:
            notes.append(
                f"Some results differ in {name!r} where it no longer applies, so the model takes "
                "any effect that it had there for noise."
            )
    for name, variable in new.space.items():
        if isinstance(variable, Choice) and (
            lost := [r for r in ended if name in r.design and r.design[name] not in variable.values]
        ):
            options = list(dict.fromkeys(r.design[name] for r in lost))[:MOST_LISTED]
            notes.append(
                f"{name!r} no longer has the options {options}, so the model leaves out the trials "
                f"{listed(lost)}. If an option was only renamed, give it its old name again."
            )
    if unplaced := [r for r in ended if not new.can_place(r)]:
        notes.append(
            f"The scenarios of the trials {listed(unplaced)} lack a feature of the new "
            "environment, so the model leaves them out; add() the missing cells by trial id."
        )
    if stranded := _stranded(old, new, after.records):
        notes.append(stranded)
    pending = [record for record in after.pending if record.source == "ask"]
    if pending and {"space", "constraints", "formulas"}.intersection(change.replaced):
        barred = [r for r, fits in zip(pending, allowed(pending), strict=True) if not fits]
        if barred:
            notes.append(
                f"The pending trials {listed(barred)} are outside the new space or constraints; "
                "drop() those that must not be run."
            )
    return notes


def _stranded(old: Settings, new: Settings, records: Sequence[Record]) -> str | None:
    """Of an objective whose output no result has, if the output that they do have went unused."""
    results = [record for record in records if record.status == "done"]
    had = {name for record in results for name in record.outcomes}
    missing = [c for c in new.criteria.values() if c.output not in {*had, *new.formulas}]
    unused = [name for name in old.outputs if name in had and name not in new.outputs]
    if not missing or not unused:
        return None
    objective = missing[0]
    return (
        f"No result has {objective.output!r}, so the model leaves out the trials "
        f"{listed(results)}. If it is their {unused[0]!r} under a new name, update again with "
        f"output={unused[0]!r} in the objective {objective.name!r}; if not, add() it by trial id."
    )
