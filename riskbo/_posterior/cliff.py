"""The posterior where results fall off a cliff: which side each scenario is on, and the fall."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.scenario import ScenarioPosterior
from riskbo._posterior.units import Units
from riskbo.models import Edge

# A trial far past the likely edge tells little, and a design just past it is a disaster. So hope
# moves the edge less than it moves the outcome, and caution more.
_HOPE, _CAUTION = 0.4, 2.0
_RAMP = 0.5  # sd; a search can slide along a ramp, and not along a step


@dataclass(frozen=True)
class CliffPosterior:
    edge: Edge
    below: ScenarioPosterior
    fall: float  # the sign of the drop, in the posterior's direction

    def margins(self, X: Tensor) -> Tensor:
        """How many sd above the edge: `(..., d) -> (..., m)`."""
        return self.edge.margins(X, self.below.points)

    def fallen(self, values: Tensor, below: Tensor, units: Units) -> Tensor:
        """What `values` in `units` become over the edge, where the model below gives `below`."""
        below = units.from_outcome(self.below.to_outcome(below))
        return values.minimum(below) if self.fall < 0 else values.maximum(below)

    def at(self, X: Tensor, values: Tensor, moved: Tensor | float, units: Units) -> Tensor:
        """`values`, with the edge `moved` outwards by so many sd."""
        above = ((self.margins(X) + moved) / _RAMP + 0.5).clamp(0, 1)
        return torch.lerp(self.fallen(values, self.below.mean(X), units), values, above)

    def bounds(self, X: Tensor, values: Tensor, width: float, units: Units) -> Tensor:
        # Past one sd, caution adds no more than the width does.
        moved = _HOPE * width if width > 0 else max(_CAUTION * width, min(width, -_CAUTION))
        return self.at(X, values, -self.fall * moved, units)

    def given(self, trials: Tensor) -> Self:
        return replace(self, edge=self.edge.given(*self.below.encoder.split(trials)))
