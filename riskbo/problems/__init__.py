"""Benchmark problems with known optima."""

from riskbo.problems._robust import *  # noqa: F403
from riskbo.problems._search import *  # noqa: F403
