"""A study's trials and settings, in memory or in a SQLite file."""

from riskbo.study._storage.carrier import Carrier, restated_trial
from riskbo.study._storage.file import StorageError, StudyFile
from riskbo.study._storage.history import History
from riskbo.study._storage.ledger import Change, Ledger
from riskbo.study._storage.owners import is_alive, owning
from riskbo.study._storage.record import (
    MOST_LISTED,
    Record,
    cells_key,
    ids_in_words,
    listed,
    unrolled,
)
from riskbo.study._storage.related import Related, restated, with_table
from riskbo.study._storage.series import Score, scores_of

__all__ = [
    "MOST_LISTED",
    "Carrier",
    "Change",
    "History",
    "Ledger",
    "Record",
    "Related",
    "Score",
    "StorageError",
    "StudyFile",
    "cells_key",
    "ids_in_words",
    "is_alive",
    "listed",
    "owning",
    "restated",
    "restated_trial",
    "scores_of",
    "unrolled",
    "with_table",
]
