"""An environment as JSON. Study files hold this form: it may grow but never change."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch

from riskbo.environment._environment import Environment, layout_of
from riskbo.environment._json import decode_cell, encode_cell
from riskbo.environment._layout import Layout

_DTYPES = {
    "float64": torch.float64,
    "float32": torch.float32,
    "float16": torch.float16,
    "bfloat16": torch.bfloat16,
}


def environment_to_json(environment: Environment) -> dict[str, Any]:
    """Everything but the device."""
    layout = layout_of(environment)
    return {
        "columns": [
            {"name": name, "cells": _encoded(name, cells)} for name, cells in layout.cells.items()
        ],
        "features": list(layout.features),
        "categories": {name: _encoded(name, cells) for name, cells in layout.categories.items()},
        "weight_column": layout.weight_column,
        "weights": environment.weights.tolist(),
        "dtype": str(environment.points.dtype).removeprefix("torch."),
    }


def environment_from_json(stored: Mapping[str, Any]) -> Environment:
    try:
        features, categories = tuple(stored["features"]), stored["categories"]
        layout = Layout(
            {one["name"]: list(map(decode_cell, one["cells"])) for one in stored["columns"]},
            features,
            {n: tuple(map(decode_cell, categories[n])) for n in features if n in categories},
            stored["weight_column"],
        )
        environment = Environment._of(layout, stored["weights"], _DTYPES[stored["dtype"]])
    except (KeyError, StopIteration, TypeError) as error:
        raise ValueError(
            f"The stored environment is damaged ({error!r}); restore the file from a copy."
        ) from error
    # Scaling them a second time would move their last digits, and so a resumed study.
    environment._weights = environment._points.new_tensor(stored["weights"])
    return environment


def _encoded(name: str, cells: Iterable[Any]) -> list[Any]:
    try:
        return [encode_cell(cell) for cell in cells]
    except TypeError as error:
        raise TypeError(f"In the environment's column {name!r}, {error}") from error
