"""Variables, risks and constraints as JSON. Study files hold this form: it may only grow."""

import dataclasses
from typing import Any

from riskbo.environment import Quantiles
from riskbo.risk import RiskMeasure, risk_from_json, risk_to_json
from riskbo.study.constraints import Forbid, Limit, LinearConstraint
from riskbo.study.measure import Objective
from riskbo.study.space import Choice, Column, Integer, Real

_STORED_KINDS = (Real, Integer, Choice, Limit, LinearConstraint, Forbid, Objective)


def kind_to_json(setting: Any) -> dict[str, Any]:
    if isinstance(setting, RiskMeasure):
        return risk_to_json(setting)
    if isinstance(setting, str):
        return {"kind": "Rule", "text": setting}
    if type(setting) not in _STORED_KINDS:  # it would come back as its base class
        raise TypeError(
            f"{setting!r} cannot be stored, since its class is not riskbo's own; use one that is, "
            "or leave storage out."
        )
    values = {field.name: getattr(setting, field.name) for field in dataclasses.fields(setting)}
    if isinstance(setting, Real):
        offsets = values.pop("_offsets")
        values["tolerance"] = offsets.to_json() if isinstance(offsets, Quantiles) else offsets
    if column := values.get("_column"):
        values["_column"] = {"table": column.table, "cells": column.cells}
    if values.get("risk") is not None:
        values["risk"] = kind_to_json(values["risk"])
    return {"kind": type(setting).__name__, **values}


def kind_from_json(stored: dict[str, Any]) -> Any:
    values, kinds = dict(stored), {kind.__name__: kind for kind in _STORED_KINDS}
    if values["kind"] == "Rule":
        return values["text"]
    if values["kind"] not in kinds:
        return risk_from_json(stored)
    if column := values.get("_column"):
        values["_column"] = Column(column["table"], tuple(column["cells"]))
    if isinstance(values.get("tolerance"), list | dict):
        values["tolerance"] = Quantiles.from_json(values["tolerance"])
    if values.get("risk") is not None:
        values["risk"] = kind_from_json(values["risk"])
    return kinds[values.pop("kind")](**values)
