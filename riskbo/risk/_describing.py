"""A risk measure as a label, as words in a sentence, and as JSON."""

from dataclasses import asdict
from typing import Any

from riskbo._words import percent
from riskbo.risk._measures import (
    CVaR,
    Mean,
    RiskMeasure,
    VaR,
    WorstCase,
    blended,
    is_mean,
    parts_of,
)

_STORED = {kind.__name__: kind for kind in (CVaR, VaR, WorstCase, Mean)}


def risk_name(risk: RiskMeasure) -> str:
    """A label, such as "CVaR 10%" or "worst case"."""
    if isinstance(risk, CVaR | VaR):
        return f"{'CVaR' if isinstance(risk, CVaR) else 'VaR'} {percent(risk.tail)}"
    if isinstance(risk, WorstCase | Mean):
        return "mean" if isinstance(risk, Mean) else "worst case"
    return " + ".join(f"{weight:.3g} × {risk_name(part)}" for weight, part in parts_of(risk))


def risk_in_words(risk: RiskMeasure, output: str, *, high_is_bad: bool) -> str:
    """What `risk` says of an output, such as "the average cost in the worst 10% of conditions"."""
    if isinstance(risk, CVaR | Mean) and is_mean(risk):
        return f"the average {output} over all conditions"
    if isinstance(risk, CVaR):
        return f"the average {output} in the worst {percent(risk.tail)} of conditions"
    if isinstance(risk, VaR):
        kept = "not exceeded" if high_is_bad else "reached"
        return f"the {output} {kept} in {percent(1 - risk.tail)} of conditions"
    if isinstance(risk, WorstCase):
        return f"the {'highest' if high_is_bad else 'lowest'} {output} in any condition"
    *others, last = (
        f"{risk_in_words(part, output, high_is_bad=high_is_bad)} (weight {weight:.3g})"
        for weight, part in parts_of(risk)
    )
    return f"a blend of {', '.join(others)} and {last}"


def risk_to_json(risk: RiskMeasure) -> dict[str, Any]:
    """Study files hold this form, so it must stay readable."""
    if len(parts := parts_of(risk)) > 1:
        return {"kind": "Blend", "parts": [{"weight": w, **risk_to_json(one)} for w, one in parts]}
    if type(risk) not in _STORED.values():  # it would come back as its base class
        raise TypeError(
            f"{risk!r} cannot be stored, since its class is not riskbo's own; use one that is, "
            "or leave storage out."
        )
    return {"kind": type(risk).__name__, **asdict(risk)}  # type: ignore[call-overload]


def risk_from_json(stored: dict[str, Any]) -> RiskMeasure:
    """A later release's kind is a KeyError, and a later argument a TypeError."""
    arguments = dict(stored)
    if (kind := arguments.pop("kind")) == "Blend":
        return _blend_from_json(**arguments)
    return _STORED[kind](**arguments)


def _blend_from_json(parts: list[dict[str, Any]]) -> RiskMeasure:
    return blended((part.pop("weight"), risk_from_json(part)) for part in map(dict, parts))
