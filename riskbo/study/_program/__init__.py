"""The parts of a `Command`: what a program is given, running it, and reading its result."""

from riskbo.study._program.invocation import Invocation
from riskbo.study._program.process import started
from riskbo.study._program.reading import end_of, reader_for

__all__ = ["Invocation", "end_of", "reader_for", "started"]
