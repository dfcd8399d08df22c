"""What a study optimises."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from riskbo._checks import one_of
from riskbo.risk import RiskMeasure, checked_risk

MOST_OBJECTIVES = 4


@dataclass(frozen=True)
class Objective:
    """The risk of one output, to be made as good as the other objectives allow.

    Args:
        name: What results call it.
        direction: `"maximize"`, or `"minimize"`, for which the bad tail is the high one.
        risk: Defaults to the study's risk measure.
        output: Its key in the dict that `simulate` returns, or in `formulas`. By default `name`.
            Two objectives may share an output, such as its mean and its CVaR.
    """

    name: str
    _: KW_ONLY
    direction: str
    risk: RiskMeasure | None = None
    output: str | None = None

    def __post_init__(self) -> None:
        if self.output is None:
            object.__setattr__(self, "output", self.name)
        for part in ("name", "output"):
            if not isinstance(text := getattr(self, part), str) or not text.strip():
                raise TypeError(f"An Objective's {part} must be text, like 'cost', not {text!r}.")
        one_of("direction", self.direction, ["maximize", "minimize"])
        if self.risk is not None:
            checked_risk(self.risk)


@dataclass(frozen=True)
class Criterion:
    """An objective with its defaults filled in. A study with `direction=` has one, "value"."""

    name: str
    output: str
    sign: float  # what makes higher better
    risk: RiskMeasure

    @property
    def direction(self) -> str:
        return "maximize" if self.sign > 0 else "minimize"


def criterion_of(objective: Objective, usual_risk: RiskMeasure) -> Criterion:
    sign = 1.0 if objective.direction == "maximize" else -1.0
    output = objective.output or objective.name
    return Criterion(objective.name, output, sign, objective.risk or usual_risk)


def checked_objectives(objectives: Any) -> tuple[Objective, ...]:
    given = tuple(objectives) if isinstance(objectives, Iterable) else (objectives,)
    if not all(isinstance(objective, Objective) for objective in given):
        raise TypeError(
            "objectives must be a list such as [riskbo.Objective('cost', direction='minimize')], "
            f"not {objectives!r}."
        )
    if not 1 <= len(given) <= MOST_OBJECTIVES:
        raise ValueError(
            f"objectives has {len(given)} entries; give from 1 to {MOST_OBJECTIVES}, and make any "
            "others Limits."
        )
    names, outputs = [o.name for o in given], {o.output for o in given}
    for objective in given:
        name = objective.name
        if names.count(name) > 1:
            raise ValueError(
                f"Two objectives are named {name!r}; name them apart, and give both "
                f"output={objective.output!r} if they share it."
            )
        if name != objective.output and name in outputs:
            raise ValueError(
                f"The objective {name!r} has the name of another objective's output; rename it."
            )
    return given
