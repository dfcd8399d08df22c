"""Results on their way into a study, and its trials as tables and plans."""

from riskbo.study._sheets.adding import add_table, tell_result
from riskbo.study._sheets.plans import export_plan, trials_frame
from riskbo.study._sheets.reading import output_names
from riskbo.study._sheets.scenarios import KeptTrial, ScenarioFinder, kept_records

__all__ = [
    "KeptTrial",
    "ScenarioFinder",
    "add_table",
    "export_plan",
    "kept_records",
    "output_names",
    "tell_result",
    "trials_frame",
]
