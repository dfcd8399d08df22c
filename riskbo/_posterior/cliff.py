"""The posterior where results fall off a cliff: which side each scenario is on, and the fall."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from riskbo._posterior.product import ProductPosterior
from riskbo._posterior.scenario import (
    Doubt,
    OffsetEncoder,
    Paths,
    PathUse,
    ScenarioPosterior,
    Tail,
    normal_draws,
    width_of,
)
from riskbo._runtime import seeded_generator
from riskbo.models import Cliff

# A trial far past the likely edge tells little, and a design just past it is a disaster. So hope
# moves the edge less than it moves the outcome, and caution more.
_HOPE, _CAUTION = 0.4, 2.0
_RAMP = 0.5  # sd; a search can slide along a ramp, and not along a step
_EDGE_DOUBT = 0.05  # the variance of a trial's side
_BESIDE = 0.15  # of each variable's range


class CliffPosterior(ScenarioPosterior):
    """`fall` is the sign of the drop, in the posterior's direction."""

    def __init__(
        self, above: ProductPosterior, below: ProductPosterior, cliff: Cliff, fall: float
    ) -> None:
        self._like(above)
        self.above: ScenarioPosterior = above
        self.below: ScenarioPosterior = below
        self.edge, self.fall, self.designs = cliff.edge, fall, cliff.edge.designs
        self._sides, self._is_above = (above, below), above.points.new_tensor(cliff.above).bool()

    def margins(self, X: Tensor) -> Tensor:
        """How many sd above the edge: `(..., d) -> (..., m)`."""
        scenarios, encoder = self._sides[0].points, self.encoder
        if not isinstance(encoder, OffsetEncoder):
            return self.edge.margins(X, scenarios)
        parts = encoder.built(X.unsqueeze(-2), encoder.offsets(self.points))
        return self.edge.paired_margins(parts, scenarios)

    def quantiles(self, X: Tensor, widths: Tensor) -> Tensor:
        return self._over(X, self.above.quantiles(X, widths), widths.view(-1, 1, 1))

    def bounds(self, X: Tensor, width: float) -> Tensor:
        return self._over(X, self.above.bounds(X, width), _edge_width(width))

    def _tail_bounds(self, tail: Tail, X: Tensor, width: float, *, rough: bool = False) -> Tensor:
        bounds = self.above._tail_bounds(tail, X, width, rough=rough)
        return self._over(X, bounds, _edge_width(width))

    def intervals(self, design: Tensor, level: float) -> Tensor:
        widths = design.new_tensor([[0.0], [-1.0], [1.0]]) * width_of(level)
        above = self.units.from_outcome(self.above.intervals(design, level))
        return self.to_outcome(self._over(design, above, widths))

    def cost(self) -> float:
        return self.above.cost()

    def _numbers(self) -> float:
        return self.above._numbers()

    def draws(self, design: Tensor, count: int, generator: torch.Generator) -> Tensor:
        above, below = (side.draws(design, count, generator) for side in (self.above, self.below))
        is_above = self.margins(design) + normal_draws(generator, count, 1).to(above) > 0
        return above.where(is_above, self._fallen(above, below))

    def draw_paths(self, seeds: Sequence[int], use: PathUse = "any") -> Paths:
        paths = self.above.draw_paths(seeds, use)
        # One draw moves the whole edge, as far as it is in doubt at each place.
        widths = torch.stack([normal_draws(seeded_generator(seed, 2), 1, 1) for seed in seeds])
        return _CliffPaths(self, paths, widths.to(self.points))

    def given(self, trials: Tensor) -> Self:
        edge = self.edge.given(*self._sides[0].encoder.split(self.encoder.inputs(trials)))
        return self._but(above=self.above.given(trials), edge=edge)

    def in_turn(self, X: Tensor, rows: Tensor | None = None) -> Self:
        return self._but(above=self.above.in_turn(X, rows))

    def information(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        """Which side a scenario is on, if that is in doubt, matters more than any value."""
        of_values = self.above.information(X, shares, count)
        chance = torch.special.ndtr(self.margins(X))
        doubt, most = chance * (1 - chance), of_values.amax(-1, keepdim=True).clamp_min(1e-30)
        return (most * doubt / _EDGE_DOUBT).where(doubt > _EDGE_DOUBT, of_values)

    def coherence(self, X: Tensor, shares: Tensor, count: int) -> Tensor:
        return self.above.coherence(X, shares, count)

    def trial_covariance(self, X: Tensor, rows: Tensor) -> Tensor:
        return self.above.trial_covariance(X, rows)

    def separation(self, X: Tensor, others: Tensor | None = None) -> Tensor:
        return self.above.separation(X, others)

    def as_built(self, points: Tensor, encoder: OffsetEncoder) -> Self:
        above, below = (side.as_built(points, encoder) for side in self._sides)
        return self._but(above=above, below=below, points=points, encoder=encoder)

    def doubted(self, design: Tensor, most: int) -> list[ScenarioPosterior]:
        return [self._but(above=one, units=one.units) for one in self.above.doubted(design, most)]

    def with_scatter(self) -> Self:
        above = self.above.with_scatter()
        return self._but(above=above, units=above.units)

    def doubts(self, design: Tensor) -> Iterator[Doubt]:
        above, below = (flags.nonzero().flatten() for flags in (self._is_above, ~self._is_above))
        for doubt in self.above.doubts(design):
            yield doubt._replace(row=int(above[doubt.row]))
        # The edge is learnt from few results, and an untried scenario may be over it.
        distance, place = self.edge.design.metric.distance(design, self._sides[1].designs)[0].min(0)
        if float(distance) < _BESIDE * design.shape[-1] ** 0.5:
            yield Doubt("fall", row=int(below[place]))

    def leave_one_out(self, widths: Tensor) -> Tensor:
        above, below = self._sides
        found = widths.new_empty(len(widths), len(self._is_above))
        found[:, self._is_above] = above.leave_one_out(widths)
        found[:, ~self._is_above] = below.leave_one_out(widths)
        if len(below.designs) == 1:  # without that result, there would be no cliff
            mean, variance = above.form.predicted(below.form.designs, below.form.scenarios)
            predicted = above.sign * mean + widths.unsqueeze(-1) * variance.sqrt()
            found[:, ~self._is_above] = above.units.to_result(predicted)
        return found

    def _over(self, X: Tensor, values: Tensor, width: Tensor | float) -> Tensor:
        """The `values` above, once the edge has moved `width` sd towards better outcomes."""
        above = ((self.margins(X) - self.fall * width) / _RAMP + 0.5).clamp(0, 1)
        return torch.lerp(self._fallen(values, self.below.bounds(X, 0)), values, above)

    def _fallen(self, values: Tensor, below: Tensor) -> Tensor:
        below = self.units.from_outcome(self.below.to_outcome(below))
        return values.minimum(below) if self.fall < 0 else values.maximum(below)


@dataclass(frozen=True)
class _CliffPaths:
    outcomes: CliffPosterior
    above: Paths
    widths: Tensor

    def __call__(self, X: Tensor) -> Tensor:
        is_shared = X.stride(0) == 0 and not X.requires_grad  # by all the paths
        return self.outcomes._over(
            X.narrow(0, 0, 1) if is_shared else X, self.above(X), self.widths
        )


def _edge_width(width: float) -> float:
    # Past one sd, caution adds no more than the width does.
    return _HOPE * width if width > 0 else max(_CAUTION * width, min(width, -_CAUTION))
