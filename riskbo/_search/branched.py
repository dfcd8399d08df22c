"""A `Domain` in which some variables apply only in some designs."""

from collections.abc import Callable

import torch
from torch import Tensor

from riskbo._search.domain import Domain
from riskbo._search.wrapping import Wrapping


class Branched(Wrapping):
    """A point keeps a coordinate for every variable, ready for a move to another branch.

    Args:
        whole: The domain in which every variable always applies.
        settled: From `(..., d)` designs to the same, with one code for all that does not apply.
    """

    def __init__(self, whole: Domain, settled: Callable[[Tensor], Tensor]) -> None:
        super().__init__(whole)
        self._settled = settled

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        return self._settled(self._whole.designs(points, exact=exact))

    def _sifted(self, points: Tensor) -> Tensor:
        designs, twins = self.designs(points, exact=True).unique(dim=0, return_inverse=True)
        places = torch.arange(len(points), device=self.device)
        first = twins.new_zeros(len(designs))
        return points[first.scatter_reduce(0, twins, places, "amin", include_self=False)]
