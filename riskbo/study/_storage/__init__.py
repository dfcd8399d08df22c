"""A study's trials and settings, in memory or in a SQLite file."""

from riskbo.study._storage.file import StudyFile
from riskbo.study._storage.ledger import History, Ledger
from riskbo.study._storage.owners import is_alive, owning
from riskbo.study._storage.record import Record

__all__ = ["History", "Ledger", "Record", "StudyFile", "is_alive", "owning"]
