"""Users' formulas as text: read without being run as Python, and evaluated on tensors."""

from riskbo._expressions.evaluating import Coded, Soften, Value
from riskbo._expressions.expression import Expression

__all__ = ["Coded", "Expression", "Soften", "Value"]
