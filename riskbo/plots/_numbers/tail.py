"""Designs' outcomes, from the worst scenario to the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo.environment import Environment, layout_of
from riskbo.plots._numbers.output import Band, Output, array, chosen
from riskbo.risk import CVaR, Mean, RiskMeasure, VaR
from riskbo.study import Study, answers_of


@dataclass(frozen=True)
class Profile:
    """One design in the k scenarios that can happen, worst first."""

    design: dict[str, Any]
    rows: np.ndarray  # of the environment
    edges: np.ndarray  # k + 1 running totals of probability, from 0 to 1
    outcomes: Band
    marks: dict[RiskMeasure, Band]


@dataclass(frozen=True)
class Tails:
    profiles: list[Profile]
    risk: RiskMeasure
    bound: float | None  # of a limited output
    environment: Environment


def tails(
    study: Study,
    designs: Sequence[Any],
    *,
    output: str = "value",
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
) -> Tails:
    """A design of None is the recommended one."""
    with answers_of(study, level, risk, environment) as answers:
        designs = [chosen(answers, design) for design in designs]
        shown = Output.of(answers, output, designs[0])
        profiles = [_profile(shown, design) for design in designs]
        return Tails(profiles, shown.posterior.risk, shown.bound, answers.environment)


def _profile(output: Output, design: dict[str, Any]) -> Profile:
    answers, risk = output.answers, output.posterior.risk
    columns = answers.by_scenario(answers.codes([design]), output.posterior, output.sign)
    weights = array(output.posterior.weights)
    rows = np.argsort(output.sign * columns["mean"], kind="stable")
    rows = rows[weights[rows] > 0]
    marked = [risk]
    if isinstance(risk, CVaR | VaR):
        marked = [CVaR(tail=risk.tail), VaR(tail=risk.tail)]
    return Profile(
        design=design,
        rows=rows,
        edges=np.append(0, weights[rows].cumsum()),
        outcomes=Band(*(columns[name][rows] for name in ("mean", "lower", "upper"))),
        marks={m: output.judged_by(m).risk_of(design) for m in dict.fromkeys([*marked, Mean()])},
    )


def scenario_names(environment: Environment) -> list[str] | None:
    """From a column that tells all scenarios apart, labels first; None if there is none."""
    columns = [
        name
        for name in layout_of(environment).columns
        if name != layout_of(environment).weight_column
    ]
    for name in sorted(columns, key=lambda name: name in layout_of(environment).features):
        cells = layout_of(environment).cells[name]
        names = [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells]
        if len(set(names)) == len(names):
            return names if isinstance(cells[0], str) else [f"{name} {n}" for n in names]
    return None
