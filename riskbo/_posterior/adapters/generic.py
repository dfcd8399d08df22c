"""Any model's posterior over designs x scenarios, through `model.posterior`."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import torch
from gpytorch.settings import min_fixed_noise
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from riskbo._posterior.adapters.curves import uncurved
from riskbo._posterior.adapters.term_paths import term_paths
from riskbo._posterior.adapters.terms import Term, frozen_copy, training_inputs
from riskbo._posterior.chunks import in_chunks
from riskbo._posterior.encoder import Encoder
from riskbo._posterior.normal import NormalPosterior
from riskbo._posterior.scenario import Paths, PathUse
from riskbo._posterior.units import Units
from riskbo._runtime import derive_seed

_MOST_SCENARIOS = 512  # a call builds the covariance of all its rows, so split larger ones


class GenericPosterior(NormalPosterior):
    """A value in standard units is the sum of the `terms`, less `level`."""

    def __init__(self, terms: list[Term], points: Tensor, shift: float = 0.0) -> None:
        terms = [replace(term, model=frozen_copy(term.model)) for term in terms]
        inputs = next((X for t in terms if (X := training_inputs(t.model)) is not None), None)
        own = itertools.chain(terms[0].model.parameters(), terms[0].model.buffers(), [points])
        like = next(t for t in own if t.is_floating_point()) if inputs is None else inputs
        self.points, self.encoder = points.to(like), Encoder(points.shape[1])
        self.design_size = None if inputs is None else inputs.shape[-1] - points.shape[1]
        self.trial_count = 100 if inputs is None else inputs.shape[-2]
        if any(term.is_curved for term in terms):
            term, self.level, self.units = uncurved(terms, self.points)
            self.terms = [term]
        else:
            parts = [term.units for term in terms]
            offset, scale = sum(u.offset for u in parts), math.hypot(*(u.scale for u in parts))
            self.terms = [term.times(1 / scale) for term in terms]
            self.level, self.units = offset / scale, Units(offset, scale)
        self.units = self.units.times(1.0, shift)
        self.copies = max(term.copies for term in terms)
        self.pending: Tensor | None = None
        self._noise: float | None = None
        self._probe = self.points[:0]  # any one input, to ask the noise of
        if inputs is not None:
            self.designs = self.encoder.split(inputs)[0]
            self._gaussian(inputs[:1])

    @property
    def noise(self) -> float:  # type: ignore[override]
        if self._noise is None:
            with torch.no_grad():
                noisy, exact = (self._gaussian(self._probe, flag)[1] for flag in (True, False))
            self._noise = max(float(noisy - exact), min_fixed_noise.value(exact.dtype))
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

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        parts = [
            term_paths(term, self.points, [derive_seed(s, place) if place else s for s in seeds])
            for place, term in enumerate(self.terms)
        ]
        return lambda X: torch.stack([paths(X) for paths in parts]).sum(0) - self.level

    def cost(self) -> float:
        return self._size() * self.trial_count

    def _blocks(self) -> tuple[Tensor, ...]:
        return self.points.split(max(_MOST_SCENARIOS // self.copies, 16))

    def _size(self) -> int:
        return self.copies * len(self.points) * (len(self._blocks()[0]) + self.trial_count)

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
        means, covariances = zip(*(term.normal(rows, noisy) for term in self.terms), strict=True)
        return sum(means[1:], means[0]) - self.level, sum(covariances[1:], covariances[0])
