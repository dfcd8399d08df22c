"""The one reader and writer of tables, behind `Environment.from_table`, `add` and `export`.

Private to riskbo: users reach it through those methods and their options.
"""

from riskbo.tables.options import ReadOptions
from riskbo.tables.reading import read_table
from riskbo.tables.table import Table
from riskbo.tables.writing import write_table

__all__ = ["ReadOptions", "Table", "read_table", "write_table"]
