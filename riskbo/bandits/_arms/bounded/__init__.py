"""Arms of any distribution within known limits, ranked by their mean, CVaR or VaR."""

from riskbo.bandits._arms.bounded.search import STRATEGIES as BOUNDED_STRATEGIES, BoundedSampler

__all__ = ["BOUNDED_STRATEGIES", "BoundedSampler"]
