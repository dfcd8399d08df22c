"""A `Domain` in which some variables take their values together, from the rows of a table."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from riskbo._search.domain import Domain, Wrapping

_NEAREST, _SWAPS = 16, 32  # a row's neighbours: those round it, and those near it with a new cell
_MOST_CORNERS = 16  # a category with more options is a name, which says nothing of nearness
_ROUGHLY = 2.0  # a row found is at most 1 + this times as far as the nearest: far quicker


class Listed(Wrapping):
    """An ascent moves freely between the rows, and then returns to the nearest.

    Args:
        whole: The domain of the other variables, which leaves `dims` spare.
        dims: The table's variables.
        rows: Their codes, `n x len(dims)`, each row once.
        cat_dims: The variables whose order means nothing.
    """

    def __init__(
        self, whole: Domain, dims: Sequence[int], rows: Tensor, cat_dims: Sequence[int]
    ) -> None:
        super().__init__(whole)
        self._dims = rows.new_tensor(dims, dtype=torch.long)
        self._low, high = rows.aminmax(dim=0)
        self._widths = (high - self._low).where(high > self._low, 1.0)
        self._rows = (rows - self._low) / self._widths
        self._levels = rows.T.sort().values.contiguous()
        self._level_shares = self._rows.T.sort().values.contiguous()
        self._options = {
            place: self._level_shares[place].unique().cpu().numpy()
            for place, dim in enumerate(dims)
            if dim in cat_dims
        }
        numeric = self.ordered.new_tensor([dim not in cat_dims for dim in dims])
        self.ordered = self._put(self.ordered, numeric & (high > self._low))
        self.has_grid = True
        self._tree = KDTree(self._embedded(self._rows))

    def designs(self, points: Tensor, *, exact: bool = False) -> Tensor:
        shares = points[..., self._dims]
        codes = self._low + shares * self._widths
        # A cell's own code, to the last digit: a blank is known by it.
        columns = shares.detach().reshape(-1, len(self._dims)).T.contiguous()
        places = torch.searchsorted(self._level_shares, columns).clamp_max(len(self._rows) - 1)
        is_cell = (self._level_shares.gather(1, places) == columns).T.reshape(shares.shape)
        cells = self._levels.gather(1, places).T.reshape(shares.shape) + (codes - codes.detach())
        return self._put(self._whole.designs(points, exact=exact), cells.where(is_cell, codes))

    def points(self, designs: Tensor) -> Tensor:
        shares = (designs[..., self._dims].double() - self._low) / self._widths
        return self._put(self._whole.points(designs), shares)

    def snap(self, points: Tensor) -> tuple[Tensor, Tensor]:
        snapped, allowed = self._whole.snap(points)
        return self._put(snapped, self._round(points[..., self._dims], 1).squeeze(-2)), allowed

    def everything(self, most: int) -> Tensor | None:
        if (others := self._whole.everything(most // len(self._rows))) is None:
            return None
        rows = self._rows.repeat(len(others), 1)
        return self._put(others.repeat_interleave(len(self._rows), 0), rows)

    def sample(self, count: int, generator: torch.Generator, *, skip: int = 0) -> Tensor:
        order = torch.randperm(len(self._rows), generator=generator, device="cpu")
        places = order[torch.arange(skip, skip + count, device="cpu") % len(order)]
        points = self._whole.sample(count, generator, skip=skip)
        return self._put(points, self._rows[places.to(self.device)])

    def near(self, centres: Tensor, count: int, generator: torch.Generator) -> Tensor:
        moves = self._moves(centres, generator).transpose(0, 1).flatten(end_dim=1)
        places = torch.randperm(len(moves), generator=generator, device="cpu").to(self.device)
        return self._whole.near(moves[places], count, generator)

    def neighbours(self, points: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        moved, allowed = self._whole.snap(self._moves(points, generator))
        if not self._whole.has_grid:
            return moved, allowed
        others, also = self._whole.neighbours(points, generator)
        return torch.cat([moved, others], -2), torch.cat([allowed, also], -1)

    def balanced(self, designs: Tensor, follows: Tensor) -> tuple[Tensor, Tensor]:
        shares = self.points(designs)[..., self._dims]
        is_row = (self._round(shares, 1).squeeze(-2) == shares).all(-1)
        designs, allowed = self._whole.balanced(designs, follows)
        return designs, allowed & is_row

    def tolerance(self) -> Tensor:
        gaps = self._levels.diff(dim=1, append=self._levels[:, -1:] + 1)
        finest = gaps.where(gaps > 0, torch.inf).amin(1)
        return self._put(self._whole.tolerance(), (finest / 4).minimum(1e-3 * self._widths))

    def _moves(self, points: Tensor, generator: torch.Generator) -> Tensor:
        """Give each of `(..., d)` points k other rows of the table: `(..., k, d)`."""
        shares = points[..., self._dims]
        shape = (*shares.shape[:-1], _SWAPS, 1)
        donors, columns = (
            torch.randint(count, shape, generator=generator, device="cpu").to(self.device)
            for count in self._rows.shape
        )
        swapped = shares.unsqueeze(-2).expand(*shape[:-1], -1)
        swapped = swapped.scatter(-1, columns, self._rows[donors, columns])
        rows = torch.cat([self._round(shares, _NEAREST), self._round(swapped, 1).squeeze(-2)], -2)
        return self._put(points.unsqueeze(-2).expand(*rows.shape[:-1], -1), rows)

    def _round(self, shares: Tensor, count: int) -> Tensor:
        """Find the table's nearest rows: `(..., k)` to `(..., count, k)`."""
        ranks = list(range(1, min(count, len(self._rows)) + 1))
        places = self._tree.query(self._embedded(shares.nan_to_num()), ranks, eps=_ROUGHLY)[1]
        return self._rows[torch.as_tensor(places, device=self.device)]

    def _embedded(self, shares: Tensor) -> np.ndarray:
        """Any two options of a category lie half a range apart, as they do for the model."""
        columns = list(shares.detach().cpu().numpy()[None].swapaxes(0, -1))
        for place, options in self._options.items():
            is_name = len(options) > _MOST_CORNERS
            columns[place] = (
                columns[place] / 1e3 if is_name else (columns[place] == options) / 8**0.5
            )
        return np.concatenate(columns, -1)

    def _put(self, whole: Tensor, own: Tensor) -> Tensor:
        return whole.index_copy(-1, self._dims, own.to(whole.dtype))
