"""The one reader and writer of tables, behind `Environment.from_table`, `add` and `export`."""

from riskbo._tables.cells import (
    as_text,
    composed,
    fold,
    is_number,
    loose_spelling,
    plain,
    trim,
)
from riskbo._tables.files import offer_encoding, read_table, replace_file, write_table
from riskbo._tables.options import ReadOptions, as_list, warn_user
from riskbo._tables.table import Table
from riskbo._tables.text import holds_several_numbers
from riskbo._tables.values import as_float

__all__ = [
    "ReadOptions",
    "Table",
    "as_float",
    "as_list",
    "as_text",
    "composed",
    "fold",
    "holds_several_numbers",
    "is_number",
    "loose_spelling",
    "offer_encoding",
    "plain",
    "read_table",
    "replace_file",
    "trim",
    "warn_user",
    "write_table",
]
