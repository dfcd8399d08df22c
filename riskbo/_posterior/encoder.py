"""How a design and a scenario make a model's input."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Encoder:
    """A trial is a row of [design, scenario], with `scenario_size` columns for the scenario."""

    scenario_size: int

    def join(self, designs: Tensor, scenarios: Tensor) -> Tensor:
        """Leading dimensions broadcast."""
        shape = torch.broadcast_shapes(designs.shape[:-1], scenarios.shape[:-1])
        return torch.cat([designs.expand(*shape, -1), scenarios.expand(*shape, -1)], -1)

    def split(self, trials: Tensor) -> tuple[Tensor, Tensor]:
        designs, scenarios = trials.tensor_split([-self.scenario_size], dim=-1)
        return designs, scenarios

    def repeats(
        self, X: Tensor, trials: Tensor, points: Tensor, tolerance: Tensor | float
    ) -> Tensor:
        """Which scenarios of `b x d` designs are among `(b or 1) x k` trials: `b x m`."""
        designs, scenarios = self.split(trials.detach())
        same_design = ((designs - X.detach().unsqueeze(-2)).abs() <= tolerance).all(-1)
        same_scenario = (torch.cdist(scenarios, points, p=torch.inf) == 0).squeeze(0)  # one copy
        return (same_design.unsqueeze(-2).to(X.dtype) @ same_scenario.to(X.dtype)).squeeze(-2) > 0
