"""The independent parts that an environment stands for, and the rows that combine them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from riskbo._runtime import resolve_seed
from riskbo.environment._distributions import Copula
from riskbo.environment._layout import MAX_SCENARIOS, Layout, checked_size, label_key

_LARGEST_SEED = 2**31 - 1  # a C int holds it, and so every common generator takes it
_SEEDS_BLOCK = 100_003  # more than an environment holds


@dataclass(frozen=True, eq=False)
class TablePart:
    """A "list" is all that can happen. The other kinds stand for a larger population."""

    layout: Layout
    weights: np.ndarray
    kind: Literal["list", "sample", "seeds", "repeats"] = "list"
    start: int = 0  # of the block of numbers that the seeds are made of

    @classmethod
    def of_seeds(cls, size: int, seed: int | None) -> Self:
        """Each `seed` owns a block of the numbers from 1 to 2^31 - 1, shuffled one to one.

        Independent draws from so few numbers would collide: two sets of 10,000 in one case of 22.
        """
        start = resolve_seed(seed) * _SEEDS_BLOCK % _LARGEST_SEED
        return cls(Layout({}, ()), np.ones(1), "seeds", start).with_seeds(range(size))

    def with_seeds(self, places: Sequence[int]) -> Self:
        """With those at these places of its block. Negative places count from the block's end."""
        numbers = (self.start + np.array(places, dtype=np.int64) % _SEEDS_BLOCK) % _LARGEST_SEED + 1
        # Simple generators give alike streams for consecutive seeds. Each step can be undone, and
        # keeps 0 out, which some programs take to mean "seed from the clock".
        for odd in (0x3779_B1F5, 0x45EB_CA6B, 0x42B2_AE35):
            numbers = numbers * odd & _LARGEST_SEED
            numbers ^= numbers >> 15
        weights = np.full(len(places), 1 / len(places))
        return replace(self, layout=Layout({"seed": numbers.tolist()}, ()), weights=weights)


Part = Copula | TablePart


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

    size = checked_size(size)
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
