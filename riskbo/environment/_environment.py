"""The `Environment` class."""

import copy
import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import torch
from torch import Tensor

from riskbo._checks import float_tensor, instance_of, whole_number
from riskbo._display import Readable
from riskbo._tables import ReadOptions
from riskbo.environment._distributions import Copula, spread_columns
from riskbo.environment._from_table import table_layout
from riskbo.environment._layout import Layout, check_size, checked_size
from riskbo.environment._parts import (
    Part,
    TablePart,
    every_combination,
    product_layout,
    sampled_combinations,
)
from riskbo.risk import probabilities

if TYPE_CHECKING:
    import pandas as pd


class Environment(Readable):
    """The scenarios that the world may choose, and their probabilities.

    Args:
        points: m x d numbers, one scenario a row; m numbers are taken as m x 1. They are copied.
            A tensor keeps its device and dtype. In a scenario the columns are named w0, w1, ...
        weights: m numbers, 0 or more, which are scaled to sum to 1. By default they are equal.
    """

    _parts: tuple[Part, ...] = ()  # what its rows stand for; a plain list has none

    def __init__(self, points: Any, weights: Any = None) -> None:
        for name, given in {"points": points, "weights": weights}.items():
            if np.ma.is_masked(given):
                raise ValueError(
                    f"{name} has masked values; fill them in, or leave those scenarios out."
                )
        self._points = _checked_points(points)
        self._weights = self._probabilities(weights)

    @functools.cached_property
    def _layout(self) -> Layout:
        """That of a tensor, when it is first needed. The other constructors set their own."""
        cells = {f"w{axis}": column for axis, column in enumerate(self._points.T.tolist())}
        return Layout(cells, tuple(cells))

    @classmethod
    def from_table(
        cls,
        table: Any,
        weights: str | None = None,
        features: Iterable[str] | None = None,
        *,
        sample: bool = False,
        **options: Unpack[ReadOptions],
    ) -> Self:
        """One scenario for each row of a table.

        Args:
            table: A DataFrame, a dict of columns, or the path of a CSV, TSV or xlsx file.
            weights: The column that says how likely each row is. By default all are equal.
            features: The columns that the model learns from. By default these are the numeric
                ones, with repeating text as categories. With none, each row is its own category.
            sample: Whether the rows are a random sample of a larger population, as 30 years of
                weather are. A study then answers for that population, and not for these rows.
            **options: For a table that can be read in more than one way: `sep`, `decimal`,
                `encoding`, `sheet`, `header_row`, `skip_rows`, `rename`, `text`, `numeric` and
                `missing`. The error that such a table raises names the one to pass.
        """
        if not isinstance(sample, bool):
            raise TypeError(f"sample must be True or False, not {sample!r}.")
        layout = table_layout(table, weights, features, options)
        column = layout.weight_column
        self = cls._of(layout, None if column is None else list(map(float, layout.cells[column])))
        if sample:
            self._parts = (TablePart(layout, self._weights.numpy(), "sample"),)
        return self

    @classmethod
    def from_distributions(
        cls,
        distributions: Mapping[str, Any],
        size: int = 64,
        seed: int | None = 0,
        *,
        correlation: Any = None,
    ) -> Self:
        """Conditions that follow distributions. A study answers for the whole of them.

        Args:
            distributions: A SciPy distribution for each name, continuous or discrete, such as
                `scipy.stats.weibull_min(2)` or `scipy.stats.Normal(mu=20, sigma=5)`.
            size: How many equally likely rows stand for them where a list is needed: in `to_frame`
                and `points`, for the worst case, whole runs and the BoTorch acquisitions. They are
                spread by scrambled Sobol, and a power of two is the most even.
            seed: Decides the scrambling.
            correlation: That of the normal scores (a Gaussian copula), as `{("a", "b"): 0.5}` or
                as a DataFrame with the names on both axes. By default they are independent.
        """
        copula = Copula.of(distributions, correlation)
        cells = spread_columns(distributions, copula, checked_size(size), seed)
        return cls._of(Layout(cells, tuple(cells)), None, [copula])

    @classmethod
    def from_seeds(cls, size: int = 64, seed: int | None = 0) -> Self:
        """All random seeds of a stochastic simulator. A scenario is `{"seed": 123}`.

        Each is a different whole number from 1 to 2^31 - 1, which NumPy, torch and C all take.

        Args:
            size: How many a study starts with; it takes more when they help. A larger
                environment begins with the smaller one's.
            seed: Decides the seeds. Two values less than 20,000 apart have none in common.
        """
        seeds = TablePart.of_seeds(checked_size(size), seed)
        return cls._of(seeds.layout, None, [seeds])

    @classmethod
    def product(
        cls, *environments: "Environment", size: int | None = None, seed: int | None = 0
    ) -> Self:
        """Combinations of independent environments, such as process corners and mismatch.

        A scenario has the columns of them all, but for their weights. The labels of an
        environment that has no features become a category. A study takes each part as it would
        alone, whatever the `size`.

        Args:
            *environments: Two or more, with no column's name in common.
            size: By default every combination, with the product of its rows' weights. A number
                gives so many equally likely ones, in which each row has its share.
            seed: Decides that sample.
        """
        if len(environments) < 2:
            raise TypeError(
                f"product takes two or more environments, not {len(environments)}; "
                "pass them one by one, as in Environment.product(corners, mismatch, size=256)."
            )
        for each in environments:
            instance_of("Each argument but size= and seed=", each, Environment)
        own = [each.weights.cpu().double().numpy() for each in environments]
        rows, weights = (
            every_combination(own)
            if size is None
            else (sampled_combinations(own, size, seed), None)
        )
        layout = product_layout([each._layout for each in environments], rows)
        points = [each.points for each in environments]
        is_list = size is None and not any(each._parts for each in environments)
        parts = [] if is_list else [part for each in environments for part in parts_of(each)]
        dtype = functools.reduce(torch.promote_types, (p.dtype for p in points))
        self = cls._of(layout, weights, parts, dtype)
        device = next((p.device for p in points if not p.is_cpu), "cpu")
        self._points, self._weights = self._points.to(device), self._weights.to(device)
        return self

    @property
    def points(self) -> Tensor:
        """m x d: each scenario's features in the user's units, with categories as codes from 0."""
        return self._points

    @property
    def weights(self) -> Tensor:
        """The m probabilities, which sum to 1."""
        return self._weights

    def __len__(self) -> int:
        return len(self._points)

    def scenario(self, index: int) -> dict[str, Any]:
        """The whole row at `index`, labels included, as the objective receives it."""
        row = whole_number("index", index)
        if not -len(self) <= row < len(self):
            raise ValueError(
                f"There is no scenario {row}; pass an index from 0 to {len(self) - 1}."
            )
        return {
            name: copy.deepcopy(cell) if isinstance(cell := cells[row], list | dict) else cell
            for name, cells in self._layout.cells.items()
        }

    def to_frame(self) -> "pd.DataFrame":
        """The scenarios as a new DataFrame, one a row."""
        import pandas as pd

        return pd.DataFrame([self.scenario(row) for row in range(len(self))])

    @classmethod
    def _of(
        cls,
        layout: Layout,
        weights: Any,
        parts: Sequence[Part] = (),
        dtype: torch.dtype = torch.float64,
    ) -> Self:
        self = cls.__new__(cls)
        self._layout, self._parts = layout, tuple(parts)
        coordinates = np.array(layout.coordinates(), dtype=float)
        self._points = torch.from_numpy(coordinates).to(dtype).T.contiguous()
        self._weights = self._probabilities(weights)
        return self

    def _probabilities(self, weights: Any) -> Tensor:
        scaled = probabilities(weights, len(self), self._points.device).detach()
        if scaled.dtype != self._points.dtype:  # float32 weights sum to 1 only in float32
            scaled = scaled.double() / scaled.double().sum()
        return scaled.to(self._points.dtype)

    def _summary(self) -> dict[str, Any]:
        layout = self._layout
        summary: dict[str, Any] = {"scenarios": len(self), "features": list(layout.features)}
        if kinds := [p.kind if isinstance(p, TablePart) else "distributions" for p in self._parts]:
            summary["stands_for"] = list(dict.fromkeys(kinds))
        if layout.categories:
            summary["categorical"] = list(layout.categories)
        unused = {*layout.features, layout.weight_column}
        if labels := [name for name in layout.columns if name not in unused]:
            summary["labels"] = labels
        if (self._weights != self._weights[0]).any():
            summary["weights"] = layout.weight_column or self._weights
        return summary


