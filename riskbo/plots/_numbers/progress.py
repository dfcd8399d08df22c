"""What a study would have recommended as its results came in."""

from dataclasses import dataclass

import numpy as np

from riskbo._checks import whole_number
from riskbo.plots._numbers.output import Band
from riskbo.study import Assessment, Study, advised_design, answers_of, history_of

_FIRST_RESULTS = 5  # with fewer, the interval says more about the prior than about the problem


@dataclass(frozen=True)
class Progress:
    """Trials count from 1 in the order of their ids, without pending, dropped and fresh ones."""

    trials: np.ndarray
    risk: Band
    feasible: np.ndarray
    failures: np.ndarray


def progress_of(
    study: Study, *, points: int, level: float = 0.95, now: Assessment | None = None
) -> Progress:
    """`now` is the present recommendation at `level`, if the caller has paid for it already."""
    points = whole_number("points", points, minimum=2)
    history = history_of(study)
    ended = [record for record in history.records if record.ended and record.source != "fresh"]
    settings = history.settings
    done = [  # since an update, the first results may be at a retired option, or lack an output
        count
        for count, r in enumerate(ended, 1)
        if r.status == "done" and settings.can_model(r) and r.outcomes.keys() >= {*settings.outputs}
    ]
    first = done[:_FIRST_RESULTS][-1] if done else len(ended)
    counts = np.unique(np.linspace(first, len(ended), points).round().astype(int))
    # The last point starts from the stored fit, so that it is what `recommend` says now.
    earlier = [history.until(ended[count - 1].id) for count in counts[:-1]]
    verdicts = []
    for state in earlier if now else [*earlier, history]:
        with answers_of(study, level, history=state) as answers:
            verdicts.append(answers.assess(advised_design(answers, state)))
    verdicts += [now] if now else []
    return Progress(
        trials=counts,
        risk=Band.stacked([Band(verdict.value, *verdict.interval) for verdict in verdicts]),
        feasible=np.array([verdict.feasible for verdict in verdicts]),
        failures=np.flatnonzero([record.status == "failed" for record in ended]) + 1,
    )
