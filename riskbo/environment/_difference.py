"""The first way in which two environments differ, in words."""

import torch
from torch import Tensor

from riskbo.environment._environment import Environment, layout_of
from riskbo.environment._layout import Layout
from riskbo.environment._lookup import TOLERANCE, same_cell


def environment_difference(first: Environment, second: Environment) -> str | None:
    """The first difference as a clause, giving `first`'s side first."""
    return _layout_difference(layout_of(first), layout_of(second)) or _weight_difference(
        first.weights, second.weights
    )


def rows_difference(first: Environment, second: Environment) -> str | None:
    """The same, but their weights may differ."""

    def unweighted(layout: Layout) -> Layout:
        cells = {name: v for name, v in layout.cells.items() if name != layout.weight_column}
        return Layout(cells or layout.cells, ())

    return _layout_difference(unweighted(layout_of(first)), unweighted(layout_of(second)))


def _layout_difference(first: Layout, second: Layout) -> str | None:
    if len(first) != len(second):
        return f"the number of scenarios is {len(first)} in one and {len(second)} in the other"
    for what, one, other in (
        ("columns", sorted(first.cells), sorted(second.cells)),
        ("features", list(first.features), list(second.features)),
        ("categorical features", list(first.categories), list(second.categories)),
    ):
        if one != other:
            return f"the {what} are {one} in one and {other} in the other"
    for name, cells in first.cells.items():
        for row, (cell, twin) in enumerate(zip(cells, second.cells[name], strict=True)):
            if not same_cell(cell, twin):
                return f"{name!r} of scenario {row} is {cell!r} in one and {twin!r} in the other"
    return None


def _weight_difference(first: Tensor, second: Tensor) -> str | None:
    # Scaling to a sum of 1 rounds, and not alike on every device.
    rounding = 4 * max(torch.finfo(weights.dtype).eps for weights in (first, second))
    first, second = first.cpu().double(), second.cpu().double()
    apart = (~torch.isclose(first, second, rtol=max(rounding, TOLERANCE), atol=0)).nonzero()
    if len(apart) == 0:
        return None
    row = int(apart[0])
    return (
        f"the weight of scenario {row} is {float(first[row])} in one "
        f"and {float(second[row])} in the other"
    )
