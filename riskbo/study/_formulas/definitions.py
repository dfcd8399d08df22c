"""What `formulas=` takes, and what a study's file keeps of each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from riskbo.study._formulas.known import DesignFunction
from riskbo.study._outcomes import is_name
from riskbo.study.formula import Formula


@dataclass(frozen=True)
class Absent:
    """A Python function that a stored study was opened without."""

    outputs: tuple[str, ...] | None = None  # those of a `Formula`; None for one of the design


Given = str | Formula | DesignFunction
Definition = Given | Absent


def checked_formulas(formulas: Any) -> dict[str, Given]:
    if formulas is None:
        return {}
    if not isinstance(formulas, Mapping) or not all(
        is_name(name) and (isinstance(formula, str | Formula) or callable(formula))
        for name, formula in formulas.items()
    ):
        raise TypeError(
            "formulas must map names to text, such as {'cost': '3 * width'}, to functions of the "
            f"design, or to riskbo.Formula, not {formulas!r}."
        )
    return dict(formulas)


def definition_to_json(definition: Definition) -> str | list[str] | None:
    """The text; the outputs of a `Formula`; or None for a function of the design."""
    if isinstance(definition, Formula | Absent) and definition.outputs is not None:
        return list(definition.outputs)
    return definition if isinstance(definition, str) else None


def definition_from_json(stored: str | list[str] | None) -> Definition:
    return stored if isinstance(stored, str) else Absent(None if stored is None else tuple(stored))
