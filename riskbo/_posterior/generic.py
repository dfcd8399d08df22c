"""Any Gaussian model's posterior over designs x scenarios, through `model.posterior`."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.paths import StockPaths
from riskbo._posterior.scenario import Paths, ScenarioPosterior, frozen_copy
from riskbo._posterior.units import Units

_MOST_SCENARIOS = 512  # a call builds the covariance of all its rows, so split larger ones


class GenericPosterior(ScenarioPosterior):
    def __init__(self, model: Model, points: Tensor, sign: float) -> None:
        self.model, self.sign = frozen_copy(model), sign
        inputs = training_inputs(model)
        like = next(model.parameters(), points) if inputs is None else inputs
        self.points = points.to(like)
        self.design_size = None if inputs is None else inputs.shape[-1] - points.shape[1]
        self.trial_count = 100 if inputs is None else inputs.shape[-2]
        self.units = self.model_units = Units.of_model(model)
        self.pending: Tensor | None = None
        self._noise: float | None = None
        self._probe = self.points[:0]  # any one input, to ask the noise of
        if inputs is not None:
            self._gaussian(inputs[:1])

    @property
    def noise(self) -> float:  # type: ignore[override]
        if self._noise is None:
            with torch.no_grad():
                noisy, exact = (self._gaussian(self._probe, flag)[1] for flag in (True, False))
            self._noise = max(float(noisy - exact), 1e-10)
        return self._noise

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        def both(part: Tensor) -> Tensor:
            blocks = [
                self._shrunk(self.encoder.join(part.unsqueeze(-2), block))
                for block in self._blocks()
            ]
            pairs = [torch.stack([mean, c.diagonal(dim1=-2, dim2=-1)], -1) for mean, c in blocks]
            return torch.cat(pairs, 1)

        mean, variance = in_chunks(both, X, numbers_per_row=self._size()).unbind(-1)
        return mean, variance

    def covariance(self, X: Tensor, trials: Tensor) -> Tensor:
        k = trials.shape[1]

        def across(part: Tensor, own: Tensor) -> Tensor:
            rows = (
                torch.cat([own, self.encoder.join(part.unsqueeze(-2), b)], 1)
                for b in self._blocks()
            )
            return torch.cat([self._shrunk(row)[1][:, :k, k:] for row in rows], -1)

        return in_chunks(across, X, trials.expand(len(X), -1, -1), numbers_per_row=self._size())

    def given(self, trials: Tensor) -> Self:
        earlier = [] if self.pending is None else [self.pending]
        return self._but(pending=torch.cat([*earlier, trials.detach()]))

    def draw_paths(self, seeds: Sequence[int]) -> Paths:
        return StockPaths(self, seeds)

    def cost(self) -> float:
        return self._size() * self.trial_count

    def _blocks(self) -> tuple[Tensor, ...]:
        return self.points.split(_MOST_SCENARIOS)

    def _size(self) -> int:
        m = len(self.points)
        return m * (min(m, _MOST_SCENARIOS) + self.trial_count)

    def _shrunk(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and covariance of `b x r` rows, given the pending trials."""
        if self.pending is None:
            return self._gaussian(rows)
        k = len(self.pending)
        mean, joint = self._gaussian(torch.cat([self.pending.expand(len(rows), -1, -1), rows], 1))
        noise = self.noise * torch.eye(k, dtype=rows.dtype, device=rows.device)
        factor = psd_safe_cholesky(joint[:, :k, :k] + noise)
        whitened = torch.linalg.solve_triangular(factor, joint[:, :k, k:], upper=False)
        return mean[:, k:], joint[:, k:, k:] - whitened.mT @ whitened

    def _gaussian(self, rows: Tensor, noisy: bool = False) -> tuple[Tensor, Tensor]:
        if not len(self._probe):
            self._probe = rows.detach().flatten(end_dim=-2)[:1]
        posterior = self.model.posterior(rows, observation_noise=noisy)
        normal: Any = getattr(posterior, "distribution", None)
        if not isinstance(posterior, GPyTorchPosterior) or type(normal) is not MultivariateNormal:
            raise UnsupportedError(
                f"The model's posterior is a {type(posterior).__name__}, not one Gaussian; "
                "drop any nonlinear outcome transform, such as Log."
            )
        if normal.mean.shape != rows.shape[:-1]:
            raise UnsupportedError(
                f"The model turned {tuple(rows.shape[:-1])} rows into {tuple(normal.mean.shape)} "
                "outcomes; use an unbatched model with one outcome for each row."
            )
        # `variance` would floor small outcomes at 1e-10; the matrix does not.
        offset, scale = self.model_units.offset, self.model_units.scale
        return self.sign * (normal.mean - offset) / scale, normal.covariance_matrix / scale**2


def training_inputs(model: Model) -> Tensor | None:
    """The model's inputs as the user gave them, if it keeps them."""
    if getattr(model, "_has_transformed_inputs", False):
        return model._original_train_inputs
    inputs = getattr(model, "train_inputs", None)
    return inputs[0] if inputs and isinstance(inputs[0], Tensor) else None
