"""A study in plain words, and as one HTML file for someone who will never run riskbo."""

from riskbo._report.answer import answer_of, measurement_of
from riskbo._report.page import write_report
from riskbo._report.setup import setup_of
from riskbo._report.trade_off import trade_off_of
from riskbo._report.words import tally

__all__ = ["answer_of", "measurement_of", "setup_of", "tally", "trade_off_of", "write_report"]
