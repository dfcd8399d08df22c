"""A study's trials and settings, in memory or in a SQLite file."""

from riskbo.study._storage.file import StorageError, StudyFile, is_alive, owning
from riskbo.study._storage.ledger import Change, Ledger
from riskbo.study._storage.records import (
    MOST_LISTED,
    History,
    Record,
    Related,
    cells_key,
    ids_in_words,
    unrolled,
    with_formulas,
)
from riskbo.study._storage.restating import restated, restated_trial, usable_related

__all__ = [
    "MOST_LISTED",
    "Change",
    "History",
    "Ledger",
    "Record",
    "Related",
    "StorageError",
    "StudyFile",
    "cells_key",
    "ids_in_words",
    "is_alive",
    "owning",
    "restated",
    "restated_trial",
    "unrolled",
    "usable_related",
    "with_formulas",
]
