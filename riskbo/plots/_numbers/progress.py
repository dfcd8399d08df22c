"""What a study would have recommended as its results came in."""

from dataclasses import dataclass

import numpy as np

from riskbo._checks import whole_number
from riskbo.plots._numbers.output import Band, recommended
from riskbo.study._ledger import History
from riskbo.study.study import Study

_FIRST_RESULTS = 5  # with fewer, the interval says more about the prior than about the problem


@dataclass(frozen=True)
class Progress:
    """Trials are counted from 1 in the order of their ids, without pending and dropped ones."""

    trials: np.ndarray
    risk: Band
    feasible: np.ndarray
    failures: np.ndarray


def progress_of(study: Study, *, points: int, level: float = 0.95) -> Progress:
    points = whole_number("points", points, minimum=2)
    history = study._ledger.read()
    ended = [record for record in history.records if record.ended]
    done = [count for count, record in enumerate(ended, 1) if record.status == "done"]
    first = done[:_FIRST_RESULTS][-1] if done else len(ended)
    counts = np.unique(np.linspace(first, len(ended), points).round().astype(int))
    # The last point starts from the stored fit, so that it is what `recommend` says now.
    earlier = [History(history.records[: ended[count - 1].id + 1]) for count in counts[:-1]]
    verdicts = []
    for state in [*earlier, history]:
        with study._answers(level, history=state) as answers:
            verdicts.append(answers.assess(recommended(study, answers)))
    return Progress(
        trials=counts,
        risk=Band.stacked([Band(verdict.value, *verdict.interval) for verdict in verdicts]),
        feasible=np.array([verdict.feasible for verdict in verdicts]),
        failures=np.flatnonzero([record.status == "failed" for record in ended]) + 1,
    )
