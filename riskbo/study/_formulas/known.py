"""Outputs that are known from the design."""

import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

from riskbo.study._outcomes import one_number

DesignFunction = Callable[[dict[str, Any]], float]


class FormulaError(ValueError):
    pass


def evaluate(name: str, formula: DesignFunction, design: Mapping[str, Any]) -> float:
    try:
        result = formula(dict(design))
    except Exception as error:
        raise _fault(name, f"raised {error!r}", design) from error
    value = result if type(result) is float else one_number(result)
    if value is None or not math.isfinite(value):
        raise _fault(name, f"gave {reprlib.repr(result)}", design)
    return value


def _fault(name: str, what: str, design: Mapping[str, Any]) -> FormulaError:
    return FormulaError(
        f"The formula for {name!r} {what} at the design {dict(design)!r}; it must give one finite "
        "number for every design within the bounds."
    )
