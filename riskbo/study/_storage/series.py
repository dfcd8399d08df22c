"""A whole run has a series for each output, a value a scenario; the model sees only their risks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from riskbo.risk import Mean, RiskMeasure, is_mean, risk_in_words
from riskbo.study._formulas import FormulaError
from riskbo.study._outcomes import Series
from riskbo.study._settings import Settings
from riskbo.study.constraints import Limit, sides_of
from riskbo.study.objective import Criterion


class Score(NamedTuple):
    """One risk of one output. `sign` makes its bad side the low one."""

    output: str
    sign: float
    risk: RiskMeasure

    @classmethod
    def of(cls, output: str, sign: float, risk: RiskMeasure) -> "Score":
        return cls(output, 1.0 if is_mean(risk) else sign, risk)  # a mean has no bad side

    def taken(self, series: Sequence[Series] | np.ndarray, weights: Tensor) -> list[float]:
        """For each run. NaN where one has a gap."""
        values = torch.from_numpy(np.array(series, dtype=float).reshape(-1, len(weights)))
        risks = self.sign * self.risk(self.sign * values, weights.cpu().double()) + 0.0
        # Shares sum to 1 only nearly, and a yield of all must be exactly 1.
        return risks.clamp(values.amin(-1), values.amax(-1)).tolist()


def scores_of(
    settings: Settings, criteria: Iterable[Criterion], limits: Iterable[Limit]
) -> dict[Score, str]:
    """With a name for each. The first of an output's takes the output's own."""
    wanted = [Score.of(c.output, c.sign, c.risk) for c in criteria]
    for limit in limits:
        output, risk = settings.judging(limit)
        wanted += [Score.of(output, sign, risk) for _, sign, _ in sides_of(limit)]
    names: dict[Score, str] = {}
    for score in dict.fromkeys(wanted):
        name = score.output
        if name in names.values() and name not in settings.of_design:
            name = risk_in_words(score.risk, name, high_is_bad=score.sign < 0)
        while name != score.output and name in names.values():
            name += "'"
        names[score] = name
    return names


def filled_series(
    settings: Settings,
    design: Mapping[str, Any],
    series: Mapping[str, Series],
    stand_ins: Mapping[str, float],
) -> dict[str, Series]:
    """With the formulas' series, and with `stand_ins` in the gaps."""
    blank = (None,) * len(settings.environment)

    def filled(name: str, values: Series) -> Series:
        if name not in stand_ins:
            return values
        return tuple(stand_ins[name] if value is None else value for value in values)

    names = [name for name in (*series, *stand_ins) if name not in settings.computed]
    found = {name: filled(name, series.get(name, blank)) for name in names}
    for name, formula in settings.composed.items():
        outputs = {n: np.array(found.get(n, blank), dtype=float) for n in formula.outputs}
        values: Series = blank
        with suppress(FormulaError):  # a function need not cover retired or forbidden designs
            numbers = formula.at_run(design, settings.environment, outputs).tolist()
            values = tuple(number if math.isfinite(number) else None for number in numbers)
        found[name] = filled(name, values)
    return found


def risks_of_run(settings: Settings, series: Mapping[str, Series]) -> dict[str, float]:
    """Those that the study judges by, and the mean of any other output."""
    names = scores_of(settings, settings.criteria.values(), settings.limits)
    names |= {Score.of(name, 1.0, Mean()): name for name in series if name not in names.values()}
    return {
        name: score.taken([series[score.output]], settings.environment.weights)[0]
        for score, name in names.items()
        if None not in series.get(score.output, [None])
    }
