"""A study restated as a plainer one, so that models and strategies need no special cases."""

from riskbo.study._views.context import ContextView, context_doubts, context_view, contexts_in_turn
from riskbo.study._views.whole_runs import RunView

__all__ = ["ContextView", "RunView", "context_doubts", "context_view", "contexts_in_turn"]
