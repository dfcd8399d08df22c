"""The trade-offs that a study has found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from riskbo._checks import whole_number
from riskbo.environment import Environment
from riskbo.plots._numbers.output import Band
from riskbo.study import Assessment, Limit, Measure, Study, answers_of


@dataclass(frozen=True)
class Frontier:
    objectives: dict[str, Measure]
    designs: list[Assessment]  # those of `Study.frontier`, then any that are not `feasible`

    @property
    def feasible(self) -> np.ndarray:
        return np.array([design.feasible for design in self.designs], dtype=bool)

    def risks(self, name: str) -> Band:
        found = (design.objectives[name] for design in self.designs)
        rows = [(one.value, *(one.interval or (one.value, one.value))) for one in found]
        return Band(*np.array(rows).reshape(-1, 3).T)


def frontier_of(
    study: Study,
    *,
    size: int = 20,
    limits: Iterable[Limit] = (),
    level: float = 0.95,
    environment: Environment | None = None,
) -> Frontier:
    """With the designs that would join the frontier if their estimates were borne out."""
    size = whole_number("size", size, minimum=1)
    if len(study.objectives) < 2:
        raise ValueError(
            "A frontier takes several objectives, and this study has one; give it "
            "objectives=[...], or draw price_of_caution."
        )
    with answers_of(study, level, None, environment, limits=limits) as answers:
        objectives, sure = answers.settings.criteria, answers.frontier(size)
        in_doubt = any(side.constraint.learnable for side in answers.limit_bounds)
        hoped = answers.frontier(max(size // 2, 1), sure=False) if in_doubt else []
        if not sure and not hoped:
            hoped = [answers.assess(answers.best_design())]
    unsure = [one for one in hoped if not one.feasible and not _is_beaten(one, sure, objectives)]
    return Frontier(objectives, [*sure, *unsure])


def _is_beaten(
    design: Assessment, others: Sequence[Assessment], objectives: dict[str, Measure]
) -> bool:
    return any(
        all(
            c.sign * other.objectives[name].value >= c.sign * design.objectives[name].value
            for name, c in objectives.items()
        )
        for other in others
    )
