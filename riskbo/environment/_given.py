"""An environment once some of its features are known."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from riskbo.environment._distributions import Copula
from riskbo.environment._environment import Environment, layout_of
from riskbo.environment._layout import Layout, label_key
from riskbo.environment._parts import Part, TablePart

# Fewer rows say little of a tail, unless the table was laid out as a few groups.
_MANY_ROWS, _FEW_GROUPS = 8, 10
_MOST_PROBES, _MOST_NEIGHBOURS, _MOST_LABELS = 128, 1024, 16
_SIGNIFICANT = 2.0  # standard errors
_NEARLY_AS_GOOD = 1.2  # the squared error that is accepted for more rows


def given(
    environment: Environment, values: Mapping[str, Any], *, merge: bool = True
) -> tuple[Environment, list[list[int]]]:
    """What is left to chance once these `values` are known.

    Returns:
        That, and for each of its rows those that it came from. If `merge`, rows that have
        become equal are one.
    """
    own = TablePart(layout_of(environment), environment.weights.cpu().double().numpy())
    table, origins = _table_given(own, values, merge)

    def narrowed(part: Part) -> Part:
        if isinstance(part, Copula):
            return part.given(values)
        if part.layout is own.layout:
            return replace(table, kind=part.kind, start=part.start)
        known = {name: value for name, value in values.items() if name in part.layout.cells}
        if not known:
            return part
        left = _table_given(part, known, merge)[0]
        return replace(left, kind="list") if part.kind == "seeds" else left

    parts = list(map(narrowed, environment._parts))
    return Environment._of(table.layout, table.weights, parts), origins


def groups_of(environment: Environment, names: Any) -> list[list[int]]:
    """The rows that can happen, by their cells in these features, in rising order of those."""
    layout, groups = layout_of(environment), defaultdict(list)
    points = environment.points[:, [layout.features.index(name) for name in names]].tolist()
    for row in environment.weights.nonzero().flatten().tolist():
        groups[tuple(points[row])].append(row)
    return [groups[point] for point in sorted(groups)]


def _table_given(
    table: TablePart, values: Mapping[str, Any], merge: bool
) -> tuple[TablePart, list[list[int]]]:
    """The rows that have the `values`, if they are many; or else the nearest, moved to them."""
    layout, weights = table.layout, table.weights
    rows = [row for row in layout.find_all(values) if weights[row]]
    cells = layout.cells
    if len(rows) >= _MANY_ROWS or (rows and _is_in_groups(table, values)):
        origins = [[row] for row in rows]
    else:
        rows, moved = _carried(layout, weights, values)
        cells = cells | moved | {name: [value] * len(layout) for name, value in values.items()}
        names = [name for name in cells if name != layout.weight_column]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for row in rows:
            alike[label_key([cells[name][row] for name in names]) if merge else row].append(row)
        origins = list(alike.values())
    kept = {name: [column[group[0]] for group in origins] for name, column in cells.items()}
    shares = np.array([weights[group].sum() for group in origins])
    return replace(
        table, layout=replace(layout, cells=kept), weights=shares / shares.sum()
    ), origins


def _is_in_groups(table: TablePart, names: Collection[str]) -> bool:
    """Whether it has a few groups of several rows, or else a row for each label."""
    layout, sizes = table.layout, defaultdict[Hashable, int](int)
    for row in np.flatnonzero(table.weights):
        sizes[label_key([layout.cells[name][row] for name in names])] += 1
    if max(sizes.values()) == 1:
        return all(name in layout.categories or name not in layout.features for name in names)
    return len(sizes) <= _FEW_GROUPS and min(sizes.values()) > 1


def _carried(
    layout: Layout, weights: np.ndarray, values: Mapping[str, Any]
) -> tuple[list[int], dict[str, list[Any]]]:
    """The rows near the `values`, and the numeric columns that follow them, moved along."""
    found = _dependence(layout, tuple(values))
    if found is None:
        return list(range(len(layout))), {}
    here = np.hstack([_coded(layout, name, [value]) for name, value in values.items()])
    apart = _coordinates(layout, values) - here
    distances = np.where(weights > 0, np.linalg.norm(apart, axis=1), np.inf)
    reach = np.quantile(distances[weights > 0], found.share)
    rows, moved = np.flatnonzero(distances <= reach), {}
    for name in found.moving:
        column = np.array(layout.cells[name], dtype=float)
        shifted = column - apart @ _fitted_plane(apart[rows], column[rows])[1:]
        shifted = shifted.clip(min=0 if column.min() >= 0 else None)
        is_whole = all(type(cell) is int for cell in layout.cells[name])
        moved[name] = (shifted.round().astype(int) if is_whole else shifted).tolist()
    return rows.tolist(), moved


class _Dependence(NamedTuple):
    share: float  # of the rows: the nearest, among which it is as good as linear
    moving: list[str]  # the numeric features whose mean follows


@lru_cache(maxsize=8)
def _dependence(layout: Layout, names: tuple[str, ...]) -> _Dependence | None:
    """How the other features follow the named ones, by how well a row's neighbours predict it.

    A number is predicted by a plane through the neighbours. A label, and a number's distance from
    the overall plane, are predicted by their average.
    """
    others = [name for name in layout.features if name not in names]
    if not others or len(layout) < 4:
        return None
    step = -(-len(layout) // _MOST_NEIGHBOURS)
    numeric = [name for name in others if name not in layout.categories]
    known = _coordinates(layout, names)[::step]
    numbers = _coordinates(layout, numeric)[::step]
    plane = _fitted_plane(known, numbers)
    spreads = np.abs(numbers - plane[0] - known @ plane[1:])
    labels = _coordinates(layout, [name for name in others if name not in numeric])[::step]
    averaged = np.hstack([spreads, labels])
    every, count = np.hstack([numbers, averaged]), len(known)
    sizes = [count >> halvings for halvings in range(8) if count >> halvings >= _MANY_ROWS]
    probes = np.arange(0, count, -(-count // _MOST_PROBES))
    errors = np.empty((len(sizes := sizes or [count]), len(probes), every.shape[1]))
    for place, row in enumerate(probes):
        apart = known - known[row]
        order = np.linalg.norm(apart, axis=1).argsort(kind="stable")
        for which, size in enumerate(sizes):
            near = order[order != row][:size]
            guess = [_fitted_plane(apart[near], numbers[near])[0], averaged[near].mean(0)]
            errors[which, place] = (np.concatenate(guess) - every[row]) ** 2
    gains = ((every[probes] - every.mean(0)) * count / (count - 1)) ** 2 - errors
    least = _SIGNIFICANT * gains.std(1) / len(probes) ** 0.5 + 1e-9
    if not (follows := (gains.mean(1) > least).any(0)).any():
        return None
    totals = errors.mean(1)[:, follows]
    relative = (totals / totals.min(0).clip(min=1e-9)).mean(1)
    size = sizes[int((relative <= _NEARLY_AS_GOOD * max(relative.min(), 1)).argmax())]
    return _Dependence(size / count, [n for n, does in zip(numeric, follows, strict=False) if does])


def _fitted_plane(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """The value at 0, and then the slopes."""
    centre, level = inputs.mean(0), outputs.mean(0)
    slopes = np.linalg.lstsq(inputs - centre, outputs - level, rcond=1e-8)[0]
    return np.concatenate([[level - centre @ slopes], slopes])


def _coordinates(layout: Layout, names: Collection[str]) -> np.ndarray:
    columns = (_coded(layout, name, layout.cells[name]) for name in names)
    return np.hstack([np.zeros((len(layout), 0)), *columns])


def _coded(layout: Layout, name: str, cells: list[Any]) -> np.ndarray:
    """Numbers in standard deviations of their column; labels as a column of 0 or 1 for each."""
    own = layout.cells[name]
    if name in layout.features and name not in layout.categories:
        return (np.array(cells, dtype=float)[:, None] - np.mean(own)) / (np.std(own) or 1.0)
    labels = list(dict.fromkeys(map(label_key, own)))[:_MOST_LABELS]
    return np.array([[key == label for label in labels] for key in map(label_key, cells)], float)
