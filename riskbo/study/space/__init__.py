"""The variables of a design, when each applies, and their coding as numbers for the model."""

from riskbo.study.space.coded import CodedSpace, Space, may_be_blank
from riskbo.study.space.variables import (
    Choice,
    Column,
    Integer,
    Real,
    Variable,
    checked_combination,
    codes_of,
    column_of,
    decode,
    encode,
    is_continuous,
    offsets_at,
    offsets_of,
    tolerances_of,
    usual_value,
)

__all__ = [
    "Choice",
    "CodedSpace",
    "Column",
    "Integer",
    "Real",
    "Space",
    "Variable",
    "checked_combination",
    "codes_of",
    "column_of",
    "decode",
    "encode",
    "is_continuous",
    "may_be_blank",
    "offsets_at",
    "offsets_of",
    "tolerances_of",
    "usual_value",
]
