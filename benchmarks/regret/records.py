"""Finished runs, one JSON line each, so that a benchmark can stop and resume."""

import json
from bisect import bisect_right
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from benchmarks.common import CACHE, machine
from benchmarks.regret.suite import METHODS

Key = tuple[str, str, int]
RESULTS = Path(__file__).parent / "results"
_MACHINES = "machines.txt"


@dataclass(frozen=True)
class Record:
    """One run. The lists have an item for each answer that the method gave.

    Attributes:
        runs: The simulator runs spent.
        regret: The true regret of the design recommended.
        seconds: The CPU time of the whole run, simulator and scoring included.
        covered: Whether the 95% interval held the true risk; empty without intervals.
        width: The interval's width.
        claimed: Whether the method said that the design meets the limits; empty without limits.
        feasible: Whether it truly does.
    """

    problem: str
    method: str
    seed: int
    runs: list[int]
    regret: list[float]
    seconds: float
    covered: list[bool] = field(default_factory=list)
    width: list[float] = field(default_factory=list)
    claimed: list[bool] = field(default_factory=list)
    feasible: list[bool] = field(default_factory=list)

    def until(self, runs: int) -> "Record":
        """Without the answers that came after this many simulator runs."""
        count = bisect_right(self.runs, runs)
        return replace(self, **{k: v[:count] for k, v in vars(self).items() if isinstance(v, list)})


@dataclass(frozen=True)
class Store:
    """Two folders with a file for each method. Of two lines for one run, the later counts.

    Attributes:
        peers: The peers' runs, which take long and outlive any change to riskbo.
        own: riskbo's runs.
    """

    peers: Path
    own: Path

    @classmethod
    def tagged(cls, tag: str | None) -> "Store":
        """With no tag, the runs that the manual shows. A tag's runs stay out of the repository."""
        return cls(RESULTS, RESULTS / "riskbo" if tag is None else CACHE / "regret" / tag)

    @property
    def machines(self) -> list[str]:
        """Where riskbo's runs were made."""
        path = self.own / _MACHINES
        return path.read_text("utf-8").splitlines() if path.exists() else []

    def load(self) -> dict[Key, Record]:
        paths = [path for path in map(self._path, METHODS) if path.exists()]
        lines = [line for path in paths for line in path.read_text("utf-8").splitlines()]
        records = [Record(**json.loads(line)) for line in lines]
        return {(record.problem, record.method, record.seed): record for record in records}

    def add(self, record: Record) -> None:
        path = self._path(record.method)
        path.parent.mkdir(parents=True, exist_ok=True)
        filled = {name: value for name, value in asdict(record).items() if value != []}
        with path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(filled, separators=(",", ":")) + "\n")
        if path.parent == self.own and machine() not in self.machines:
            (self.own / _MACHINES).write_text("\n".join([*self.machines, machine(), ""]), "utf-8")

    def _path(self, method: str) -> Path:
        return (self.peers if METHODS[method].is_peer else self.own) / f"{method}.jsonl"
