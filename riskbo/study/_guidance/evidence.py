"""What the trials show without a model: how they vary, where they fail, and what was validated."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from riskbo.environment import Draws, groups_of, layout_of
from riskbo.risk import is_mean
from riskbo.study._settings import Settings
from riskbo.study._storage import History, Record
from riskbo.study.measure import Measure
from riskbo.study.results import Validation
from riskbo.study.space import Real

_FEW_RESULTS = 8, 2  # that many, and that many more for each design variable
_BAD_LUCK = 0.1  # the chance of blaming any scenario that is not at fault
_RANGE_OF_A_YIELD = 0.2  # results of 0 and 1 would make a gain of ten points seem small
VALIDATING = "validate", "fresh"  # the sources of such trials
_TOO_FEW, _ENOUGH = 2, 3  # trials for each scenario that nothing describes
_FEW_SCENARIOS = 10  # the first trials see most of so few


def modelled(history: History, status: str = "done") -> list[Record]:
    """The trials that the answer rests on: not those at a retired option, for one."""
    return [r for r in history.records if r.status == status and history.settings.can_model(r)]


def awaited(history: History) -> list[str]:
    """The outputs that have no results yet. While there are any, there is no answer."""
    known = {name for record in modelled(history) for name in record.outcomes}
    return [name for name in history.settings.modelled if name not in known]


def results_needed(history: History) -> int:
    """With fewer, an interval says more about the prior than about the problem."""
    settings = history.settings
    possible: float = int(settings.conditions.environment.weights.count_nonzero())
    possible = 1 if settings.all_scenarios else possible
    possible *= math.inf if takes_fresh_draws(settings) else settings.space.count()
    return int(min(_FEW_RESULTS[0] + _FEW_RESULTS[1] * len(settings.space), possible))


def takes_fresh_draws(settings: Settings) -> bool:
    """Whether there is no end to the conditions that a design can be run in."""
    population = settings.population
    return population.is_drawn or "seeds" in population.kinds or settings.has_repeats


def is_too_early(history: History) -> bool:
    return len(modelled(history)) < results_needed(history)


def specs_of(settings: Settings, output: str) -> dict[str, list[str]]:
    """For a formula that is true or false, each spec's text and the outputs that it names."""
    if (formula := settings.bound.get(output)) is None or not formula.is_truth:
        return {}
    measured = {*settings.outputs, *settings.formulas}
    return {
        text: [name for name in spec.reads if name in measured]
        for text, spec in formula.specs.items()
    }


def is_yield(settings: Settings, measure: Measure) -> bool:
    """Whether it is the share of conditions in which some specs hold."""
    is_truth = bool(specs_of(settings, measure.output))
    return is_truth and is_mean(measure.risk) and measure.output not in settings.of_design


def usual_range(history: History, objective: Measure) -> float:
    """How far the results spread. A difference is small or large by this.

    It is taken from their better half, which a penalty does not stretch. Later trials crowd round
    the best design, so the first ones count alone if they spread further.
    """
    if specs_of(history.settings, name := objective.output):
        return _RANGE_OF_A_YIELD
    values = [objective.sign * r.outcomes[name] for r in modelled(history) if name in r.outcomes]
    if not values:
        return 0.0
    first = values[: 2 * results_needed(history)]
    half = max(np.ptp(np.quantile(some, [0.5, 0.9])) for some in (first, values))
    return float(2 * half or np.ptp(values))


def never_varies(history: History, name: str) -> bool:
    """Whether the results for this objective are all one value, which gives a model no slope."""
    objective = history.settings.criteria[name]
    return objective.output not in history.settings.computed and not usual_range(history, objective)


def unscored(records: Iterable[Record]) -> list[Record]:
    """The failed trials that no value stands in for, so that estimates leave them out."""
    return [record for record in records if record.status == "failed" and not record.imputed]


def failing_rows(history: History) -> dict[int, list[Record]]:
    """The scenarios in which every trial has failed, too often for bad luck; the most tried first.

    Bad luck is a failure at the rate of the other scenarios, in any one that was tried twice.
    """
    environment = history.settings.environment
    if history.settings.all_scenarios or not layout_of(environment).columns:
        return {}
    trials = defaultdict(list)
    for record in (ended := [*modelled(history), *modelled(history, "failed")]):
        if record.row is not None and environment.weights[record.row]:
            trials[record.row].append(record)
    repeated = {row: runs for row, runs in trials.items() if len(runs) > 1}
    suspects = [row for row, runs in repeated.items() if all(r.status == "failed" for r in runs)]
    others = [record for record in ended if record.row not in suspects]
    rate = (sum(record.status == "failed" for record in others) + 0.5) / (len(others) + 1)
    return {
        row: repeated[row]
        for row in sorted(suspects, key=lambda row: -len(repeated[row]))
        if len(repeated) * rate ** len(repeated[row]) < _BAD_LUCK
    }


def partners_of(settings: Settings, moving: Collection[str]) -> set[str]:
    """Under an equality one variable cannot move alone, so these continuous ones follow it."""
    tied = [set(c.coefficients) for c in settings.linear_constraints if c.lower == c.upper]
    reached = set(moving)
    for _ in tied:  # one equality may lead to another
        reached = reached.union(*(names for names in tied if names & reached))
    return {name for name in reached - set(moving) if isinstance(settings.space[name], Real)}


def contexts_of(settings: Settings, most: int) -> tuple[list[dict[str, Any]], int]:
    """The environment's contexts, or an even spread of `most` of them; and how many there are."""
    cells, names = layout_of(settings.environment).cells, settings.context
    groups = groups_of(settings.environment, names)
    places = np.unique(np.linspace(0, len(groups) - 1, most).round().astype(int))
    return [{n: cells[n][groups[place][0]] for n in names} for place in places], len(groups)


def validated_designs(history: History) -> list[dict[str, Any]]:
    """Those that `validate` has been called on, the latest first."""
    runs = (r for r in reversed(history.records) if r.source in VALIDATING and r.ended)
    return list({tuple(run.nominal.items()): run.nominal for run in runs}.values())


def is_fresh(history: History, check: Validation) -> bool:
    """Whether it was run in other scenarios than the study's own."""
    return history.record(int(check.trials["trial"].iloc[0])).source == "fresh"


def weights_of(history: History, check: Validation) -> np.ndarray | None:
    """The probability that each of a validation's runs stands for, if they were aimed."""
    drawn = np.array([history.record(int(n)).weight for n in check.trials["trial"]], dtype=float)
    return None if np.isnan(drawn).any() else Draws(drawn, drawn, drawn).probabilities


def warn_of_small_budget(settings: Settings, budget: int) -> None:
    """Only a trial in it can show that a scenario without features belongs to the tail."""
    environment = settings.environment
    count = int(environment.weights.count_nonzero())
    if settings.all_scenarios or layout_of(environment).features or count <= _FEW_SCENARIOS:
        return
    if 0 < budget < _TOO_FEW * count and not is_mean(settings.objective.risk):
        warnings.warn(
            f"No column describes the {count:,} scenarios, so only trials can find the bad ones, "
            f"and a budget of {budget:,} may miss them. About {_ENOUGH * count:,} trials would do; "
            "or use fewer scenarios, or add columns that say how they differ.",
            stacklevel=3,
        )
