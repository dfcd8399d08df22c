"""The best design for each tail, from the trials that a study already has."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo._checks import finite_number
from riskbo.plots._numbers.output import Band, Output
from riskbo.risk import CVaR, Mean, RiskMeasure, WorstCase, parts_of, tail_mass
from riskbo.study import Study, answers_of

_TAILS = 1.0, 0.5, 0.25, 0.1, 0.0


@dataclass(frozen=True)
class Caution:
    tails: list[float]  # falling; 1 is the mean and 0 the worst case
    mean: Band
    risk: Band
    feasible: np.ndarray
    careless_risk: np.ndarray  # of the design for the mean, in each tail


def caution_of(study: Study, *, tails: Any = None, level: float = 0.95) -> Caution:
    own = [tail_mass(part) for _, part in parts_of(study.objectives[0].risk or study.risk)]
    tails = _checked_tails([*_TAILS, *own] if tails is None else tails)
    with answers_of(study, level, Mean()) as answers:
        careless = answers.best_design()
    means, risks, feasible, careless_risks = [], [], [], []
    for tail in tails:
        with answers_of(study, level, _measure(tail)) as answers:
            best = answers.assess(careless if tail == 1 else answers.best_design())
            output = Output.of(answers)
            means.append(output.judged_by(Mean()).risk_of(best.design))
            risks.append(Band(best.value, *best.interval))
            feasible.append(best.feasible)
            careless_risks.append(output.risk_of(careless).value)
    return Caution(
        tails=tails,
        mean=Band.stacked(means),
        risk=Band.stacked(risks),
        feasible=np.array(feasible),
        careless_risk=np.array(careless_risks),
    )


def _measure(tail: float) -> RiskMeasure:
    return {0.0: WorstCase(), 1.0: Mean()}.get(tail) or CVaR(tail=tail)


def _checked_tails(tails: Any) -> list[float]:
    example = "such as [1, 0.1, 0], where 1 is the mean and 0 the worst case"
    if isinstance(tails, str) or not isinstance(tails, Iterable):
        raise TypeError(f"tails must be a list, {example}, not {tails!r}.")
    falling = sorted({finite_number("Each of tails", tail) for tail in tails}, reverse=True)
    if not falling or falling[0] > 1 or falling[-1] < 0:
        raise ValueError(f"tails is {falling!r}; list numbers from 0 to 1, {example}.")
    return falling
