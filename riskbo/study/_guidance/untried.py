"""Scenarios that have not been tried: how many trials they need, and which could still matter."""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from riskbo._words import figure
from riskbo.environment import layout_of
from riskbo.risk import is_mean
from riskbo.study._guidance.evidence import is_too_early, usual_range
from riskbo.study._guidance.phrases import scenarios_in_words, spoken
from riskbo.study._settings import Settings

if TYPE_CHECKING:
    from riskbo.study._inference import Answers

_TOO_FEW, _ENOUGH = 2, 3  # trials for each scenario that nothing describes
_FEW_SCENARIOS = 10  # the first trials see most of so few
_MATTERS = 0.25  # of the results' usual range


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


def doubts_of_untried(answers: "Answers", design: Mapping[str, Any]) -> Iterator[str]:
    history, objective = answers.history, answers.settings.criteria[answers.name]
    if is_too_early(history):
        return
    rows, loss = answers.untried(design)
    if rows and loss > _MATTERS * usual_range(history, objective) > 0:
        yield (
            "No design like this one has been run in "
            f"{scenarios_in_words(answers.settings.environment, rows)}, which could make its "
            f"{spoken(objective.name)} worse by {figure(loss, digits=2)}. Run it there, or "
            "validate it."
        )
