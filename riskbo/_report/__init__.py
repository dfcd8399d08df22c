"""A study in plain words, and as one HTML file for someone who will never run riskbo."""

from riskbo._report.answer import answer_of, awaited, lines_of, no_answer
from riskbo._report.context import context_table
from riskbo._report.measurement import measurement_of
from riskbo._report.page import answer_html, write_report
from riskbo._report.setup import setup_of
from riskbo._report.trade_off import trade_off_of
from riskbo._report.trials import tally

__all__ = [
    "answer_html",
    "answer_of",
    "awaited",
    "context_table",
    "lines_of",
    "measurement_of",
    "no_answer",
    "setup_of",
    "tally",
    "trade_off_of",
    "write_report",
]
