"""Designs' outcomes, from the worst scenario to the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbo.environment import Environment, layout_of
from riskbo.plots._numbers.output import Band, Output, array
from riskbo.risk import CVaR, Mean, RiskMeasure, VaR, parts_of, tail_mass
from riskbo.study import (
    Study,
    Validation,
    advised_design,
    answers_of,
    history_of,
)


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
    validation: Validation | None = None,
) -> Tails:
    """A design of None is the recommended one. The last profile is that of a `validation`."""
    with answers_of(study, level, risk, environment) as answers:
        history, own = history_of(study), risk is None and environment is None
        designs = [
            advised_design(answers, history, own=own) if one is None else answers.space.checked(one)
            for one in designs
        ]
        shown = Output.of(answers, output, designs[0])
        profiles = [_profile(shown, design) for design in designs]
        if validation is not None:
            ends = _interval(validation, output, shown, own_risk=risk is None)
            profiles.append(_measured(validation, shown, ends))
        return Tails(profiles, shown.posterior.risk, shown.bound, answers.environment)


def _profile(output: Output, design: dict[str, Any]) -> Profile:
    columns, risk = output.by_scenario(design), output.posterior.risk
    weights = array(output.answers.environment.weights)
    rows = np.argsort(output.sign * columns["mean"], kind="stable")
    rows = rows[weights[rows] > 0]
    return Profile(
        design=design,
        rows=rows,
        edges=np.append(0, weights[rows].cumsum()),
        outcomes=Band(*(columns[name][rows] for name in ("mean", "lower", "upper"))),
        marks={m: output.judged_by(m).risk_of(design) for m in _marked(risk)},
    )


def _interval(
    validation: Validation, name: str, output: Output, *, own_risk: bool
) -> tuple[float, float] | None:
    """The validation's own, which is of the study's risk measure and not of another."""
    if output.bound is not None:
        side, tightest = "lower" if output.sign > 0 else "upper", validation.outcomes.get(name)
        found = tightest if tightest is None or tightest.side == side else tightest.other_side
        return None if found is None else found.interval
    if name in validation.objectives and name != output.answers.name:
        return validation.objectives[name].interval
    return validation.interval if own_risk else None


def _measured(
    validation: Validation, output: Output, interval: tuple[float, float] | None
) -> Profile:
    name = output.name
    values = validation.trials[name].to_numpy() if name in validation.trials else np.array([np.nan])
    if np.isnan(values).any() or validation.level is None:
        raise ValueError(
            "validation must be from fresh scenarios, and have a result in each; pass validate "
            "an environment, and a failure_value if runs fail."
        )
    ordered, risk, marks = np.sort(output.sign * values), output.posterior.risk, {}
    for measure in _marked(risk):
        ends = interval if interval and measure == risk else (-np.inf, np.inf)
        marks[measure] = Band(output.sign * float(measure(ordered)), *ends)
    return Profile(
        design=validation.design,
        rows=np.arange(0),  # it has no rows of the environment to be named
        edges=np.linspace(0, 1, len(ordered) + 1),
        outcomes=Band(*[output.sign * ordered] * 3),
        marks=marks,
    )


def _marked(risk: RiskMeasure) -> list[RiskMeasure]:
    """A blend with its parts, and a plain tail with both its measures."""
    related = [part for _, part in parts_of(risk)]
    if len(related) == 1 and 0 < (tail := tail_mass(risk)) < 1:
        related = [CVaR(tail=tail), VaR(tail=tail)]
    return list(dict.fromkeys([*related, risk, Mean()]))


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
