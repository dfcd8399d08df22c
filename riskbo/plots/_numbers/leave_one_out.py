"""Each result as the model would predict it from all the others."""

from dataclasses import dataclass

import numpy as np

from riskbo._checks import one_of
from riskbo.plots._numbers.output import Band, array
from riskbo.study import Study, answers_of


@dataclass(frozen=True)
class HeldOut:
    output: str
    results: np.ndarray
    predictions: Band  # the intervals include the noise

    @property
    def inside(self) -> np.ndarray:
        return (self.predictions.lower <= self.results) & (self.results <= self.predictions.upper)


def held_out(study: Study, *, output: str = "value", level: float = 0.95) -> HeldOut:
    """With the hyperparameters fitted to all results."""
    with answers_of(study, level) as answers:
        settings = answers.settings
        outputs = {"value": settings.modelled[0]} | {name: name for name in settings.modelled}
        outputs |= {n: c.output for n, c in settings.criteria.items() if c.output in outputs}
        name = outputs[one_of("output", output, outputs)]
        results, *predicted = array(answers.held_out(name))
    return HeldOut(name, results, Band(*predicted))