def layout_of(environment: Environment) -> Layout:
    """Its columns and their coding, for riskbo's own models and studies."""
    return environment._layout


def parts_of(environment: Environment) -> tuple[Part, ...]:
    """The independent parts that it stands for. A list is its own one part."""
    weights = environment.weights.cpu().double().numpy()
    return environment._parts or (TablePart(environment._layout, weights),)


def only_rows(environment: Environment) -> Environment:
    """Just its rows, whatever they stand for."""
    if not environment._parts:
        return environment
    rows = copy.copy(environment)
    rows._parts = ()
    return rows


def unnamed(points: Tensor, weights: Tensor) -> Environment:
    """From tensors that need no check and no copy."""
    environment = Environment.__new__(Environment)
    environment._points, environment._weights = points, weights
    return environment


def no_scenarios() -> Environment:
    """For a study whose only uncertainty is in its tolerances: one scenario, which is empty."""
    return Environment._of(Layout({}, ()), None)


def recombined(environment: Environment, rows: Mapping[str, Sequence[int]]) -> Environment:
    """Equally likely scenarios, in which each column takes its cells from its own `rows`."""
    layout = environment._layout
    cells = {name: [layout.cells[name][row] for row in rows[name]] for name in layout.columns}
    return Environment._of(Layout(cells, layout.features, layout.categories), None)


def _checked_points(points: Any) -> Tensor:
    if isinstance(points, str | os.PathLike | Mapping) or hasattr(points, "columns"):
        raise TypeError(
            f"points must be a tensor or an array, not {type(points).__name__}; "
            "for a table or a file, use Environment.from_table."
        )
    if isinstance(points, Tensor) and points.is_complex():
        raise TypeError("points is complex; pass its real and imaginary parts as two columns.")
    tensor = float_tensor("points", points).detach()
    if tensor.ndim == 1:
        tensor = tensor[:, None]
    if tensor.ndim != 2 or tensor.shape[1] == 0:
        raise ValueError(
            f"points must be m x d, not {tuple(tensor.shape)}; pass one row for each scenario."
        )
    check_size(len(tensor))
    if len(bad := (~tensor.isfinite()).nonzero()):
        row, axis = bad[0].tolist()
        raise ValueError(
            f"points[{row}, {axis}] is {float(tensor[row, axis])}; "
            "fill it in, or leave that scenario out."
        )
    return tensor.clone(memory_format=torch.contiguous_format)
