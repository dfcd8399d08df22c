"""The library names its remedies in Python. These say them as flags, and as TOML."""

import ast
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

_SUBCOMMANDS = {"optimize": "run", "tell": "add", "to_frame": "export"} | {
    name: name for name in ("add", "ask", "drop", "update")
}
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ITEM = rf"(?:{_TEXT}|\d+(?:\.\d+)?|None)"
_PAIR = rf"(?:{_TEXT}): {_ITEM}"
_LITERAL = rf"{_ITEM}|True|\[(?:{_ITEM}(?:, {_ITEM})*)?\]|\{{{_PAIR}(?:, {_PAIR})*\}}"
_PHRASES = {
    r"([Ii]f) simulate was": r"\1 the program was",
    r"give optimize a failure_value": "give `riskbo run` a --failure-value",
    r"Call validate again with a failure_value": "Validate again with a --failure-value",
    r"row numbers from 0": "COLUMN=VALUE",
    r"with fill=\{('[^']*'): \.\.\.\}": r"as \1 = ... under [fill]",
    r"Traceback \(most recent call last\):\n(  .*\n)+": "",
}


def for_command_line(message: object, flags: Mapping[str, str]) -> str:
    """`flags` gives the flag of each keyword."""
    text = str(message).strip()
    for python, said in _PHRASES.items():
        text = re.sub(python, said, text)
    for method, subcommand in _SUBCOMMANDS.items():
        text = re.sub(rf"\b{method}\(\)", f"`riskbo {subcommand}`", text)

    def as_flags(found: re.Match[str]) -> str:
        if (flag := flags.get(found[1])) is None:
            return found[0]
        if found[2] in ("", "True"):
            return flag
        return " ".join(f"{flag} {_quoted(w)}" for w in _words(ast.literal_eval(found[2])))

    return re.sub(rf"\b(\w+)=({_LITERAL}|(?![^\s.,;)]))", as_flags, text)


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (f"{old}={new or ''}" for old, new in value.items())
    else:  # `--skip-rows 0` is the empty list
        yield from map(str, (value or [0]) if isinstance(value, list) else [value])


def _quoted(word: str) -> str:
    """A lone comma would be taken for the sentence's own."""
    return shlex.quote(word) if re.search(r"\w", word) else repr(word)


def for_toml(message: object) -> str:
    """Of Python's values, only a dict is spelled otherwise."""

    def as_table(found: re.Match[str]) -> str:
        pairs = ast.literal_eval(found[1]).items()
        cells = (f"{old!r} = {'false' if new is None else repr(new)}" for old, new in pairs)
        return f"rename = {{ {', '.join(cells)} }}"

    return re.sub(rf"\brename=(\{{{_PAIR}\}})", as_table, str(message))
