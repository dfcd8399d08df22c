"""The library names its remedies in Python. These say them as flags, and as TOML.

Users' own text stays as it is: what a message quotes, their paths, and their programs' logs.
"""

import ast
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from riskbo._words import Spelling

_SUBCOMMANDS = {"optimize": "run", "tell": "add", "to_frame": "export"} | {
    name: name for name in ("add", "ask", "drop", "update")
}
_LOG = "The last error:\n"
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")(?!\w)"""
_ESCAPE = r"""\\(?:[\\'nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5})"""  # as `repr` writes them
_TEXT = rf"""'(?:[^'\\\n]|{_ESCAPE})*'|"(?:[^"\\\n]|{_ESCAPE})*\""""
_ITEM = rf"(?:{_TEXT}|(?:0|[1-9][0-9]*)(?:\.[0-9]+)?|None)"
_PAIR = rf"(?:{_TEXT}): {_ITEM}"
_LITERAL = rf"{_ITEM}|True|\[(?:{_ITEM}(?:, {_ITEM})*)?\]|\{{{_PAIR}(?:, {_PAIR})*\}}"
_KEYWORD = rf"(?<![^\s(])(?P<keyword>\w+)=(?P<value>{_LITERAL}|)(?=[.,;:)]*(?!\S))"
_METHOD = rf"\b(?P<method>{'|'.join(_SUBCOMMANDS)})\(\)"
_FILL = r"with fill=\{(?P<filled>'[^']*'): \.\.\.\}"
_PHRASES = {
    "If simulate was": "If the program was",
    "if simulate was": "if the program was",
    "that simulate suits": "that the program suits",
    "Call validate again with a failure_value": "Validate again with a --failure-value",
    "row numbers from 0": "COLUMN=VALUE",
}


class CommandLine(Spelling):
    """Names a remedy as a subcommand, or as one of the `flags`, which are given by keyword."""

    def __init__(self, flags: Mapping[str, str]) -> None:
        self.flags = flags

    def keyword(self, name: str, value: Any) -> str:
        if (flag := self.flags.get(name)) is None:
            return Toml().keyword(name, value)
        if value is ... or value is True:
            return flag
        return " ".join(f"{flag} {_quoted(word)}" for word in _words(value))

    def call(self, method: str) -> str:
        return f"`riskbo {_SUBCOMMANDS.get(method, method)}`"

    def either(self, python: str, command_line: str) -> str:
        return command_line


class Toml(CommandLine):
    """Names a remedy as a key of the study's description."""

    def __init__(self) -> None:
        super().__init__({})

    def keyword(self, name: str, value: Any) -> str:
        if name == "fill" and isinstance(value, dict):
            return f"{_toml(value).strip('{ }')} under [fill]"
        return name if value is ... else f"{name} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key!r} = {_toml(item)}' for key, item in value.items())} }}"
    if value is ...:
        return "..."
    return str(bool(value)).lower() if value is None or isinstance(value, bool) else repr(value)


def for_command_line(message: object, flags: Mapping[str, str], paths: Iterable[str] = ()) -> str:
    """`flags` gives the flag of each keyword, and `paths` are those that the user typed."""

    def reworded(found: re.Match[str]) -> str:
        if found["method"]:
            return f"`riskbo {_SUBCOMMANDS[found['method']]}`"
        if found["filled"]:
            return f"as {found['filled']} = ... under [fill]"
        if (flag := flags.get(found["keyword"])) is None:
            return _PHRASES.get(found[0], found[0])
        if found["value"] in ("", "True"):
            return flag
        return " ".join(f"{flag} {_quoted(w)}" for w in _words(ast.literal_eval(found["value"])))

    plain = (rf"{re.escape(text)}(?![\w=])" for text in (*paths, *_PHRASES))
    text, heading, log = str(message).strip().partition(_LOG)
    return (
        re.sub("|".join([*plain, _QUOTED, _KEYWORD, _METHOD, _FILL]), reworded, text)
        + heading
        + log
    )


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (f"{old}={new or ''}" for old, new in value.items())
    elif not isinstance(value, list):
        yield str(value)
    elif all(isinstance(item, int) for item in value):  # `--skip-rows 0` is the empty list
        yield ",".join(map(str, value or [0]))
    else:
        yield from map(str, value)


def _quoted(word: str) -> str:
    """A lone comma would be taken for the sentence's own."""
    return shlex.quote(word) if any(map(str.isalnum, word)) else repr(word)


def for_toml(message: object) -> str:
    """Of Python's values, only a dict is spelled otherwise."""

    def as_table(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        pairs = ast.literal_eval(found[1]).items()
        cells = (f"{old!r} = {'false' if new is None else repr(new)}" for old, new in pairs)
        return f"rename = {{ {', '.join(cells)} }}"

    return re.sub(rf"{_QUOTED}|\brename=(\{{{_PAIR}\}})", as_table, str(message))
