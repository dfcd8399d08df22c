"""`{name}` in a program's arguments and template: filling it in, and noticing slips."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

_BRACES = re.compile(r"(?<!\$)\{([^{}]*)\}")  # `${name}` belongs to the shell
_SHELLS = re.compile(r"\$\{([^{}]*)\}")
_OPTION = re.compile(r"(?P<flag>-[^\s{}$]*)?\{(?P<name>[^{}]*)\}")
_ALIKE = 0.75  # "laod" and "load"
_MOST_ZEROS = 24


def filled(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that braces in a value stay text."""
    texts = {_composed(name): _written(value) for name, value in values.items()}
    return _BRACES.sub(lambda found: texts.get(_composed(found[1]), found[0]), text)


def names_in(texts: Iterable[str], pattern: re.Pattern[str] = _BRACES) -> set[str]:
    return {_composed(name) for text in texts for name in pattern.findall(text)}


def options_for(arguments: Sequence[str], names: Collection[str]) -> set[int]:
    """The places of `--flag={name}`, and of both parts of `--flag {name}`."""
    places, wanted = set(), set(map(_composed, names))
    for place, argument in enumerate(arguments):
        if not (found := _OPTION.fullmatch(argument)) or _composed(found["name"]) not in wanted:
            continue
        if found["flag"]:
            places.add(place)
        elif place and re.fullmatch(r"--?[^\W\d][\w.-]*", arguments[place - 1]):
            places |= {place - 1, place}
    return places


def slips(
    texts: Collection[str], design: Collection[str], scenario: Collection[str]
) -> Iterator[str]:
    """A program that runs without a value still gives a result, which looks like any other."""
    written, names = names_in(texts), [*design, *scenario]
    unused = [name for name in names if _composed(name) not in written]
    if missed := [f"{{{name}}}" for name in unused if name in design]:
        yield (
            f"The program is never told {', '.join(missed)}; put each design variable in its "
            "arguments or its template."
        )
    if scenario and all(name in unused for name in scenario):
        columns = " or ".join(f"{{{name}}}" for name in scenario)
        yield (
            "The program is never told the scenario, so all will look alike; put "
            f"{columns} in its arguments or its template."
        )
    shells = names_in(texts, _SHELLS)
    for name in (name for name in unused if _composed(name) in shells):
        yield f"${{{name}}} is left to the shell; for the value, write {{{name}}}, with no $."
    # A scenario's columns may go unused, as its label does, but not for a slip.
    for text in sorted(written - {*map(_composed, names), "input"}):
        # `{width*2}` beside a `{width}` is the program's own expression.
        meant = {name.casefold(): name for name in (names if text.isidentifier() else unused)}
        word = text.partition(":")[0].strip().casefold()
        for near in difflib.get_close_matches(word, meant, n=1, cutoff=_ALIKE):
            right = meant[near]
            yield f"{{{text}}} reaches the program as it is; for the value, write {{{right}}}."


def _written(value: Any) -> str:
    """argparse takes -1e-05 for a flag, YAML takes 1e-05 for text, and bc refuses both."""
    text = str(value)
    if isinstance(value, str) or not (parts := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text)):
        return text
    digits, exponent = parts[1], f"e{parts[2]}"
    if abs(int(parts[2])) <= _MOST_ZEROS:
        digits, exponent = format(Decimal(text), "f"), ""
    return digits + ".0" * ("." not in digits) + exponent


def _composed(name: str) -> str:
    """An accent may be part of its letter or follow it; both look alike."""
    return unicodedata.normalize("NFC", name)
