"""Risk on a slice through the space: some variables move and the rest stay at one design."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbo._checks import one_of, whole_number
from riskbo.environment import Environment
from riskbo.plots._numbers.output import Band, Output
from riskbo.risk import RiskMeasure
from riskbo.study import (
    Choice,
    Real,
    Study,
    Variable,
    advised_design,
    answers_of,
    codes_of,
    column_of,
    decode,
    history_of,
    modelled,
    usual_value,
)

if TYPE_CHECKING:
    from riskbo.study._inference import Answers


@dataclass(frozen=True)
class Landscape:
    """The grids have one dimension for each variable that moves."""

    design: dict[str, Any]
    held: dict[str, Any]  # its settings that stay the same all over the slice
    values: list[list[Any]]  # of each variable that moves
    risk: Band  # grids; a map has no use for the ends, so there they repeat the value
    measure: RiskMeasure
    sign: float  # what makes higher better
    bound: float | None  # of a limited output
    allowed: np.ndarray  # grid: whether the constraints on the design hold
    met: dict[str, np.ndarray]  # for each limit, a grid: whether the pessimistic risk meets it
    done: list[dict[str, Any]]
    failed: list[dict[str, Any]]


def landscape_of(
    study: Study,
    names: Sequence[str],
    *,
    points: int,
    design: Any = None,
    output: str = "value",
    level: float = 0.95,
    risk: RiskMeasure | None = None,
    environment: Environment | None = None,
) -> Landscape:
    points, space = whole_number("points", points, minimum=2), study.space
    values = [_values(space[one_of("A variable to plot", name, space)], points) for name in names]
    if len(set(names)) < len(names):
        raise ValueError(f"x and y are both {names[0]!r}; leave y out, or name another variable.")
    shape, history = [len(along) for along in values], history_of(study)
    with answers_of(study, level, risk, environment) as answers:
        if design is None:
            design = advised_design(answers, history, own=risk is None and environment is None)
        design = answers.space.checked(design)
        shown = Output.of(answers, output, design)
        if idle := [name for name in names if name not in design]:
            raise ValueError(
                f"{idle[0]!r} does not apply in the design {design!r}; pass a design= that has it."
            )
        records = history.settled().records
        whole = _spares(answers, modelled(history.settled())) | design
        grid = [whole | dict(zip(names, at, strict=True)) for at in itertools.product(*values)]
        held = {n: v for one in (design, *grid) for n, v in answers.space.applying(one).items()}
        partners = _partners(answers, names)
        codes, allowed = answers.balanced(grid, partners)
        met: dict[str, np.ndarray] = {}
        for side in answers.limit_bounds:
            sure = (side.constraint.margin(codes, -shown.width) >= 0).cpu().numpy()
            met[side.limit.name] = sure.reshape(shape) & met.get(side.limit.name, True)
        risks = shown.risk_bounds(codes, with_band=len(names) == 1)
        tried = [r for r in records if all(name in r.design for name in names)]
        return Landscape(
            design=design,
            held={n: v for n, v in held.items() if n not in {*names, *partners}},
            values=values,
            risk=Band(*(part.reshape(shape) for part in risks)),
            measure=shown.posterior.risk,
            sign=shown.sign,
            bound=shown.bound,
            allowed=allowed.cpu().numpy().reshape(shape),
            met=met,
            done=[record.design for record in tried if record.status == "done"],
            failed=[record.design for record in tried if record.status == "failed"],
        )


def _values(variable: Variable, points: int) -> list[Any]:
    if isinstance(variable, Choice):
        return list(variable.values)
    if column := column_of(variable):
        places = np.linspace(0, len(column.levels) - 1, points).round().astype(int)
        return [column.levels[place] for place in np.unique(places)]
    low, high, _ = codes_of(variable)
    return list(
        dict.fromkeys(decode(variable, code) for code in np.linspace(low, high, points).tolist())
    )


def _spares(answers: "Answers", records: Sequence[Any]) -> dict[str, Any]:
    """For a slice that enters other branches: their variables, as in the best designs tried."""
    spares = {
        name: usual_value(variable) for name, variable in answers.space.items() if variable.when
    }
    if spares and (designs := [record.nominal for record in records]):
        for place in (answers.sign * answers.rough_risks(answers.codes(designs))).argsort():
            spares |= {name: value for name, value in designs[place].items() if name in spares}
    return spares


def _partners(answers: "Answers", moving: Sequence[str]) -> set[str]:
    """Under an equality one variable cannot move alone, so these continuous ones follow it."""
    equalities = [c for c in answers.settings.linear_constraints if c.lower == c.upper]
    tied = [set(equality.coefficients) for equality in equalities]
    reached = set(moving)
    for _ in tied:  # one equality may lead to another
        reached = reached.union(*(names for names in tied if names & reached))
    return {name for name in reached - set(moving) if isinstance(answers.space[name], Real)}
