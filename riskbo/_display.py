"""Brief text in a terminal and a table in Jupyter, with users' text escaped."""

import dataclasses
import html
import reprlib
from collections.abc import Mapping
from typing import Any

from torch import Tensor

_MOST_ITEMS = 12


def brief(value: Any) -> str:
    """`value` on one line: five significant digits, and long collections cut short."""
    if isinstance(value, Tensor):
        if value.numel() > _MOST_ITEMS:
            return f"<{' x '.join(map(str, value.shape))} tensor>"
        return brief(value.tolist())
    if isinstance(value, float):
        return f"{value:.5g}"
    if isinstance(value, Mapping):
        return "{" + _join([f"{key!r}: {brief(item)}" for key, item in value.items()]) + "}"
    if isinstance(value, list | tuple):
        opening, closing = "[]" if isinstance(value, list) else "()"
        return opening + _join([brief(item) for item in value[: _MOST_ITEMS + 1]]) + closing
    if isinstance(value, str):
        return reprlib.repr(value) if len(value) > 200 else repr(value)
    return repr(value)


def _join(items: list[str]) -> str:
    return ", ".join(items[:_MOST_ITEMS] + ["..."] * (len(items) > _MOST_ITEMS))


def html_text(text: str) -> str:
    # Jupyter reads text between two dollar signs as mathematics, unless an element parts them.
    return html.escape(text).replace("$", "<span>$</span>")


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
            f"<tr><th>{html_text(name)}</th>"
            f'<td style="text-align: left">{html_text(brief(value))}</td></tr>'
            for name, value in self._summary().items()
        )
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption>{type(self).__name__}</caption>{rows}</table>"
        )
