"""The chart of a study's progress."""

from dataclasses import dataclass

import numpy as np

from riskbo._report.scale import Axes, Scale
from riskbo.plots import Progress, progress_of
from riskbo.study import Recommendation, Study, history_of, spoken

_QUICK_FITS = 300  # results; each look back costs a fit, so a larger study gets fewer


@dataclass(frozen=True)
class ProgressChart:
    """Trials are counted as in `Progress`."""

    progress: Progress
    results: list[tuple[int, float]]
    axes: Axes


def progress_chart(study: Study, best: Recommendation) -> ProgressChart:
    history = history_of(study)
    ended = [record for record in history.records if record.ended and record.source != "fresh"]
    objective = history.settings.objective
    name = objective.output
    results = [
        (n, r.outcomes[name])
        for n, r in enumerate(ended, 1)
        if r.status == "done" and name in r.outcomes
    ]
    progress = progress_of(study, points=6 if len(results) <= _QUICK_FITS else 3, now=best)
    # A few wild results, or the wide early intervals, would flatten all the rest.
    values = [value for _, value in results]
    lower, upper = np.quantile(values or [0.0], [0.25, 0.75])
    reach = 3 * (upper - lower) or np.inf
    usual = [value for value in values if lower - reach <= value <= upper + reach]
    risk = progress.risk
    y = Scale.holding([*usual, *risk.value, risk.lower[-1], risk.upper[-1]])
    up = f"{spoken(name)} ({'higher' if objective.sign > 0 else 'lower'} is better)"
    axes = Axes(Scale(0, 1.02 * len(ended), least_step=1), y, "trials finished", up)
    return ProgressChart(progress, results, axes)
