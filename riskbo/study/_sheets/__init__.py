"""Importing tables of results, and exporting plans."""

from riskbo.study._frames import output_names, trials_frame
from riskbo.study._sheets.adding import add_table, export_plan
from riskbo.study._sheets.exporting import write_plan
from riskbo.study._sheets.importing import Sheet, warn_of_undone
from riskbo.study._sheets.kept import KeptTrial, kept_records
from riskbo.study._sheets.related import related_results
from riskbo.study._sheets.runs import sheet_for
from riskbo.study._sheets.scenarios import ScenarioFinder
from riskbo.study._sheets.telling import tell_result

__all__ = [
    "KeptTrial",
    "ScenarioFinder",
    "Sheet",
    "add_table",
    "export_plan",
    "kept_records",
    "output_names",
    "related_results",
    "sheet_for",
    "tell_result",
    "trials_frame",
    "warn_of_undone",
    "write_plan",
]
