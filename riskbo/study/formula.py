"""Moved to `_formulas.py`."""

from riskbo.study._formulas import Formula

__all__ = ["Formula"]
