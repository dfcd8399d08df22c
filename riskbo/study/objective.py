"""Moved to `measure.py`."""

from riskbo.study.measure import Measure as Criterion, Objective

__all__ = ["Criterion", "Objective"]
