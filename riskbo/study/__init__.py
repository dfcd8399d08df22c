"""Named spaces, ask and tell, strategies, running and storage. Users import from `riskbo`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskbo.study._exports import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """The names load when first used, and `Command` apart, since a worker's needs no torch."""
    if name.startswith("_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "command" if name == "Command" else "_exports"
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)
