"""What a study's model says of one output. BoTorch loads late: a bandit's picture needs none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from torch import Tensor

from riskbo._checks import one_of
from riskbo.risk import RiskMeasure
from riskbo.study import Study

if TYPE_CHECKING:
    from riskbo._posterior import RiskPosterior
    from riskbo.study._inference import Answers


class Band(NamedTuple):
    """Values, and the ends of their intervals."""

    value: Any
    lower: Any
    upper: Any

    @classmethod
    def stacked(cls, bands: list[Self]) -> Self:
        return cls(*np.array(bands).T)

    @property
    def reach(self) -> np.ndarray:
        """How far the intervals go below and above the values, as error bars take it."""
        return np.clip([self.value - self.lower, self.upper - self.value], 0, None)


@dataclass(frozen=True)
class Output:
    """An objective, or a limited output seen from its bad side. `sign` makes higher better."""

    answers: "Answers"
    name: str
    posterior: "RiskPosterior"
    sign: float
    bound: float | None = None

    @classmethod
    def of(cls, answers: "Answers", name: str = "value", design: Any = None) -> Self:
        """`"value"` is the first objective. Of a limit's bounds, the one `design` is nearest to."""
        limits = [limit.name for limit in answers.limits]
        one_of("output", name, dict.fromkeys(["value", *answers.objectives, *limits]))
        if name in answers.objectives or name == "value":
            judged = answers.objectives.get(name) or answers.objectives[answers.name]
            return cls(answers, judged.output, judged.posterior, judged.sign)
        return cls.limited(answers, name, design)

    @classmethod
    def limited(cls, answers: "Answers", name: str, design: Any) -> Self:
        side = answers.tightest_bound(name, design)
        bound = getattr(side.limit, side.name)
        return cls(answers, side.output, side.constraint.posterior, side.sign, bound)

    @property
    def output(self) -> str:
        return self.name

    def judged_by(self, risk: RiskMeasure) -> Self:
        return replace(self, posterior=self.posterior.judged_by(risk))

    @property
    def width(self) -> float:
        """The intervals' half-width, in standard deviations."""
        from riskbo._posterior import width_of

        return width_of(self.answers.level)

    def risk_of(self, design: Mapping[str, Any]) -> Band:
        """The value and interval that `Study.assess` gives."""
        value, interval = self.answers.risk_of(self, design)
        return Band(value, *interval)

    def by_scenario(self, design: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The columns that `Study.predict` gives."""
        return self.answers.by_scenario(self, design)

    def risk_bounds(self, codes: Tensor, *, with_band: bool) -> Band:
        """The risks of the model's mean and bounds, which are cheap for many designs."""
        widths = (0.0, -self.width, self.width) if with_band else (0.0,) * 3
        risks = (self.posterior.bound(codes, width) for width in widths)
        value, *ends = (self.sign * array(self.posterior.outcomes.to_outcome(r)) for r in risks)
        return Band(value, np.minimum(*ends), np.maximum(*ends))


def shown_name(study: Study, output: str) -> str:
    """`"value"` by the name that the study has for it."""
    names = [objective.name for objective in study.objectives]
    return names[0] if output == "value" and output not in names else output


def array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()
