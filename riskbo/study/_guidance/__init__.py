"""What to make of the models' answers: which design to keep, what to do next, and what matters."""

from riskbo.study._guidance.choice import advised_design, recommendation
from riskbo.study._guidance.evidence import failing_rows, is_too_early, modelled, never_varies
from riskbo.study._guidance.phrases import (
    design_in_words,
    gap_in_words,
    miss_in_words,
    scenario_label,
    scenarios_in_words,
    setting,
    sides_judged,
    spoken,
)
from riskbo.study._guidance.sobol import feature_shares, importance, variable_shares
from riskbo.study._guidance.untried import warn_of_small_budget
from riskbo.study._guidance.validations import validated_designs, validations_of

__all__ = [
    "advised_design",
    "design_in_words",
    "failing_rows",
    "feature_shares",
    "gap_in_words",
    "importance",
    "is_too_early",
    "miss_in_words",
    "modelled",
    "never_varies",
    "recommendation",
    "scenario_label",
    "scenarios_in_words",
    "setting",
    "sides_judged",
    "spoken",
    "validated_designs",
    "validations_of",
    "variable_shares",
    "warn_of_small_budget",
]
