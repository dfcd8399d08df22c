"""What `tell` makes of a trial."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from riskbo.study._outcomes import Reply, read_result, read_run
from riskbo.study._settings import Settings
from riskbo.study._sheets.scenarios import ScenarioFinder
from riskbo.study._storage import Change, Record
from riskbo.study._updating import with_retired_options


def reply_to(settings: Settings, value: Any) -> Reply:
    names = settings.outputs, settings.taken_names
    if settings.all_scenarios:
        reply = read_run(value, *names, len(settings.environment))
    else:
        reply = read_result(value, *names)
    if reply.mistake is not None:
        raise reply.mistake(reply.error)
    return reply


def told(settings: Settings, before: Record, reply: Reply, design: Any, scenario: Any) -> Record:
    """The same result may be told again. Another is a correction, which is for `add`."""
    record = before
    if design is not None:
        merged = record.design | dict(design) if isinstance(design, Mapping) else design
        space = with_retired_options(settings, [record]).space
        record = replace(record, design=space.checked(merged))
    if scenario is not None:
        cells, row = ScenarioFinder(settings.environment).edited(record, scenario)
        record = replace(record, scenario=cells, row=row)
    kept = {name: value for name, value in before.measured.items() if name in settings.formulas}
    given = {name: v for name, v in reply.outcomes.items() if name not in settings.computed}
    record = record.finished(replace(reply, outcomes=kept | given))
    if before.is_whole(settings):
        record = record.with_formulas(settings)
    if record == before:
        return before
    if before.status == "done" and before.series:
        raise ValueError(
            f"Trial {record.id} already has other results; to correct them, edit its rows of "
            "to_frame() and add() those."
        )
    if before.status == "done":
        first = settings.outputs[0]
        raise ValueError(
            f"Trial {record.id} already has the {first} {before.outcomes.get(first)!r}; to "
            f"correct it, call add({{'trial': [{record.id}], {first!r}: [...]}})."
        )
    return record.with_formulas(settings)


def tell_result(change: Change, trial: int, value: Any, design: Any, scenario: Any) -> Reply:
    settings = change.before.settings
    reply = reply_to(settings, value)
    before = change.before.record(trial)
    if (record := told(settings, before, reply, design, scenario)) != before:
        change.records.append(record)
    return reply
