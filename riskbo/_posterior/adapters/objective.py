"""BoTorch's `objective`, as a formula of a model's outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from botorch.acquisition.objective import MCAcquisitionObjective
from botorch.exceptions import UnsupportedError
from torch import Tensor

from riskbo._posterior.derived.composed import ComposedPosterior, Soften
from riskbo._posterior.scenario import ScenarioPosterior


@dataclass(frozen=True)
class _Objective:
    objective: MCAcquisitionObjective
    first: ScenarioPosterior

    def __call__(self, X: Tensor, outputs: Sequence[Tensor], soften: Soften | None) -> Tensor:
        samples = torch.stack(list(outputs), -1)
        values = self.objective(samples, self.first.trials(X.unsqueeze(-2), slice(None)))
        if values.shape != samples.shape[:-1]:
            raise ValueError(
                f"objective turned samples of shape {tuple(samples.shape)} into "
                f"{tuple(values.shape)}; it must drop only the last dimension, the outputs."
            )
        return values + 0 * samples[..., 0].nan_to_num()  # a comparison alone has no gradient


def objective_posterior(
    parts: Sequence[ScenarioPosterior], objective: object, inputs: Tensor | None
) -> ComposedPosterior:
    if not isinstance(objective, MCAcquisitionObjective):
        raise TypeError(
            "objective must be a BoTorch MCAcquisitionObjective, such as GenericMCObjective("
            f"lambda Y, X: ...), not {type(objective).__name__}."
        )
    if inputs is None or not len(inputs):
        raise UnsupportedError("An objective is scaled by the designs tried; the model has none.")
    first = parts[0]
    tried = first.encoder.split(inputs.detach())[0]
    return ComposedPosterior(
        parts, _Objective(objective, first), tried, first.points, first.encoder
    )
