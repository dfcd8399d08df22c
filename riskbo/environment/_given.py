"""An environment once some of its features are known."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from riskbo.environment._environment import Environment, layout_of
from riskbo.environment._layout import Layout
from riskbo.environment._lookup import label_key

# Fewer rows say little of a tail, unless the table was laid out as a few groups.
_MANY_ROWS, _FEW_GROUPS = 8, 10


def given(
    environment: Environment, values: Mapping[str, Any], *, merge: bool = True
) -> tuple[Environment, list[list[int]]]:
    """The rows that have these `values`, if they are many; or else all rows, with them put in.

    Returns:
        That, and for each of its rows those that it came from. If `merge`, rows that have
        become equal are one.
    """
    layout, weights = layout_of(environment), environment.weights.cpu().double().tolist()
    rows = [row for row in layout.find_all(values) if weights[row]]
    cells = layout.cells
    if len(rows) >= _MANY_ROWS or (rows and _is_in_groups(environment, values)):
        origins = [[row] for row in rows]
    else:
        cells = cells | {name: [value] * len(layout) for name, value in values.items()}
        names = [name for name in cells if name != layout.weight_column]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for row in range(len(layout)):
            alike[label_key([cells[name][row] for name in names]) if merge else row].append(row)
        origins = list(alike.values())
    kept = {name: [column[group[0]] for group in origins] for name, column in cells.items()}
    shares = [sum(weights[row] for row in group) for group in origins]
    narrowed = Layout(kept, layout.features, layout.categories, layout.weight_column)
    return Environment._of(narrowed, shares), origins


def groups_of(environment: Environment, names: Any) -> list[list[int]]:
    """The rows that can happen, by their cells in these features, in rising order of those."""
    layout, groups = layout_of(environment), defaultdict(list)
    points = environment.points[:, [layout.features.index(name) for name in names]].tolist()
    for row in environment.weights.nonzero().flatten().tolist():
        groups[tuple(points[row])].append(row)
    return [groups[point] for point in sorted(groups)]


def _is_in_groups(environment: Environment, names: Any) -> bool:
    groups = groups_of(environment, names)
    return len(groups) <= _FEW_GROUPS and all(len(rows) > 1 for rows in groups)
