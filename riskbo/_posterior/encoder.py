"""How a design and a scenario make a model's input."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Encoder:
    """A trial is a row of [design, scenario], with `scenario_size` columns for the scenario."""

    scenario_size: int

    def join(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """Leading dimensions broadcast."""
        shape = np.broadcast_shapes(designs.shape[:-1], scenarios.shape[:-1])  # torch's loads SymPy
        return torch.cat([designs.expand(*shape, -1), scenarios.expand(*shape, -1)], -1)

    def split(self, trials: Tensor) -> tuple[Tensor, Tensor]:
        designs, scenarios = trials.tensor_split([-self.scenario_size], dim=-1)
        return designs, scenarios

    def inputs(self, trials: Tensor) -> Tensor:
        """As the model takes them."""
        return trials

    def repeats(
        self, X: Tensor, trials: Tensor, points: Tensor, tolerance: Tensor | float
    ) -> Tensor:
        """Which scenarios of `b x d` designs are among `(b or 1) x k` trials: `b x m`."""
        designs, scenarios = self.split(trials.detach())
        same_design = ((designs - X.detach().unsqueeze(-2)).abs() <= tolerance).all(-1)
        same_scenario = (torch.cdist(scenarios, points, p=torch.inf) == 0).squeeze(0)  # one copy
        return (same_design.unsqueeze(-2).to(X.dtype) @ same_scenario.to(X.dtype)).squeeze(-2) > 0


@dataclass(frozen=True, eq=False)
class OffsetEncoder(Encoder):
    """For tolerances. A trial's scenario ends in an offset for each of the design's d columns.

    The model has no input for those: it sees the design as built.
    """

    scales: Tensor  # d: 1 for a column that its offset moves, and 0 for one that it does not
    logged: tuple[int, ...]  # the columns that hold logarithms; offsets are of the values

    def offsets(self, rows: Tensor) -> Tensor:
        return rows[..., -len(self.scales) :] * self.scales

    def built(self, designs: Tensor, offsets: Tensor) -> Tensor:
        built = designs + offsets
        for dim in self.logged:
            values = designs[..., dim].exp() + offsets[..., dim]
            built[..., dim] = values.clamp_min(torch.finfo(values.dtype).tiny).log()
        return built

    def rates(self, designs: Tensor, built: Tensor) -> Tensor:
        """The derivative of each column of `built` by that of its design."""
        rates = torch.ones_like(built)
        for dim in self.logged:
            rates[..., dim] = (designs[..., dim] - built[..., dim]).clamp_max(30).exp()
        return rates

    def inputs(self, trials: Tensor) -> Tensor:
        designs, scenarios = self.split(trials)
        built = self.built(designs, self.offsets(scenarios))
        return torch.cat([built, scenarios[..., : -len(self.scales)]], -1)

    def repeats(
        self, X: Tensor, trials: Tensor, points: Tensor, tolerance: Tensor | float
    ) -> Tensor:
        """Two trials are the same if their parts are, whatever nominal designs they came from."""
        d = len(self.scales)
        parts, scenarios = self.inputs(trials.detach()).tensor_split([d], dim=-1)
        built = self.built(X.detach().unsqueeze(-2), self.offsets(points))
        same = torch.cdist(points[:, :-d], scenarios, p=torch.inf) == 0
        reach = (X.new_zeros(1, 1, d) + tolerance).unsqueeze(-2)
        for dim in range(d):
            gaps = built[..., dim, None] - parts[..., None, :, dim]
            same = same & (gaps.abs() <= reach[..., dim])
        return same.any(-1)
