"""Validating in fresh scenarios: whether they are a fair test, and which are still to be run."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from riskbo._checks import instance_of
from riskbo._words import keyword
from riskbo.environment import Environment, environment_difference, label_key, layout_of
from riskbo.study._population import runs_needed
from riskbo.study._running.resuming import suits
from riskbo.study._storage import History, Record
from riskbo.study._tolerances import Offsets, random_offsets
from riskbo.study.space import CodedSpace, tolerances_of


def fresh_scenarios(history: History, environment: Any, level: float) -> list[dict[str, Any]]:
    """`environment`'s rows, if they can speak for a population that the study has not seen."""
    settings, fresh = history.settings, instance_of("environment", environment, Environment)
    names = _telling_columns(settings.environment)
    if names and sorted(found := _telling_columns(fresh)) != sorted(names):
        raise ValueError(
            f"The fresh environment has the columns {found}, and the study's has {names}; give it "
            "the same ones."
        )
    if (fresh.weights != fresh.weights[0]).any():
        raise ValueError(
            "The fresh environment has unequal weights, so it is not a random sample; draw its "
            "rows at random in proportion to their weights, and leave the weights out."
        )
    risk = max(settings.risks, key=lambda risk: runs_needed(risk, level))
    if len(fresh) < (needed := runs_needed(risk, level)):
        raise ValueError(
            f"{len(fresh):,} fresh scenarios are too few for an interval of {risk!r} at "
            f"{keyword('level', level)}; give at least {needed:,}."
        )
    scenarios = [fresh.scenario(row) for row in range(len(fresh))]
    if names:
        _check_unseen(history, fresh, [_key(scenario, names) for scenario in scenarios])
    columns = layout_of(settings.environment).columns
    return [{name: scenario.get(name) for name in columns} for scenario in scenarios]


def fresh_offsets(space: CodedSpace, fresh: Environment) -> list[Offsets]:
    """Drawn at random, but fixed by the scenarios: a validation that resumes gets the same."""
    if not tolerances_of(space):
        return [{}] * len(fresh)
    texts = (f"{row} {sorted(fresh.scenario(row).items())}".encode() for row in range(len(fresh)))
    return [random_offsets(space, int.from_bytes(hashlib.sha256(t).digest())) for t in texts]


def earlier_runs(history: History, runs: Sequence[Record]) -> list[Record | None]:
    """For each of `runs`, the stored one that has paid for it or begun it, if there is one."""
    settings, design = history.settings, runs[0].nominal
    names = _telling_columns(settings.environment)

    def key_of(record: Record) -> Hashable:
        offsets = [f"{record.design[n] - nominal:.6g}" for n, nominal in record.drawn.items()]
        return _key(record.scenario, names), *offsets

    keys = list(map(key_of, runs))
    ours: dict[Hashable, list[Record]] = defaultdict(list)
    others: set[Hashable] = set()
    for record in reversed(history.records):
        if record.source != "fresh" or record.status == "dropped":
            continue
        if record.nominal != design:
            others.add(key_of(record))
        elif suits(record, settings):
            ours[key_of(record)].append(record)
    if not others.isdisjoint(keys):
        warnings.warn(
            "Another design has been validated on these scenarios. Picking between the two uses "
            "this test up: validate the one that you pick on new ones.",
            stacklevel=5,
        )
    return [ours[key].pop() if ours[key] else None for key in keys]


def _check_unseen(history: History, fresh: Environment, keys: list[Hashable]) -> None:
    own = history.settings.environment
    names, cells = _telling_columns(own), layout_of(own).cells
    seen = set(map(label_key, zip(*(cells[name] for name in names), strict=True)))
    seen |= {
        _key(record.scenario, names)
        for record in history.records
        if record.row is None and record.ended and record.source != "fresh"
    }
    if not (shared := [row for row, key in enumerate(keys) if key in seen]):
        return
    said = (
        f"The study has seen {len(shared):,} of the fresh scenarios, such as "
        f"{fresh.scenario(shared[0])}"
    )
    # A sample that repeats itself comes from few values, and must meet the study's by chance.
    if len(set(keys)) == len(keys) or environment_difference(own, fresh) is None:
        raise ValueError(
            f"{said}, and a design chosen on them would pass too easily; draw them with another "
            "seed, or hold out other rows."
        )
    warnings.warn(f"{said}. The test is fair only if they were drawn anew.", stacklevel=5)


def _telling_columns(environment: Environment) -> list[str]:
    layout = layout_of(environment)
    return [name for name in layout.columns if name != layout.weight_column] or list(layout.columns)


def _key(scenario: Mapping[str, Any], names: Sequence[str]) -> Hashable:
    return label_key([scenario[name] for name in names])
