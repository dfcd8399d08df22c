"""Brief text in a terminal and a table in Jupyter, with users' text escaped."""

import dataclasses
import html
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

_MOST_ITEMS = 12
_MOST_LINES = 50  # of a dict in a table, where there is room for a whole design
_MOST_CHARACTERS = 200


def brief(value: Any) -> str:
    """`value` on one line: five significant digits, and long collections cut short."""
    if isinstance(value, Tensor | np.ndarray | np.number | np.bool_ | np.str_):
        if math.prod(value.shape) > _MOST_ITEMS:
            kind = "tensor" if isinstance(value, Tensor) else "array"
            return f"<{kind} of {' x '.join(map(str, value.shape))}>"
        return brief(value.tolist())
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.5g}"
    if isinstance(value, Mapping):
        first = itertools.islice(value.items(), _MOST_ITEMS + 1)
        return "{" + _join([f"{brief(key)}: {brief(item)}" for key, item in first]) + "}"
    if isinstance(value, list | tuple):
        items = _join([brief(item) for item in value[: _MOST_ITEMS + 1]])
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, str):
        return repr(_cut(value))
    return repr(value)


def _join(items: list[str]) -> str:
    return ", ".join(items[:_MOST_ITEMS] + ["..."] * (len(items) > _MOST_ITEMS))


def _cut(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "..."


def html_text(text: str) -> str:
    # Jupyter reads text between two dollar signs as mathematics, unless an element parts them.
    return html.escape(text).replace("$", "<span>$</span>")


def _html_cell(value: Any) -> str:
    """Text without its quotes, and a dict with a line for each entry."""
    if isinstance(value, Mapping) and value:
        first = itertools.islice(value.items(), _MOST_LINES)
        lines = [f"{_html_cell(key)}: {_html_cell(item)}" for key, item in first]
        return "<br>".join(lines + ["..."] * (len(value) > _MOST_LINES))
    return html_text(_cut(value) if isinstance(value, str) else brief(value))


class Readable:
    """Shows `_summary()`. Declare a dataclass that uses it with `repr=False`."""

    def _summary(self) -> dict[str, Any]:
        """What to show; by default, the dataclass fields that are not marked `repr=False`."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields if field.repr}

    def __repr__(self) -> str:
        items = ", ".join(f"{name}={brief(value)}" for name, value in self._summary().items())
        return f"{type(self).__name__}({items})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="vertical-align: top">{html_text(name)}</th>'
            f'<td style="text-align: left">{_html_cell(value)}</td></tr>'
            for name, value in self._summary().items()
        )
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption>{type(self).__name__}</caption>{rows}</table>"
        )
