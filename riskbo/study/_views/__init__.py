"""A study restated as a plainer one, so that models and strategies need no special cases."""

from riskbo.study._views.whole_runs import RunView

__all__ = ["RunView"]
