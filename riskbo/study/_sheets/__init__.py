"""Importing tables of results, and exporting plans."""

from riskbo.study._sheets.exporting import write_plan
from riskbo.study._sheets.importing import Sheet, warn_of_undone
from riskbo.study._sheets.kept import KeptTrial, kept_records
from riskbo.study._sheets.related import related_results
from riskbo.study._sheets.runs import sheet_for
from riskbo.study._sheets.scenarios import ScenarioFinder

__all__ = [
    "KeptTrial",
    "ScenarioFinder",
    "Sheet",
    "kept_records",
    "related_results",
    "sheet_for",
    "warn_of_undone",
    "write_plan",
]
