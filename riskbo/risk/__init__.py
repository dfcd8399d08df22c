"""Risk measures: one score for the outcomes of all scenarios. Low outcomes are the bad ones."""

from riskbo.risk._describing import (
    risk_from_json as risk_from_json,
    risk_in_words as risk_in_words,
    risk_name as risk_name,
    risk_to_json as risk_to_json,
)
from riskbo.risk._measures import (
    CVaR,
    Mean,
    RiskMeasure,
    VaR,
    WorstCase,
    checked_risk as checked_risk,
    has_worst_case as has_worst_case,
    is_mean as is_mean,
    is_quantile as is_quantile,
    mass_tolerance as mass_tolerance,
    most_in_tail as most_in_tail,
    parts_of as parts_of,
    probabilities as probabilities,
    tail_mass as tail_mass,
    tail_of as tail_of,
    tail_shares as tail_shares,
    weighted_risks as weighted_risks,
)

__all__ = ["CVaR", "Mean", "RiskMeasure", "VaR", "WorstCase"]
