"""Functions drawn from the posterior, evaluated on the grid of designs x scenarios."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from botorch.exceptions import UnsupportedError
from botorch.sampling.pathwise import draw_matheron_paths
from torch import Tensor

from riskbo._runtime import seeded_generator
from riskbo.models._grid import Grid, in_chunks, join
from riskbo.models._kernels import Metric
from riskbo.models._plain_grid import PlainGrid
from riskbo.models._product_grid import ProductGrid

FREQUENCIES = 512  # each brings a cosine and a sine: BoTorch's 1,024 features

# p paths: `p x b x d` designs, each row on its own path, to `p x b x m` values in grid units.
Paths = Callable[[Tensor], Tensor]


def draw_paths(grid: Grid, seeds: Sequence[int]) -> Paths:
    """One path for each seed, the same whatever the other seeds and the device's generator."""
    if isinstance(grid, ProductGrid):
        return _ProductPaths(grid, seeds)
    if isinstance(grid, PlainGrid):
        return _StockPaths(grid, seeds)
    raise UnsupportedError("Paths cannot be drawn from a PerScenarioGP; use JointGP.")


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


class _ProductPaths:
    """Random Fourier features of the prior, and Matheron's exact update by the data.

    Each path has its own frequencies, so over many paths the covariance is the kernel's
    exactly. cos(a + b) = cos a cos b - sin a sin b parts the design from the scenario.
    """

    @torch.no_grad()
    def __init__(self, grid: ProductGrid, seeds: Sequence[int]) -> None:
        self.grid = grid
        self._generators = [seeded_generator(seed) for seed in seeds]
        p = len(seeds)
        low, high = grid.design_bounds.T[list(grid.design_metric.cat_dims)].round().T.tolist()
        design_codes = [
            torch.arange(a, b + 1, dtype=grid.alpha.dtype, device=grid.alpha.device)
            for a, b in zip(low, high, strict=True)
        ]
        self.waves = self._waves(grid.design_metric, design_codes, grid.designs)
        scenario_codes = [grid.points[:, dim] for dim in grid.scenario_metric.cat_dims]
        scenario_waves = self._waves(grid.scenario_metric, scenario_codes, grid.scenarios)
        a, b = (self._normal(2, FREQUENCIES) * math.sqrt(grid.signal / FREQUENCIES)).split(1, dim=1)

        def scenario_half(scenarios: Tensor) -> Tensor:
            phases = scenario_waves.phases(scenarios.expand(p, -1, -1))
            cos, sin = phases.cos(), phases.sin()
            return torch.cat([a * cos + b * sin, b * cos - a * sin], -1)

        self.scenario_half = scenario_half(grid.points).mT

        def prior_at(designs: Tensor, group: Tensor) -> Tensor:
            halves = (
                self._design_half(designs.expand(p, -1, -1)),
                scenario_half(grid.scenarios[group]),
            )
            return (halves[0] * halves[1]).sum(-1).T

        prior = in_chunks(prior_at, grid.designs, grid.group, numbers_per_row=2 * FREQUENCIES * p)
        observed = prior.T + self._normal(len(grid.group)) * grid.trial_noise.sqrt()
        self.alpha = (grid.alpha - observed @ grid.whitener @ grid.whitener.T).unsqueeze(1)

    def __call__(self, X: Tensor) -> Tensor:
        update = self.grid.spread(self.grid.design_kernel(X) * self.alpha)
        return torch.baddbmm(update + self.grid.level, self._design_half(X), self.scenario_half)

    def _design_half(self, X: Tensor) -> Tensor:
        phases = self.waves.phases(X)
        return torch.cat([phases.cos(), phases.sin()], -1)

    def _normal(self, *shape: int) -> Tensor:
        draws = [
            torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
            for generator in self._generators
        ]
        return torch.stack(draws).to(self.grid.alpha)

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


class _StockPaths:
    """BoTorch's own paths, evaluated row by row."""

    def __init__(self, grid: PlainGrid, seeds: Sequence[int]) -> None:
        self.grid = grid
        self.paths = []
        device = grid.points.device
        for seed in seeds:
            # BoTorch draws from the global generators only.
            with torch.random.fork_rng([device] if device.type == "cuda" else []), torch.no_grad():
                torch.default_generator.manual_seed(seed)
                if device.type == "cuda":
                    torch.cuda.default_generators[device.index].manual_seed(seed)
                try:
                    self.paths.append(draw_matheron_paths(grid.model, torch.Size()))
                except NotImplementedError as error:
                    kernel = type(getattr(grid.model, "covar_module", grid.model)).__name__
                    raise UnsupportedError(
                        f"BoTorch cannot draw paths of this {kernel}; use JointGP, or an RBF or "
                        "Matérn kernel."
                    ) from error

    def __call__(self, X: Tensor) -> Tensor:
        grid = self.grid
        rows = join(X.unsqueeze(-2), grid.points)
        values = [
            in_chunks(path, own.flatten(0, 1), numbers_per_row=2 * FREQUENCIES).view(own.shape[:2])
            for path, own in zip(self.paths, rows, strict=True)
        ]
        offset, scale = grid.model_units
        return grid.sign * (torch.stack(values) - offset) / scale
