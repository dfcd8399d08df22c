"""Any model's posterior over designs x scenarios, through `model.posterior`, and its paths."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.ensemble import EnsembleModel
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.settings import min_fixed_noise
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from riskbo._posterior.normal import NormalPosterior
from riskbo._posterior.paths import FREQUENCIES, ProductPaths
from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.scenario import Encoder, Paths, PathUse
from riskbo._posterior.terms import Term, frozen_copy, training_inputs, uncurved
from riskbo._posterior.units import Units
from riskbo._runtime import derive_seed, in_chunks, seeded_generator
from riskbo.models import JointGP, product_form

_MOST_SCENARIOS = 512  # a call builds the covariance of all its rows, so split larger ones

_Path = Callable[[Tensor], Tensor]  # `r x (d + d_w)` rows to r values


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

    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        return self._shrunk(self.trials(X, rows).unsqueeze(0))[1][0]

    def given(self, trials: Tensor) -> Self:
        earlier = [] if self.pending is None else [self.pending]
        return self._but(pending=torch.cat([*earlier, trials.detach()]))

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        parts = [
            _term_paths(term, self.points, [derive_seed(s, place) if place else s for s in seeds])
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


@torch.no_grad()
def _term_paths(term: Term, points: Tensor, seeds: Sequence[int]) -> Paths:
    if isinstance(term.model, JointGP):
        return _product_paths(term, points, seeds)
    draw = _member if isinstance(term.model, EnsembleModel) else _matheron_path
    paths, encoder = [draw(term, points.device, seed) for seed in seeds], Encoder(points.shape[1])
    numbers = 2 * FREQUENCIES * term.copies

    def values(X: Tensor) -> Tensor:
        rows = encoder.join(X.unsqueeze(-2), points)
        found = [
            in_chunks(path, own.flatten(0, 1), numbers_per_row=numbers)
            for path, own in zip(paths, rows, strict=True)
        ]
        return torch.stack(found).view(rows.shape[:-1])

    return values


def _member(term: Term, device: torch.device, seed: int) -> _Path:
    share = _share(seed)

    def path(rows: Tensor) -> Tensor:
        posterior = term.model.posterior(rows)
        place = (posterior.weights.cumsum(-1)[:-1] < share).sum(0, keepdim=True)
        return term.weighted(posterior.values.index_select(0, place)[0])

    return path


def _matheron_path(term: Term, device: torch.device, seed: int) -> _Path:
    model = term.model
    # BoTorch draws from the global generators only.
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            torch.cuda.default_generators[device.index].manual_seed(seed)
        try:
            drawn = draw_matheron_paths(model, torch.Size())
        except NotImplementedError as error:
            kernel = type(getattr(model, "covar_module", model)).__name__
            raise UnsupportedError(
                f"BoTorch cannot draw paths of this {kernel}; use RiskUCB, a JointGP, or an RBF "
                "or Matérn kernel."
            ) from error
    members = term.copies // len(term.weights)
    member = int(_share(seed) * members)
    # An ensemble that keeps a copy of its inputs for each member gets a draw for each copy.
    shape = -1, members, len(term.weights)
    return lambda rows: term.weighted(drawn(rows).reshape(*shape, len(rows))[0, member].T)


def _product_paths(term: Term, points: Tensor, seeds: Sequence[int]) -> Paths:
    """BoTorch has none for a product kernel. An input transform is applied to each half alone."""
    model, encoder = term.model, Encoder(points.shape[1])
    inputs: Any = training_inputs(model)
    tried = encoder.split(inputs)[0]

    def halves(designs: Tensor, scenarios: Tensor) -> tuple[Tensor, Tensor]:
        return encoder.split(model.transform_inputs(encoder.join(designs, scenarios)))

    units = Units.of_model(model)
    outcomes = ProductPosterior(product_form(model), halves(tried[0], points)[1], 1.0, units)

    def of(function: Callable[[Tensor], Tensor]) -> Paths:
        return lambda X: term.weights[0] * units.to_outcome(function(halves(X, points[0])[0]))

    some, few = tried[-8:], points[:32]
    expected = term.normal(encoder.join(some.unsqueeze(-2), few))[0]
    if (of(outcomes.mean)(some)[:, : len(few)] - expected).abs().max() > 0.01 * term.units.scale:
        raise UnsupportedError(
            f"Paths cannot be drawn from this {type(model).__name__}: its input transform mixes "
            "the design with the scenario, or it predicts unlike a JointGP. Use RiskUCB."
        )
    return of(ProductPaths(outcomes, seeds))


def _share(seed: int) -> float:
    generator = seeded_generator(seed, 1)
    return float(torch.rand((), generator=generator, dtype=torch.float64, device="cpu"))
