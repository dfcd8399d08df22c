"""Moved."""

from riskbo._cli.shared import Toml as Toml
