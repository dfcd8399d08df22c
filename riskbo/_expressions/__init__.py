"""Users' formulas as text: read without being run as Python, and evaluated on tensors."""

from riskbo._expressions.evaluating import Coded, Expression, Soften, Value, decimal
from riskbo._expressions.parsing import Node

__all__ = ["Coded", "Expression", "Node", "Soften", "Value", "decimal"]
