"""Outputs that are known from the design."""

import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

from riskbo.study._outcomes import is_name, one_number

Formula = Callable[[dict[str, Any]], float]


class FormulaError(ValueError):
    pass


def checked_formulas(formulas: Any) -> dict[str, Formula]:
    if formulas is None:
        return {}
    if not isinstance(formulas, Mapping) or not all(
        is_name(name) and callable(formula) for name, formula in formulas.items()
    ):
        raise TypeError(
            "formulas must map names to functions of the design, such as "
            f"{{'cost': lambda design: 3 * design['width']}}, not {formulas!r}."
        )
    return dict(formulas)


def evaluate(name: str, formula: Formula, design: Mapping[str, Any]) -> float:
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
