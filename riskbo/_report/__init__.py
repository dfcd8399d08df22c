"""A study in plain words, and as one HTML file for someone who will never run riskbo."""

from riskbo._report.answer import Answer, answer_of
from riskbo._report.page import write_report
from riskbo._report.setup import setup_of
from riskbo._report.words import counted, tally

__all__ = ["Answer", "answer_of", "counted", "setup_of", "tally", "write_report"]
