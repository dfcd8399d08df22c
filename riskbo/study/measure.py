"""What a study judges designs by: its objectives, and the bounds of its limits."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import one_of
from riskbo._words import keyword
from riskbo.risk import RiskMeasure, checked_risk, is_mean
from riskbo.study.constraints import Limit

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
class Measure:
    """The risk of one output or formula, seen from one side, and perhaps held to a bound.

    An objective is one with no bound, and a limit has one for each of its bounds. A yield is the
    mean of a formula that is true or false.

    Args:
        name: What results call it.
        output: The output or formula that it is taken of.
        sign: The factor that makes higher better, so that the bad tail is the low one.
        risk: How the values in all conditions become one number.
        bound: The worst that this number may be, in the user's units.
        limit: The user's `Limit` that set the bound.
    """

    name: str
    output: str
    sign: float
    risk: RiskMeasure
    bound: float | None = None
    limit: Limit | None = field(default=None, compare=False)

    @property
    def direction(self) -> str:
        return "maximize" if self.sign > 0 else "minimize"

    @property
    def side(self) -> str:
        """Which of a limit's bounds it is."""
        return "lower" if self.sign > 0 else "upper"

    @property
    def quantity(self) -> "Measure":
        """The same without its name and bound, so that measures of one number are equal."""
        sign = 1.0 if is_mean(self.risk) else self.sign  # a mean has no bad side
        return Measure(self.output, self.output, sign, self.risk)

    def margin(self, value: Any) -> Any:
        """By how much a value, or each of an array, is on the good side of the bound."""
        return self.sign * (value - self.bound)

    def taken(self, values: Any, weights: Tensor) -> list[float]:
        """The risk of each row of measured values, one for each weight. A gap gives NaN."""
        rows = torch.from_numpy(np.array(values, dtype=float).reshape(-1, len(weights)))
        risks = self.sign * self.risk(self.sign * rows, weights.cpu().double()) + 0.0
        # Shares sum to 1 only nearly, and a yield of all must be exactly 1.
        return risks.clamp(rows.amin(-1), rows.amax(-1)).tolist()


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
                f"{keyword('output', objective.output)} if they share it."
            )
        if name != objective.output and name in outputs:
            raise ValueError(
                f"The objective {name!r} has the name of another objective's output; rename it."
            )
    return given
