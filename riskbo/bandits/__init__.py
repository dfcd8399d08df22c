"""Best-arm identification and tree search, on torch alone."""

from riskbo.bandits._arms import *  # noqa: F403
from riskbo.bandits._trees import *  # noqa: F403
