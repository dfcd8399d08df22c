"""Checks of what `Study`'s methods are given, and warnings about its settings."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import torch

from riskbo._checks import instance_of, whole_number
from riskbo._runtime import resolve_seed
from riskbo._words import call
from riskbo.environment import Environment, no_scenarios
from riskbo.risk import CVaR, checked_risk
from riskbo.study._formulas import checked_formulas
from riskbo.study._ranges import checked_ranges
from riskbo.study._rules import rules_of
from riskbo.study._settings import Settings, warn_of_thin_tail
from riskbo.study._sheets import output_names
from riskbo.study._storage import History
from riskbo.study._strategies import checked_options
from riskbo.study.constraints import Limit, checked_constraints
from riskbo.study.measure import checked_objectives
from riskbo.study.space import CodedSpace

DEFAULT_RISK = CVaR(tail=0.1)
_MOST_PER_ASK = 10_000
_CHECKS: Mapping[str, Callable[[Any], Any]] = {
    "space": CodedSpace,
    "environment": partial(instance_of, "environment", kind=Environment),
    "constraints": checked_constraints,
    "risk": checked_risk,
    "objectives": checked_objectives,
    "formulas": checked_formulas,
    "output_ranges": checked_ranges,
}


def checked_changes(**given: Any) -> dict[str, Any]:
    """The arguments of `update` that are not None."""
    return {name: _CHECKS[name](value) for name, value in given.items() if value is not None}


def new_settings(
    space: Any,
    environment: Any = None,
    *,
    risk: Any = DEFAULT_RISK,
    direction: Any = None,
    seed: Any = None,
    strategy: Any = "auto",
    strategy_options: Any = None,
    noise_sd: Any = None,
    all_scenarios: Any = False,
    context: Any = None,
    **updatable: Any,
) -> Settings:
    """From `Study`'s arguments."""
    if (direction is None) == (updatable.get("objectives") is None):
        raise TypeError(
            "Give a study either direction='maximize' or 'minimize', or objectives=[...], each "
            "with a direction of its own; not both."
        )
    return Settings(
        space=CodedSpace(space),
        environment=no_scenarios() if environment is None else environment,
        risk=risk,
        direction=direction or "",
        seed=resolve_seed(seed),
        strategy=strategy,
        strategy_options=checked_options(strategy, strategy_options),
        noise_sd=noise_sd,
        all_scenarios=all_scenarios,
        context=_checked_context(context),
        **{"constraints": (), **checked_changes(**updatable)},
    )


def _checked_context(names: Any) -> tuple[str, ...]:
    if names is None:
        return ()
    is_list = isinstance(names, Iterable) and not isinstance(names, str | Mapping)
    listed: list[Any] = list(names) if is_list else [None]
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"context must list names of columns, as ['moisture'], not {names!r}.")
    return tuple(dict.fromkeys(listed))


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
    for risk in settings.risks:
        warn_of_thin_tail(risk, settings.conditions.environment)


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


def check_one_scenario(settings: Settings, **given: Any) -> None:
    """Of the arguments that choose among the scenarios."""
    for name, value in given.items():
        if settings.all_scenarios and value is not None:
            raise ValueError(
                f"With all_scenarios=True a trial is run in every scenario; leave out {name}=."
            )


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
