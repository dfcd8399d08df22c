"""Functions drawn from the posterior, evaluated on designs x scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from botorch.exceptions import UnsupportedError
from botorch.sampling.pathwise import draw_matheron_paths
from torch import Tensor

from riskbo._posterior.chunks import in_chunks
from riskbo._runtime import seeded_generator
from riskbo.models import Metric

if TYPE_CHECKING:
    from riskbo._posterior.generic import GenericPosterior
    from riskbo._posterior.product import ProductPosterior

FREQUENCIES = 512  # each brings a cosine and a sine: BoTorch's 1,024 features


@dataclass(frozen=True)
class _Waves:
    """One Matérn factor's random frequencies, for p paths."""

    metric: Metric
    frequencies: Tensor  # p x d x M
    codes: list[Tensor]  # for each categorical column, its k known codes, rising
    code_phases: list[Tensor]  # and their phases, p x k x M

    def phases(self, X: Tensor) -> Tensor:
        """`p x b x d` to `p x b x M`."""
        phases = self.metric.scaled(X) @ self.frequencies
        for dim, codes, table in zip(
            self.metric.cat_dims, self.codes, self.code_phases, strict=True
        ):
            place = torch.searchsorted(codes, X.select(-1, dim).detach().round().contiguous())
            place = place.clamp_max(len(codes) - 1).unsqueeze(-1)
            phases = phases + table.gather(1, place.expand(-1, -1, FREQUENCIES))
        return phases


class ProductPaths:
    """Random Fourier features of the prior, and Matheron's exact update by the data.

    Each path has its own frequencies, so over many paths the covariance is the kernel's
    exactly. cos(a + b) = cos a cos b - sin a sin b parts the design from the scenario.
    """

    @torch.no_grad()
    def __init__(self, outcomes: "ProductPosterior", seeds: Sequence[int]) -> None:
        self.outcomes = outcomes
        self._generators = [seeded_generator(seed) for seed in seeds]
        p = len(seeds)
        low, high = (
            outcomes.design_bounds.T[list(outcomes.design_metric.cat_dims)].round().T.tolist()
        )
        design_codes = [
            torch.arange(a, b + 1, dtype=outcomes.alpha.dtype, device=outcomes.alpha.device)
            for a, b in zip(low, high, strict=True)
        ]
        self.waves = self._waves(outcomes.design_metric, design_codes, outcomes.designs)
        scenario_codes = [outcomes.points[:, dim] for dim in outcomes.scenario_metric.cat_dims]
        scenario_waves = self._waves(outcomes.scenario_metric, scenario_codes, outcomes.scenarios)
        a, b = (self._normal(2, FREQUENCIES) * math.sqrt(outcomes.signal / FREQUENCIES)).split(
            1, dim=1
        )

        def scenario_half(scenarios: Tensor) -> Tensor:
            phases = scenario_waves.phases(scenarios.expand(p, -1, -1))
            cos, sin = phases.cos(), phases.sin()
            return torch.cat([a * cos + b * sin, b * cos - a * sin], -1)

        self.scenario_half = scenario_half(outcomes.points).mT

        def prior_at(designs: Tensor, group: Tensor) -> Tensor:
            halves = (
                self._design_half(designs.expand(p, -1, -1)),
                scenario_half(outcomes.scenarios[group]),
            )
            return (halves[0] * halves[1]).sum(-1).T

        prior = in_chunks(
            prior_at, outcomes.designs, outcomes.group, numbers_per_row=2 * FREQUENCIES * p
        )
        observed = prior.T + self._normal(len(outcomes.group)) * outcomes.trial_noise.sqrt()
        self.alpha = (
            outcomes.alpha - observed @ outcomes.whitener @ outcomes.whitener.T
        ).unsqueeze(1)

    def __call__(self, X: Tensor) -> Tensor:
        update = self.outcomes.spread(self.outcomes.design_kernel(X) * self.alpha)
        return torch.baddbmm(update + self.outcomes.level, self._design_half(X), self.scenario_half)

    def _design_half(self, X: Tensor) -> Tensor:
        phases = self.waves.phases(X)
        return torch.cat([phases.cos(), phases.sin()], -1)

    def _normal(self, *shape: int) -> Tensor:
        draws = [
            torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
            for generator in self._generators
        ]
        return torch.stack(draws).to(self.outcomes.alpha)

    def _waves(self, metric: Metric, codes: list[Tensor], seen: Tensor) -> _Waves:
        # Matérn-5/2's spectrum is Student's t with 5 degrees of freedom: one χ² to each factor.
        stretch = self._normal(5, FREQUENCIES).square().mean(1, keepdim=True).rsqrt()
        codes = [
            torch.cat([own, seen[:, dim]]).round().unique()
            for dim, own in zip(metric.cat_dims, codes, strict=True)
        ]
        code_phases = [
            self._normal(len(own), FREQUENCIES) * stretch * metric.inverse_lengths[dim] / 2**0.5
            for dim, own in zip(metric.cat_dims, codes, strict=True)
        ]
        frequencies = self._normal(seen.shape[1], FREQUENCIES) * stretch
        return _Waves(metric, frequencies, codes, code_phases)


class StockPaths:
    """BoTorch's own paths, evaluated row by row."""

    def __init__(self, outcomes: "GenericPosterior", seeds: Sequence[int]) -> None:
        self.outcomes = outcomes
        self.paths = []
        device = outcomes.points.device
        for seed in seeds:
            # BoTorch draws from the global generators only.
            with torch.random.fork_rng([device] if device.type == "cuda" else []), torch.no_grad():
                torch.default_generator.manual_seed(seed)
                if device.type == "cuda":
                    torch.cuda.default_generators[device.index].manual_seed(seed)
                try:
                    self.paths.append(draw_matheron_paths(outcomes.model, torch.Size()))
                except NotImplementedError as error:
                    kernel = type(getattr(outcomes.model, "covar_module", outcomes.model)).__name__
                    raise UnsupportedError(
                        f"BoTorch cannot draw paths of this {kernel}; use JointGP, or an RBF or "
                        "Matérn kernel."
                    ) from error

    def __call__(self, X: Tensor) -> Tensor:
        outcomes = self.outcomes
        rows = outcomes.trials(X.unsqueeze(-2), slice(None))
        values = [
            in_chunks(path, own.flatten(0, 1), numbers_per_row=2 * FREQUENCIES).view(own.shape[:2])
            for path, own in zip(self.paths, rows, strict=True)
        ]
        offset, scale = outcomes.model_units
        return outcomes.sign * (torch.stack(values) - offset) / scale
