"""The trials as a table, and the columns of designs and scenarios that other tables share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskbo._report.table import Column, Table, column_of
from riskbo._words import counted
from riskbo.environment import Environment, layout_of
from riskbo.study import Choice, Study, history_of, scenario_label, setting, spoken

_MOST_TRIALS = 5000
_MOST_SCENARIO_COLUMNS = 6
_MATTERS = 0.01  # a feature's share


@dataclass(frozen=True)
class Trials:
    table: Table
    errors: list[str | None]
    total: int


def tally(study: Study) -> str:
    statuses = Counter(record.status for record in history_of(study).records)
    others = [f"{statuses[name]:,} {name}" for name in ("failed", "pending") if statuses[name]]
    if related := sum(map(len, history_of(study).related)):
        others.append(counted(related, "related result"))
    return ", ".join([counted(statuses["done"], "result"), *others])


def trials_of(study: Study, shares: Sequence[Mapping[str, float]]) -> Trials:
    """`shares` has the features' shares in the first objective, if there is an answer."""
    history = history_of(study)
    records = [record for record in history.records if record.status != "dropped"]
    if history.settings.all_scenarios:  # the single values of a fresh validation are no risks
        records = [record for record in records if record.source != "fresh"]
    shown = records[-_MOST_TRIALS:]
    measured = [record.measured for record in shown]
    outputs = dict.fromkeys([*history.settings.outputs, *(n for one in measured for n in one)])
    statuses = [
        "validation" if r.status == "done" and r.source in ("validate", "fresh") else r.status
        for r in shown
    ]
    group = "Over all scenarios" if history.settings.all_scenarios else "Outcome"
    table = Table(
        Column("Trial", [str(record.id) for record in shown], "label"),
        Column("Status", statuses, "status"),
        *(column_of(spoken(n), [one.get(n) for one in measured], group) for n in outputs),
        *design_columns(study, [record.design for record in shown]),
        *(
            []
            if history.settings.all_scenarios
            else scenario_columns(study.environment, [record.scenario for record in shown], *shares)
        ),
    )
    return Trials(table, [record.error for record in shown], len(records))


def design_columns(study: Study, designs: Sequence[Mapping[str, Any]]) -> list[Column]:
    return [
        Column(
            name,
            [setting(variable, design[name]) if name in design else "" for design in designs],
            "text" if isinstance(variable, Choice) else "figure",
            "Design",
        )
        for name, variable in study.space.items()
    ]


def scenario_columns(
    environment: Environment,
    scenarios: Sequence[Mapping[str, Any]],
    shares: Mapping[str, float] | None = None,
) -> list[Column]:
    """All the columns of a narrow environment; of a wide one, the label and those that matter."""
    layout, label = layout_of(environment), scenario_label(environment)
    names = [name for name in layout.columns if name != layout.weight_column] or [*layout.columns]
    if len(names) > _MOST_SCENARIO_COLUMNS:
        mattering = [name for name, share in (shares or {}).items() if share >= _MATTERS]
        names = [*filter(None, [label]), *(mattering or layout.features or names)]
    return [
        column_of(name, [scenario.get(name) for scenario in scenarios], "Scenario")
        for name in list(dict.fromkeys(names))[:_MOST_SCENARIO_COLUMNS]
    ]
