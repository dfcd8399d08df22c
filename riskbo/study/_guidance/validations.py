"""The validations that a study's trials hold, measured anew under its present settings."""

from collections.abc import Mapping
from typing import Any

from riskbo.environment import built
from riskbo.study._running import measured
from riskbo.study._storage import History, Record, unrolled
from riskbo.study.results import Validation

VALIDATING = "validate", "fresh"  # the sources of such trials


def validated_designs(history: History) -> list[dict[str, Any]]:
    """Those that `validate` has been called on, the latest first."""
    runs = (r for r in reversed(history.records) if r.source in VALIDATING and r.ended)
    return list({tuple(run.nominal.items()): run.nominal for run in runs}.values())


def validations_of(history: History, design: Mapping[str, Any], level: float) -> list[Validation]:
    """That in the study's own scenarios, then that in fresh ones; each only if it is whole.

    Any trials count for the first, since a design in a laboratory is validated by hand.
    """
    settings, found = history.settings, []
    runs = [r for r in history.records if r.nominal == design and _still_counts(history, r)]
    runs, own = unrolled(settings, runs), settings.conditions
    latest = {_key(r.row, r.design): r for r in runs if r.ended and r.source != "fresh"}
    weights = own.environment.weights.cpu()
    if len(places := weights.nonzero().flatten().tolist()) <= len(latest):
        keys = [_key(own.rows[place], built(design, own.offsets_in(place))) for place in places]
        if all(key in latest for key in keys):
            found.append(
                measured(
                    settings, [latest[k] for k in keys], weights[places], None, history.records
                )
            )
    fresh = [run for run in runs if run.source == "fresh"]
    if fresh and all(run.ended for run in fresh):
        found.append(measured(settings, fresh, None, level, history.records))
    return found


def _still_counts(history: History, run: Record) -> bool:
    """A result from before a limit was set may lack its output."""
    if run.status == "done":
        return all(name in run.outcomes for name in history.settings.outputs)
    return run.status != "dropped"


def _key(row: int | None, design: Mapping[str, Any]) -> tuple[Any, ...]:
    return row, frozenset(design.items())
