"""Cells as JSON values. Study files hold this form, so it may grow but never change.

None, booleans, text, ints and finite floats stand for themselves. Anything else is an object with
one key that names its type, as in {"date": "2024-01-31"}.
"""

import datetime as dt
import math
from typing import Any
from zoneinfo import ZoneInfo

from riskbo._tables import plain


def encode_cell(value: Any) -> Any:
    """A cell as strict JSON, from which `decode_cell` gives back its value and type."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(float(value))}
    value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):  # from a narrower NumPy float
        return encode_cell(value)
    if value is None or type(value) in (bool, int, float, str):  # an enum would lose its type
        return value
    if isinstance(value, dt.datetime):
        if isinstance(value.tzinfo, ZoneInfo) and value.tzinfo.key:
            return {"zoned": [value.isoformat(), value.tzinfo.key]}
        return {"datetime": value.isoformat()}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, dt.time):
        return {"time": value.isoformat()}
    if isinstance(value, dt.timedelta):
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encode_cell(v) for v in value]}
    if isinstance(value, dict):
        return {"dict": [[encode_cell(key), encode_cell(item)] for key, item in value.items()]}
    raise TypeError(
        f"{value!r} cannot be stored in a study file; use numbers, text, booleans, dates, or lists "
        "of them. For any other object, store its name and look it up in your function."
    )


def decode_cell(value: Any) -> Any:
    """The cell that `encode_cell` turned into `value`."""
    match value:
        case None | bool() | int() | float() | str():
            return value
        case {"float": str(text)}:
            return float(text)
        case {"zoned": [str(text), str(zone)]}:
            return dt.datetime.fromisoformat(text).astimezone(ZoneInfo(zone))
        case {"datetime": str(text)}:
            return dt.datetime.fromisoformat(text)
        case {"date": str(text)}:
            return dt.date.fromisoformat(text)
        case {"time": str(text)}:
            return dt.time.fromisoformat(text)
        case {"timedelta": [int(days), int(seconds), int(microseconds)]}:
            return dt.timedelta(days, seconds, microseconds)
        case {"list": list(items)}:
            return [decode_cell(item) for item in items]
        case {"tuple": list(items)}:
            return tuple(decode_cell(item) for item in items)
        case {"dict": list(pairs)}:
            return {decode_cell(key): decode_cell(item) for key, item in pairs}
    raise ValueError(
        f"The stored cell {value!r} is of no known type; if a newer riskbo wrote it, upgrade."
    )
