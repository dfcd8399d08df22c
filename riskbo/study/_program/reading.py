"""A program's result, from what it printed or wrote."""

import json
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

_LAST_LINE_BYTES = 1_000_000


def reader_for(program: str, parse: Any, read: Any) -> Callable[[Path, bool], Any]:
    """From `Command`'s arguments. `program` is its name in messages.

    The reader takes the file, and whether it holds a whole run, with a list for each output.
    """
    if parse is not None and read is not None:
        raise ValueError("Give either parse or read, not both.")
    if read is not None:
        return partial(_by_patterns, program, _compiled(read))
    if parse is None:
        return partial(_by_last_line, program)
    if not callable(parse):
        raise TypeError(f"parse must be a function of the output's text, not {parse!r}.")
    return partial(_by_function, parse)


def end_of(path: Path, size: int) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read(size).decode("utf-8-sig", "replace").strip()


def _by_function(parse: Callable[[str], Any], path: Path, is_whole: bool) -> Any:
    return parse(path.read_text("utf-8-sig", "replace"))


def _by_last_line(program: str, path: Path, is_whole: bool) -> Any:
    text = end_of(path, _LAST_LINE_BYTES)
    line = (text.splitlines() or [""])[-1].strip()
    _refuse_nul(program, line)
    try:
        if line == "}" or line.startswith("{"):
            return json.loads(text[text.rfind("\n{") + 1 :] if line == "}" else line)
        if is_whole:
            return json.loads(text[text.rfind("\n[") + 1 :] if line == "]" else line)
        return _number(line)
    except ValueError:
        form = "a JSON list, with a number for each scenario" if is_whole else "a finite number"
        example = "[1.5, 2.5]" if is_whole else "1.5"
        raise ValueError(
            f"The last line from {program} is {line[-200:]!r}; it must be {form}, or a "
            f'JSON object such as {{"value": {example}}}. To find results elsewhere in the output, '
            "give patterns to read."
        ) from None


def _by_patterns(
    program: str, patterns: Mapping[str, re.Pattern[str]], path: Path, is_whole: bool
) -> Any:
    text, result = path.read_text("utf-8-sig", "replace"), {}
    for name, pattern in patterns.items():
        which = f"The pattern for {name!r}, '{pattern.pattern}',"
        if not (found := pattern.findall(text)):
            _refuse_nul(program, text)
            raise ValueError(f"{which} finds nothing in the output of {program}.")
        numbers = []
        for match in found if is_whole else found[-1:]:
            try:
                numbers.append(_number(match, may_be_gap=is_whole))
            except ValueError:
                raise ValueError(
                    f"{which} finds {match[:200]!r}; its brackets must hold a finite number, with "
                    "a decimal point and no unit."
                ) from None
        result[name] = numbers if is_whole else numbers[0]
    return result


def _compiled(read: Any) -> dict[str, re.Pattern[str]]:
    example = r"'gain\s*=\s*(\S+)'"
    if not (isinstance(read, Mapping) and read and all(isinstance(p, str) for p in read.values())):
        raise TypeError(
            f"read must map outputs to patterns, as {{'gain': r{example}}}, not {read!r}."
        )
    patterns = {}
    for name, text in read.items():
        which = f"The pattern for {name!r}, '{text}',"
        try:
            patterns[name] = re.compile(text, re.MULTILINE)
        except re.error as error:
            raise ValueError(
                f"{which} is no regular expression ({error}); see {example}."
            ) from None
        if patterns[name].groups != 1:
            raise ValueError(
                f"{which} must have one pair of brackets, round the number, as in {example}. Write "
                r"\( for a bracket in the output, and (?:...) for any other group."
            )
    return patterns


def _number(text: str, *, may_be_gap: bool = False) -> float:
    number = float(text.upper().replace("D", "E"))  # Fortran's 1.5D+03
    if not (may_be_gap or math.isfinite(number)):
        raise ValueError(text)
    return number


def _refuse_nul(program: str, text: str) -> None:
    if "\0" in text:
        raise ValueError(
            f"The output of {program} holds NUL bytes, as UTF-16 does; have it write UTF-8."
        )
