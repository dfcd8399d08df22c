"""A study's formulas: how they are given and stored, what each reads, and their values."""

from riskbo.study._formulas.bound import BoundFormula
from riskbo.study._formulas.definitions import (
    Absent,
    Definition,
    Given,
    checked_formulas,
    definition_from_json,
    definition_to_json,
)
from riskbo.study._formulas.known import DesignFunction, FormulaError, evaluate
from riskbo.study._formulas.linking import linked
from riskbo.study._formulas.rules import DesignRule, rules_of

__all__ = [
    "Absent",
    "BoundFormula",
    "Definition",
    "DesignFunction",
    "DesignRule",
    "FormulaError",
    "Given",
    "checked_formulas",
    "definition_from_json",
    "definition_to_json",
    "evaluate",
    "linked",
    "rules_of",
]
