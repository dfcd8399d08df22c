"""Numbers and risk measures as a reader would say them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from riskbo.risk import CVaR, Mean, RiskMeasure, VaR
from riskbo.study import Real, Study, Variable, history_of


def figure(value: float, spread: float = math.inf, digits: int = 4) -> str:
    """With `digits` significant digits, and more if `spread` would otherwise have fewer."""
    if value and math.isfinite(value) and 0 < spread < abs(value):
        digits += math.floor(math.log10(abs(value))) - math.floor(math.log10(spread))
    digits = min(digits, 15)
    if not 1e-4 <= abs(value) < 1e10:
        return f"{value:z.{digits}g}"
    return _grouped(np.format_float_positional(value, digits, fractional=False, trim="-"))


def _grouped(number: str) -> str:
    """From a million on, since a lone comma could be taken for a decimal mark."""
    return re.sub(r"(?<![\d.])\d{7,}", lambda whole: f"{int(whole[0]):,}", number)


def exact(value: float) -> str:
    return figure(value, digits=15)


def estimate(value: float, interval: tuple[float, float]) -> tuple[str, str]:
    """A value and its interval, to no more digits than the interval's width warrants."""
    low, high = interval
    # A lopsided interval gets a digit more, or its near end would round to the value.
    near = min(value - low, high - value)
    width = max(min(high - low, 4 * near), (high - low) / 10, 1e-9 * abs(value))
    if 1e-5 <= width < 1e10:
        decimals = 1 - math.floor(math.log10(width))
        shape = f"z.{max(decimals, 0)}f"
        texts = [_grouped(format(round(v, decimals), shape)) for v in (value, low, high)]
    else:
        texts = [figure(v, width, 2) for v in (value, low, high)]
    return texts[0], f"{texts[1]} to {texts[2]}"


def percent(share: float) -> str:
    return f"{figure(100 * share, digits=3)}%"


def cell(value: Any, spread: float = math.inf) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else figure(value, spread, 5)
    return "" if value is None else str(value)


def setting(variable: Variable, value: Any) -> str:
    """A design variable's value: exact if it is an option or a step."""
    if not isinstance(variable, Real):
        return str(value)
    return exact(value) if variable.step else figure(value, variable.high - variable.low)


def listed(items: Iterable[str], last: str = "and") -> str:
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
