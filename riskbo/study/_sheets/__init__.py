"""Results on their way into a study, and its trials as tables and plans."""

from riskbo.study._sheets.exchange import add_table, export_plan, tell_result
from riskbo.study._sheets.scenarios import KeptTrial, ScenarioFinder, kept_records
from riskbo.study._sheets.sheet import output_names, trials_frame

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
