"""Changing a study's settings, by `update` or by reopening its file, with no trial lost."""

from riskbo.study._updating.changing import update, with_retired_options
from riskbo.study._updating.notes import consequences
from riskbo.study._updating.reopening import check_functions, redefined, reopen

__all__ = [
    "check_functions",
    "consequences",
    "redefined",
    "reopen",
    "update",
    "with_retired_options",
]
