"""Each result as the model would predict it from all the others."""

from dataclasses import dataclass

import numpy as np
import torch

from riskbo._checks import one_of
from riskbo.plots._numbers.output import Band, Output, array
from riskbo.study import Study, answers_of


@dataclass(frozen=True)
class HeldOut:
    results: np.ndarray
    predictions: Band  # the intervals include the noise

    @property
    def inside(self) -> np.ndarray:
        return (self.predictions.lower <= self.results) & (self.results <= self.predictions.upper)


def held_out(study: Study, *, output: str = "value", level: float = 0.95) -> HeldOut:
    """In closed form, with the hyperparameters fitted to all results.

    With P the inverse of the trials' covariance and r the results less the prior mean, trial i
    is missed by (P r)_i / P_ii, with variance 1 / P_ii.
    """
    from linear_operator.utils.cholesky import psd_safe_cholesky

    from riskbo._posterior import outcome_units, training_noise

    with answers_of(study, level) as answers:
        model = answers.surrogates.model(one_of("output", output, answers.settings.outputs))
        trials, targets = model.train_inputs[0], model.train_targets.double()
        covariance = model.covar_module(trials).to_dense().double()
        covariance = covariance + training_noise(model)[0].diag()
        precision = torch.cholesky_inverse(psd_safe_cholesky(covariance))
        misses = precision @ (targets - model.mean_module(trials)) / precision.diagonal()
        offset, scale = outcome_units(model)
        results = offset + scale * array(targets)
        predicted = results - scale * array(misses)
        spread = Output.of(answers).width * scale * array(precision.diagonal().rsqrt())
    return HeldOut(results, Band(predicted, predicted - spread, predicted + spread))
