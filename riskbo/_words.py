"""Numbers, lists and remedies as a reader would write them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

RARE = 1e-3  # a smaller chance is hard to read as a percentage
_PLAIN = 1e-4, 1e15  # the sizes that are written without an exponent
_GROUPED_FROM = 1e6  # a lone comma could be taken for a decimal mark
_MOST_DIGITS = 15
_ROUNDING = 1e-12  # of a value: an interval this narrow has no width


def figure(value: float, spread: float = math.inf, digits: int = 4) -> str:
    """With `digits` significant digits, and more if `spread` would otherwise have fewer."""
    return figures([value], spread, digits)[0]


def figures(values: Sequence[float], spread: float = math.inf, digits: int = 4) -> list[str]:
    """Each as a `figure`, and all in one style, to be read side by side."""
    extra = [_power(v) - _power(spread) if 0 < spread < abs(v) < math.inf else 0 for v in values]
    return _written(values, [digits + more for more in extra], keep_zeros=False)


def exact(value: float) -> str:
    return figure(value, digits=_MOST_DIGITS)


def span(low: float, high: float) -> str:
    return " to ".join(figures([low, high], digits=_MOST_DIGITS))


def estimate(value: float, interval: tuple[float, float]) -> tuple[str, str]:
    """A value and its interval, to two digits of the width, but each to two of its own at least.

    An interval with no width, or with no ends, is written as nothing.
    """
    low, high = interval
    # A lopsided interval gets a digit more, or its near end would round to the value.
    near = min(value - low, high - value)
    width = max(min(high - low, 4 * near), (high - low) / 10)
    if near < -_ROUNDING * abs(value):  # a small chance, of an outcome that the interval leaves out
        texts = figures([value, low, high], digits=2)
    elif not _ROUNDING * abs(value) < width < math.inf:
        texts = figures([value, low, high], digits=4 if width == math.inf else 6)
    else:
        digits = [max(2 + _power(v) - _power(width), 2) for v in (value, low, high)]
        texts = _written([value, low, high], digits, keep_zeros=True)
    if math.isfinite(low) != math.isfinite(high):
        return texts[0], f"at least {texts[1]}" if math.isfinite(low) else f"at most {texts[2]}"
    return texts[0], from_to(texts[1], texts[2]) if math.isfinite(low) else ""


def from_to(low: str, high: str) -> str:
    return "" if low == high else f"{low} to {high}"


def bracketed(text: str, aside: str) -> str:
    return f"{text} ({aside})" if aside else text


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


def _written(values: Sequence[float], digits: Sequence[int], *, keep_zeros: bool) -> list[str]:
    values = list(map(float, values))
    sizes = [abs(value) for value in values if value and math.isfinite(value)] or [1.0]
    tiny, huge, grouped = (
        min(sizes) < _PLAIN[0],
        max(sizes) >= _PLAIN[1],
        max(sizes) >= _GROUPED_FROM,
    )

    def written(value: float, count: int) -> str:
        if not value or not math.isfinite(value):
            return f"{value:z.0f}"
        count = min(count, _MOST_DIGITS)
        if (tiny and abs(value) < 0.1) or (huge and abs(value) >= _GROUPED_FROM):
            mantissa, _, power = f"{value:.{max(count - 1, 0)}e}".partition("e")
            return f"{mantissa.rstrip('0').rstrip('.')}e{power}"
        decimals = max(count - 1 - _power(value), 0)
        text = f"{float(f'{value:.{count}g}'):{',' * grouped}.{decimals}f}"
        return text if keep_zeros or not decimals else text.rstrip("0").rstrip(".")

    return list(map(written, values, digits))


def percent(share: float) -> str:
    """Never 100% for less than all."""
    return f"{figure(100 * share, 1000 * (1 - share), digits=3)}%"


def chance(share: float) -> str:
    """As a percentage or, if it is rare, as "1 in 25,000"."""
    return f"1 in {float(f'{1 / share:.2g}'):,.0f}" if 1e-15 < share < RARE else percent(share)


def how_often(share: float) -> str:
    """Such as "2.5% of conditions", or "1 in 25,000 conditions"."""
    return f"{chance(share)}{'' if 1e-15 < share < RARE else ' of'} conditions"


def share_in_words(share: float) -> str:
    """A rough share, to the nearest 1%."""
    if math.isnan(share):
        return "unknown"
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def listed(items: Iterable[str], last: str = "and", most: int | None = None) -> str:
    """Past the first `most`, it only counts them."""
    shown = list(items)
    if most is not None and len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    *others, final = shown
    return f"{', '.join(others)} {last} {final}" if others else final


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Spelling:
    """How a message names a remedy. This is Python's way; the command line and TOML have theirs."""

    def keyword(self, name: str, value: Any) -> str:
        return f"{name}={'' if value is ... else _literal(value)}"

    def call(self, method: str) -> str:
        return f"{method}()"

    def either(self, python: str, command_line: str) -> str:
        return python


def _literal(value: Any) -> str:
    """As `repr`, but with `...` for a value that the user is to fill in."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {_literal(item)}' for key, item in value.items())}}}"
    return "..." if value is ... else repr(value)


_PYTHON = Spelling()
_spelling = ContextVar("spelling", default=_PYTHON)


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Word the messages that are made inside the block in this way."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


def keyword(name: str, value: Any = ...) -> str:
    """An argument as the user would type it: `sep=';'` in Python, `--sep ';'` in a shell."""
    return _spelling.get().keyword(name, value)


def call(method: str) -> str:
    """A method of `Study` as the user would call it: `drop()`, or `riskbo drop`."""
    return _spelling.get().call(method)


def either(python: str, command_line: str) -> str:
    """The one of two phrases that suits how riskbo is being used."""
    return _spelling.get().either(python, command_line)
