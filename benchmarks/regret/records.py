"""Finished runs, one JSON line each, so that a benchmark can stop and resume."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from benchmarks.common import CACHE
from benchmarks.regret.suite import METHODS

Key = tuple[str, str, int]


@dataclass(frozen=True)
class Record:
    """One run. The lists have an item for each answer that the method gave.

    Attributes:
        runs: The simulator runs spent.
        regret: The true regret of the design recommended.
        seconds: The CPU time of the whole run, simulator and scoring included.
        covered: Whether the 95% interval held the true risk; empty without intervals.
        width: The interval's width.
    """

    problem: str
    method: str
    seed: int
    runs: list[int]
    regret: list[float]
    seconds: float
    covered: list[bool] = field(default_factory=list)
    width: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Store:
    """Two folders with a file for each method.

    Attributes:
        peers: The peers' runs, which take long and outlive any change to riskbo.
        own: riskbo's runs under one tag.
    """

    peers: Path
    own: Path

    @classmethod
    def tagged(cls, tag: str) -> "Store":
        return cls(Path(__file__).parent / "results", CACHE / "regret" / tag)

    def load(self) -> dict[Key, Record]:
        paths = [path for path in map(self._path, METHODS) if path.exists()]
        lines = [line for path in paths for line in path.read_text("utf-8").splitlines()]
        records = [Record(**json.loads(line)) for line in lines]
        return {(record.problem, record.method, record.seed): record for record in records}

    def add(self, record: Record) -> None:
        path = self._path(record.method)
        path.parent.mkdir(parents=True, exist_ok=True)
        filled = {name: value for name, value in asdict(record).items() if value != []}
        with path.open("a", encoding="utf-8") as file:  # one write: processes can share a file
            file.write(json.dumps(filled, separators=(",", ":")) + "\n")

    def _path(self, method: str) -> Path:
        return (self.peers if METHODS[method].is_peer else self.own) / f"{method}.jsonl"
