"""Numbers and risk measures as a reader would say them."""

import math
from collections import Counter
from typing import Any

from riskbo._words import counted, exact, figure, percent
from riskbo.risk import CVaR, Mean, RiskMeasure, VaR
from riskbo.study import Real, Study, Variable, history_of


def cell(value: Any, spread: float = math.inf) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else figure(value, spread, 5)
    return "" if value is None else str(value)


def setting(variable: Variable, value: Any) -> str:
    """A design variable's value: exact if it is an option or a step."""
    if not isinstance(variable, Real):
        return str(value)
    return exact(value) if variable.step else figure(value, variable.high - variable.low)


def measure(risk: RiskMeasure, output: str, *, high_is_bad: bool) -> str:
    """What `risk` says of an output, such as "the average cost in the worst 10% of conditions"."""
    if isinstance(risk, Mean) or risk == CVaR(tail=1):
        return f"the average {output} over all conditions"
    if isinstance(risk, CVaR):
        return f"the average {output} in the worst {percent(risk.tail)} of conditions"
    if isinstance(risk, VaR):
        kept = "not exceeded" if high_is_bad else "reached"
        return f"the {output} {kept} in {percent(1 - risk.tail)} of conditions"
    return f"the {'highest' if high_is_bad else 'lowest'} {output} in any condition"


def tally(study: Study) -> str:
    statuses = Counter(record.status for record in history_of(study).records)
    others = [f"{statuses[name]:,} {name}" for name in ("failed", "pending") if statuses[name]]
    return ", ".join([counted(statuses["done"], "result"), *others])
