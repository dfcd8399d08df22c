"""The `Environment` class."""

import copy
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, Unpack

import torch
from torch import Tensor

from riskbo._checks import float_tensor, whole_number
from riskbo._display import Readable
from riskbo.environment._difference import layout_difference, weight_difference
from riskbo.environment._from_distributions import sampled_layout
from riskbo.environment._from_table import table_layout
from riskbo.environment._json import decode_cell, encode_cell
from riskbo.environment._layout import Layout, check_size
from riskbo.risk import probabilities
from riskbo.tables import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {
    "float64": torch.float64,
    "float32": torch.float32,
    "float16": torch.float16,
    "bfloat16": torch.bfloat16,
}


class Environment(Readable):
    """The scenarios that the world may choose, and their probabilities.

    Args:
        points: m x d numbers, one scenario a row; m numbers are taken as m x 1. They are copied.
            A tensor keeps its device and dtype. In a scenario the columns are named w0, w1, ...
        weights: m numbers, 0 or more, which are scaled to sum to 1. By default they are equal.
    """

    def __init__(self, points: Any, weights: Any = None) -> None:
        self._points = _checked_points(points)
        self._weights = self._probabilities(weights)
        cells = {f"w{axis}": column for axis, column in enumerate(self._points.T.tolist())}
        self._layout = Layout(cells, tuple(cells))

    @classmethod
    def from_table(
        cls,
        table: Any,
        weights: str | None = None,
        features: Iterable[str] | None = None,
        **options: Unpack[ReadOptions],
    ) -> Self:
        """One scenario for each row of a table.

        Args:
            table: A DataFrame, a dict of columns, or the path of a CSV, TSV or xlsx file.
            weights: The column that says how likely each row is. By default all are equal.
            features: The columns that the model learns from. By default these are the numeric
                ones, with repeating text as categories. With none, each row is its own category.
            **options: For a table that can be read in more than one way: `sep`, `decimal`,
                `encoding`, `sheet`, `header_row`, `skip_rows`, `rename`, `text`, `numeric` and
                `missing`. The error that such a table raises names the one to pass.
        """
        layout = table_layout(table, weights, features, options)
        column = layout.weight_column
        return cls._of(layout, None if column is None else list(map(float, layout.cells[column])))

    @classmethod
    def from_distributions(
        cls, distributions: Mapping[str, Any], size: int = 64, seed: int | None = 0
    ) -> Self:
        """Equally likely scenarios, spread over independent distributions by scrambled Sobol.

        Args:
            distributions: A SciPy distribution for each name, continuous or discrete, such as
                `scipy.stats.weibull_min(2)` or `scipy.stats.Normal(mu=20, sigma=5)`.
            size: The number of scenarios. A power of two is the most even.
            seed: Decides the scrambling.
        """
        return cls._of(sampled_layout(distributions, size, seed), None)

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
    def _of(cls, layout: Layout, weights: Any, dtype: torch.dtype = torch.float64) -> Self:
        self = cls.__new__(cls)
        self._layout = layout
        self._points = torch.tensor(layout.coordinates(), dtype=dtype, device="cpu").T.contiguous()
        self._weights = self._probabilities(weights)
        return self

    def _probabilities(self, weights: Any) -> Tensor:
        scaled = probabilities(weights, len(self), self._points.device).detach()
        if scaled.dtype != self._points.dtype:  # float32 weights sum to 1 only in float32
            scaled = scaled.double() / scaled.double().sum()
        return scaled.to(self._points.dtype)

    def _summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"scenarios": len(self), "features": list(self._features)}
        if self._categories:
            summary["categorical"] = list(self._categories)
        unused = {*self._features, self._weight_column}
        if labels := [name for name in self._columns if name not in unused]:
            summary["labels"] = labels
        if (self._weights != self._weights[0]).any():
            summary["weights"] = self._weight_column or self._weights
        return summary

    # The rest is for riskbo's own models and studies.

    @property
    def _columns(self) -> tuple[str, ...]:
        return tuple(self._layout.cells)

    @property
    def _features(self) -> tuple[str, ...]:
        """The columns behind `points`; empty when each row is its own category."""
        return self._layout.features

    @property
    def _weight_column(self) -> str | None:
        return self._layout.weight_column

    @property
    def _categories(self) -> dict[str, tuple[Any, ...]]:
        """Each categorical feature's labels, in the order of their codes."""
        return self._layout.categories

    @property
    def _cat_dims(self) -> tuple[int, ...]:
        if not self._features:
            return (0,)
        return tuple(axis for axis, name in enumerate(self._features) if name in self._categories)

    def _encode(self, scenario: Mapping[str, Any]) -> list[float]:
        """The point of any scenario. An unseen category gets the code after the known ones."""
        return self._layout.encode(scenario)

    def _find(self, partial: Mapping[str, Any]) -> int | None:
        """The first row that agrees with every given column, floats to their last few digits."""
        return self._layout.finder.find(partial)

    def _difference(self, other: "Environment") -> str | None:
        """The first difference as a clause, giving this environment's side first."""
        return layout_difference(self._layout, other._layout) or weight_difference(
            self._weights, other._weights
        )

    def _to_json(self) -> dict[str, Any]:
        """Everything but the device. Study files hold this form: it may grow but never change."""
        return {
            "columns": [
                {"name": name, "cells": _encoded(name, cells)}
                for name, cells in self._layout.cells.items()
            ],
            "features": list(self._features),
            "categories": {name: _encoded(name, cells) for name, cells in self._categories.items()},
            "weight_column": self._weight_column,
            "weights": self._weights.tolist(),
            "dtype": str(self._points.dtype).removeprefix("torch."),
        }

    @classmethod
    def _from_json(cls, stored: Mapping[str, Any]) -> Self:
        try:
            features, categories = tuple(stored["features"]), stored["categories"]
            layout = Layout(
                {one["name"]: list(map(decode_cell, one["cells"])) for one in stored["columns"]},
                features,
                {n: tuple(map(decode_cell, categories[n])) for n in features if n in categories},
                stored["weight_column"],
            )
            self = cls._of(layout, stored["weights"], _DTYPES[stored["dtype"]])
        except (KeyError, StopIteration, TypeError) as error:
            raise ValueError(
                f"The stored environment is damaged ({error!r}); restore the file from a copy."
            ) from error
        # Scaling them a second time would move their last digits, and so a resumed study.
        self._weights = self._points.new_tensor(stored["weights"])
        return self


def _encoded(name: str, cells: Iterable[Any]) -> list[Any]:
    try:
        return [encode_cell(cell) for cell in cells]
    except TypeError as error:
        raise TypeError(f"In the environment's column {name!r}, {error}") from error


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
