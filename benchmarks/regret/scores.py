"""The numbers behind the report, apart from how they are shown."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.regret.records import Record
from benchmarks.regret.suite import PROBLEMS


class Results:
    """Records, looked up by problem and method."""

    def __init__(self, records: Iterable[Record]) -> None:
        self.records = sorted(records, key=lambda record: record.seed)

    def of(self, problem: str, method: str) -> list[Record]:
        return [r for r in self.records if (r.problem, r.method) == (problem, method)]

    def problems(self, *methods: str) -> list[str]:
        """The problems on which any of these methods has run."""
        return [name for name in PROBLEMS if any(self.of(name, method) for method in methods)]


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds, and its standard error (NaN for one seed)."""

    mean: float
    error: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        count = len(values)
        error = np.std(values, ddof=1) / math.sqrt(count) if count > 1 else math.nan
        return cls(float(np.mean(values)), float(error))

    def __str__(self) -> str:
        return f"{self.mean:.3g}" + ("" if math.isnan(self.error) else f" ± {self.error:.2g}")


@dataclass(frozen=True)
class Ratio:
    """A ratio of simulator runs. If `is_bound`, the true one is higher."""

    value: float
    is_bound: bool

    def __str__(self) -> str:
        return f"{'over ' if self.is_bound else ''}{self.value:.1f}×"


def final_regrets(records: Sequence[Record]) -> list[float]:
    return [record.regret[-1] for record in records]


def mean_curve(records: Sequence[Record]) -> np.ndarray:
    return np.mean([record.regret for record in records], axis=0)


def paired_difference(
    ours: Sequence[Record], theirs: Sequence[Record], *, their_batch: int = 1
) -> Estimate | None:
    """Our regret less theirs on the seeds that both ran, after the most rounds that both had.

    A round is one of our trials, or `their_batch` of theirs. None if nothing pairs up.
    """
    differences = []
    by_seed = {record.seed: record for record in theirs}
    for one in ours:
        if other := by_seed.get(one.seed):
            shared = [runs for runs in one.runs if runs * their_batch in other.runs]
            differences += [
                one.regret[one.runs.index(runs)]
                - other.regret[other.runs.index(runs * their_batch)]
                for runs in shared[-1:]
            ]
    return Estimate.of(differences) if differences else None


def runs_ratio(ours: Sequence[Record], theirs: Sequence[Record]) -> Ratio:
    """The runs after which their mean regret first reaches our final one, over our runs."""
    matched = np.flatnonzero(mean_curve(theirs) <= mean_curve(ours)[-1])
    runs = theirs[0].runs[matched[0] if len(matched) else -1]
    return Ratio(runs / ours[0].runs[-1], is_bound=not len(matched))


def median_ratio(ratios: Sequence[Ratio]) -> Ratio:
    """It is a bound only if raising the bounds among `ratios` could raise it."""
    least = float(np.median([ratio.value for ratio in ratios]))
    most = np.median([math.inf if ratio.is_bound else ratio.value for ratio in ratios])
    return Ratio(least, is_bound=bool(most > least))


def coverage(records: Sequence[Record], checkpoint: int) -> float:
    return float(np.mean([record.covered[checkpoint] for record in records]))


def typical_regret(guesses: Sequence[Record]) -> float:
    """The median regret of a random design; NaN if none has been scored."""
    regrets = [regret for record in guesses for regret in record.regret]
    return float(np.median(regrets)) if regrets else math.nan


def relative_width(records: Sequence[Record], guesses: Sequence[Record]) -> float:
    """The median width of the final interval, over a random design's median regret."""
    return float(np.median([record.width[-1] for record in records])) / typical_regret(guesses)
