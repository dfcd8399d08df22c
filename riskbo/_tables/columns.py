"""Which column a name means, after renaming and whatever its case and stray spaces."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from riskbo._tables.cells import column_letter, fold, is_blank, trim


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[Any]
    is_label: bool = False  # a pandas category
    is_index: bool = False  # a DataFrame's index
    is_overflow: bool = False  # past the end of a text file's header


class NamedColumns:
    """`header_row` is None for a table that is no file."""

    def __init__(
        self,
        columns: list[Column],
        origin: str,
        expected: Collection[str],
        rename: Mapping[str, str | None],
        header_row: int | None,
    ) -> None:
        self.origin, self.is_file = origin, header_row is not None
        self._expected, self._header_row = set(expected), header_row
        hint = f" The names were read from row {header_row}; header_row= and sep= change that."
        self._layout_hint = hint if self.is_file else ""
        self._as_written = {column_letter(place): one for place, one in enumerate(columns)}
        self._by_letter = self._renamed(rename)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The names as written, left to right. A column without one is left out."""
        return tuple(one.name for one in self._by_letter.values() if not is_blank(one.name))

    def find(self, name: str) -> str | None:
        """The header that is `name`, or else the one that is but for case and stray spaces."""
        letter = self._letter(name)
        return None if letter is None else self._by_letter[letter].name

    def require(self, name: str) -> str:
        """As `find`, but a column that is not there is an error."""
        return self._column(name).name

    def rename_key(self, name: str) -> str:
        """What means this column in `rename=`."""
        letter = next(letter for letter, one in self._by_letter.items() if one.name == name)
        written = [column.name for column in self._as_written.values()]
        header = self._as_written[letter].name
        return header if written.count(header) == 1 else self._key(letter)

    def _renamed(self, names: Mapping[str, str | None]) -> dict[str, Column]:
        new: dict[str, str | None] = {}
        for key, name in names.items():
            if (letter := self._letter_to_rename(str(key))) in new:
                raise ValueError(f"rename= names column {letter} twice; name it once.")
            new[letter] = name
        return {
            letter: dataclasses.replace(column, name=name)
            for letter, column in self._as_written.items()
            if (name := new.get(letter, column.name)) is not None
        }

    def _letter_to_rename(self, key: str) -> str:
        headers = {letter: column.name for letter, column in self._as_written.items()}
        letters = (
            [letter for letter, header in headers.items() if header == key]
            or [letter for letter, header in headers.items() if trim(header) == key]
            or [letter for letter in headers if key in (letter, f"{letter}:{letter}")]
            or [letter for letter, header in headers.items() if fold(header) == fold(key)]
        )
        if not letters:
            raise ValueError(
                f"rename= names the column {key!r}, which {self.origin} lacks; give a header, one "
                f"of {list(headers.values())[:30]}, or a column's letter.{self._layout_hint}"
            )
        if len(letters) > 1:
            raise ValueError(
                f"rename= names {key!r}, which heads the columns {' and '.join(letters)} of "
                f"{self.origin}; give one by its letter, as {self._key(letters[0])!r}."
            )
        return letters[0]

    def _key(self, letter: str) -> str:
        """What means this column in `rename=`, where a header comes before a letter."""
        is_header = any(trim(column.name) == letter for column in self._as_written.values())
        return f"{letter}:{letter}" if is_header else letter

    @functools.cached_property
    def _by_folded_name(self) -> dict[str, dict[str, str]]:
        groups: dict[str, dict[str, str]] = {}
        for letter, column in self._by_letter.items():
            if not is_blank(column.name):
                groups.setdefault(fold(column.name), {})[letter] = column.name
        return groups

    def _letter(self, name: str) -> str | None:
        alike = self._by_folded_name.get(fold(name), {})
        # With both t and T expected, the one must never stand in for the other.
        others = self._expected - {name}
        letters = (
            [letter for letter, header in alike.items() if header == name]
            or [letter for letter, header in alike.items() if trim(header) == name]
            or [letter for letter, header in alike.items() if not {header, trim(header)} & others]
        )
        self._check_once(name, letters)
        return letters[0] if letters else None

    def _check_once(self, name: str, letters: list[str]) -> None:
        if len(letters) > 1:
            first, second = letters[:2]
            row = f"row {self._header_row} of " if self.is_file else ""
            raise ValueError(
                f"The name {name!r} heads both column {first} and column {second} in {row}"
                f"{self.origin}; pass rename={{{self._key(second)!r}: 'another name'}}, or "
                f"rename={{{self._key(second)!r}: None}} to leave that column out."
            )

    def _column(self, name: str) -> Column:
        letter = self._letter(name)
        if letter is None:
            raise ValueError(
                f"There is no column {name!r} in {self.origin}; "
                f"use one of {list(self.names[:30])}.{self._layout_hint}"
            )
        return self._by_letter[letter]
