"""What runs on a worker. It loads nothing heavy, and sends back only numbers and text."""

import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from riskbo.study._outcomes import Reply, read_result

Simulator = Callable[[dict[str, Any], dict[str, Any]], Any]

_MOST_CHARACTERS = 4000


@dataclass(frozen=True)
class Job:
    """The user's function, with what is needed to read its result."""

    simulate: Simulator | bytes
    needed: Collection[str]
    taken: Collection[str]

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools use plain pickle, which refuses lambdas and a notebook's functions.
        packed = self.simulate if isinstance(self.simulate, bytes) else _pack(self.simulate)
        return Job, (packed, self.needed, self.taken)

    def run(self, design: dict[str, Any], scenario: dict[str, Any]) -> Reply:
        simulate = self.simulate
        if isinstance(simulate, bytes):
            simulate = cloudpickle.loads(simulate)
        try:
            return read_result(simulate(dict(design), dict(scenario)), self.needed, self.taken)
        except Exception as error:  # noqa: BLE001  (the trial keeps its text)
            return _failure(error)


def evaluate(token: str, job: Job, design: dict[str, Any], scenario: dict[str, Any]) -> Reply:
    """`token` is new for each call: Dask would run equal calls once, and repeat their noise."""
    try:
        return job.run(design, scenario)
    except SystemExit as error:  # it would take the worker with it
        return _failure(error)


def _pack(simulate: Simulator) -> bytes:
    try:
        return cloudpickle.dumps(simulate)
    except Exception as error:
        raise TypeError(
            f"simulate cannot be sent to another process ({error}); open files, locks and "
            "connections inside it, or use a ThreadPoolExecutor."
        ) from error


def _failure(error: BaseException) -> Reply:
    text = "".join(traceback.format_exception_only(error)).strip()
    reply = Reply(error=text[:_MOST_CHARACTERS])
    return replace(reply, traceback="".join(traceback.format_exception(error)))
