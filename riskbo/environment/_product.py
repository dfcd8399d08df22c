"""Scenarios that combine one row from each of several independent environments."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from riskbo._checks import whole_number
from riskbo._runtime import resolve_seed
from riskbo.environment._layout import MAX_SCENARIOS, Layout, check_size
from riskbo.environment._lookup import label_key


def every_combination(weights: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Each factor's rows, the last one's changing fastest, and the combinations' weights."""
    sizes = [len(each) for each in weights]
    if (count := math.prod(sizes)) > MAX_SCENARIOS:
        raise ValueError(
            f"There are {count:,} combinations, over the limit of {MAX_SCENARIOS:,} scenarios; "
            "take a sample of them, as with size=256."
        )
    rows = [each.ravel() for each in np.indices(sizes)]
    return rows, np.prod([w[places] for w, places in zip(weights, rows, strict=True)], axis=0)


def sampled_combinations(
    weights: Sequence[np.ndarray], size: int, seed: int | None
) -> list[np.ndarray]:
    """Each factor's rows. Every row comes `size` times its weight, rounded up or down."""
    from scipy.stats import qmc

    size = whole_number("size", size, minimum=1)
    check_size(size)
    generator = np.random.default_rng(resolve_seed(seed))
    # Sobol pairs the factors evenly, so that few combinations come twice.
    points = qmc.Sobol(len(weights), rng=generator).random_base2((size - 1).bit_length())[:size]
    rows = []
    for ranks, own in zip(points.argsort(0).argsort(0).T, weights, strict=True):
        order = generator.permutation(np.flatnonzero(own))
        edges = own[order].cumsum()
        levels = edges[-1] * (ranks + generator.random()) / size
        rows.append(order[np.searchsorted(edges[:-1], levels, side="right")])
    return rows


def product_layout(factors: Sequence[Layout], rows: Sequence[np.ndarray]) -> Layout:
    cells: dict[str, list[Any]] = {}
    features: list[str] = []
    categories: dict[str, tuple[Any, ...]] = {}
    for factor, places in zip(factors, rows, strict=True):
        own = factor.features or _naming_columns(factor)
        features += own
        for name, column in factor.cells.items():
            if name == factor.weight_column and name not in own:
                continue  # it would not be the combination's weight
            if name in cells:
                raise ValueError(
                    f"Two of the environments have a column {name!r}; give one another name, as "
                    f"with Environment.from_table(..., rename={ {name: f'{name}_2'} })."
                )
            cells[name] = [column[row] for row in places.tolist()]
            if name in own and (name in factor.categories or not factor.features):
                categories[name] = tuple({label_key(cell): cell for cell in cells[name]}.values())
    in_order = {name: categories[name] for name in features if name in categories}
    return Layout(cells, tuple(features), in_order)


def _naming_columns(factor: Layout) -> tuple[str, ...]:
    """Without features each row is its own category, which the model must still tell apart."""
    labels = [name for name in factor.cells if name != factor.weight_column] or list(factor.cells)
    filled = [name for name in labels if None not in factor.cells[name]]
    for name in filled:
        if len(set(map(label_key, factor.cells[name]))) == len(factor):
            return (name,)
    if not filled:
        raise ValueError(
            f"The environment of {labels} has no feature and no column without a blank, so the "
            "model could not tell its rows apart; give each row a name."
        )
    return tuple(filled)
