"""From the text of a CSV-like file to rows of cells."""

from riskbo._tables.delimited.solver_output import holds_several_numbers
from riskbo._tables.delimited.splitting import SEPARATORS, split_rows

__all__ = ["SEPARATORS", "holds_several_numbers", "split_rows"]
