"""Risk-averse Bayesian optimisation."""

from riskbo.risk import CVaR, Mean, VaR, WorstCase

__all__ = ["CVaR", "Mean", "VaR", "WorstCase"]
