"""One trial as a study keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from riskbo.study._outcomes import Reply


@dataclass(frozen=True, kw_only=True)
class Record:
    id: int
    source: str  # "ask", "add" or "validate"
    design: dict[str, Any]
    scenario: dict[str, Any]
    row: int | None  # the scenario's place in the environment, if it has one
    status: str = "pending"  # "done", "failed", or "dropped", which keeps the id from reuse
    outcomes: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    owner: str | None = None  # the `optimize` that is to run it

    @property
    def ended(self) -> bool:
        return self.status in ("done", "failed")

    def finished(self, reply: Reply, failure_values: Mapping[str, float] | None = None) -> Self:
        if reply.error is None:
            return replace(self, status="done", outcomes=reply.outcomes, error=None)
        outcomes = {**(failure_values or {}), **reply.outcomes}
        # A simulator's message may hold lone surrogates, which no file can store.
        error = reply.error.encode("utf-8", "backslashreplace").decode()
        return replace(self, status="failed", outcomes=outcomes, error=error)
