"""Whether a new label is a slip for a known one, or just the next of a series."""

import difflib
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable

_MOST_COMPARED = 200  # labels; among more, something is near to anything
_NEAR = 0.75  # of two texts' letters in common: one wrong in four
_LONG_WORD = re.compile(r"[^\W\d_]{3,}")
_WORD_WITH_DIGITS = re.compile(r"[^\W\d_]\w+[^\W\d_]")
_LOOK_ALIKE = {"0o", "o0", "1l", "l1", "1i", "i1"}
_AS_DIGITS = str.maketrans("oli", "011")


class Speller:
    """It looks labels up by their parts, so that a long table is not compared pair by pair."""

    def __init__(self, known: Iterable[str]) -> None:
        self._by_part: dict[Hashable, set[str]] = defaultdict(set)
        for label in known:
            for part in _parts(label):
                self._by_part[part].add(label)

    def likely_meant(self, text: str) -> str | None:
        groups = [self._by_part.get(part, ()) for part in _parts(text)]
        known = {label for group in groups if len(group) <= _MOST_COMPARED for label in group}
        if text in known:
            return text
        for is_near in (_looks_alike, _is_mistyped, _is_misspelt):
            if near := [label for label in known if is_near(text, label)]:
                return near[0] if len(near) == 1 else None  # several are a series
        return None


def is_slip(text: str, meant: str) -> bool:
    """Its letters are nearly the same. "lot 7" after "lot 6" is no slip."""
    if _numbers(text) != _numbers(meant):
        return False
    is_shuffled = len(text) > 2 and sorted(text) == sorted(meant)
    return is_shuffled or bool(difflib.get_close_matches(text, [meant], cutoff=_NEAR))


def _parts(text: str) -> list[Hashable]:
    """A slip has one of these in common with what was meant."""
    shortened = [text[:place] + text[place + 1 :] for place in range(len(text))]
    return [text, *shortened, text.translate(_AS_DIGITS), _numbers(text)]


def _numbers(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\d+", text))


def _looks_alike(text: str, meant: str) -> bool:
    return len(text) == len(meant) > 1 and all(
        text[place] + meant[place] in _LOOK_ALIKE for place in _differing(text, meant)
    )


def _is_mistyped(text: str, meant: str) -> bool:
    """One character of a word is wrong, missing or extra. In a code, as A01, any may differ."""
    if len(text) == len(meant):
        wrong = _differing(text, meant)
        words = _LONG_WORD.finditer(meant) if len(wrong) == 1 else ()
        return any(word.start() <= wrong[0] < word.end() for word in words)
    shorter, longer = sorted([text, meant], key=len)
    return bool(_LONG_WORD.search(meant)) and any(
        longer[:place] + longer[place + 1 :] == shorter
        for word in _WORD_WITH_DIGITS.finditer(longer)
        for place in range(*word.span())
    )


def _is_misspelt(text: str, meant: str) -> bool:
    is_next_code = len(text) == len(meant) and len(_differing(text, meant)) == 1
    return not is_next_code and is_slip(text, meant)


def _differing(text: str, meant: str) -> list[int]:
    return [place for place in range(len(text)) if text[place] != meant[place]]
