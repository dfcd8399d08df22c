"""Checks of what `Study`'s methods are given, and warnings about its settings."""

import warnings
from collections.abc import Iterable
from typing import Any

import torch

from riskbo._checks import one_of, whole_number
from riskbo._tables import warn_user
from riskbo._words import call, keyword
from riskbo.study._rules import rules_of
from riskbo.study._setting_checks import likely_slips
from riskbo.study._settings import Settings, warn_of_thin_tail
from riskbo.study._sheets import output_names
from riskbo.study._storage import History
from riskbo.study.constraints import Limit

_MOST_PER_ASK = 10_000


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
    """Without a function of the outputs, new results would teach nothing."""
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
