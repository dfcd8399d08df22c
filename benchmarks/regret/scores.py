"""The numbers behind the report, apart from how they are shown."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.regret.catalogue import BUDGETS, GOOD_GUESS, PROBLEMS
from benchmarks.regret.records import RESULTS, Record
from benchmarks.regret.suite import METHODS

QUARTER, FULL = 0, -1  # the places of riskbo's two answers within the budget


class Results:
    """Records, looked up by problem and method."""

    def __init__(self, records: Iterable[Record]) -> None:
        self.records = sorted(records, key=lambda record: record.seed)

    def of(self, problem: str, method: str) -> list[Record]:
        """riskbo's runs are cut at the budget."""
        found = [r for r in self.records if (r.problem, r.method) == (problem, method)]
        return found if METHODS[method].is_peer else [r.until(BUDGETS[problem]) for r in found]

    def continued(self, problem: str) -> list[Record]:
        """The runs of "auto" that went on past the budget, whole."""
        found = [r for r in self.records if (r.problem, r.method) == (problem, "auto")]
        return [record for record in found if record.runs[-1] > BUDGETS[problem]]

    def problems(self, *methods: str, among: Sequence[str] = PROBLEMS) -> list[str]:
        """The problems on which any of these methods has run."""
        return [name for name in among if any(self.of(name, method) for method in methods)]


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

    def less(self, independent: "Estimate") -> "Estimate":
        return Estimate(self.mean - independent.mean, math.hypot(self.error, independent.error))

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


def final_scores(records: Sequence[Record]) -> np.ndarray:
    """Each run's regret over that of a good guess."""
    return np.array([record.regret[-1] / GOOD_GUESS[record.problem] for record in records])


def suite_score(by_problem: Sequence[Sequence[Record]]) -> float:
    """The geometric mean of the problems' mean scores, clipped so that none of them decides it."""
    means = [final_scores(records).mean() for records in by_problem]
    return float(np.exp(np.log(np.clip(means, 0.01, 10)).mean()))


def scored_width(records: Sequence[Record]) -> float:
    """The median width of the final interval, over the regret of a good guess."""
    return float(np.median([record.width[-1] / GOOD_GUESS[record.problem] for record in records]))


def released_regrets() -> dict[str, Estimate]:
    """The final regret of "auto" in riskbo's first release, on seeds 0 to 19."""
    rows = csv.DictReader((RESULTS / "release.csv").read_text("utf-8").splitlines())
    return {row["problem"]: Estimate(float(row["mean"]), float(row["error"])) for row in rows}
