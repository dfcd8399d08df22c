"""Users' formulas as text: read without being run as Python, and evaluated on tensors."""

from riskbo._expressions.evaluating import Coded, Expression, Soften, Value, check_typed, decimal
from riskbo._expressions.parsing import Node, slip_in

__all__ = ["Coded", "Expression", "Node", "Soften", "Value", "check_typed", "decimal", "slip_in"]
