"""The scenarios that the world may choose, and their probabilities."""

from riskbo.environment._environment import Environment
from riskbo.environment._json import decode_cell as decode_cell
from riskbo.environment._json import encode_cell as encode_cell

__all__ = ["Environment"]
