"""A table whose columns are interpreted only when they are asked for."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskbo._tables.cells import Unreadable, column_letter, fold, is_blank, trim
from riskbo._tables.inference import infer_values
from riskbo._tables.labels import match_labels
from riskbo._tables.numerals import marks_shown, readings
from riskbo._tables.options import ReadOptions, listed
from riskbo._tables.quantities import NumberReader, as_float


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[Any]
    is_label: bool = False  # a pandas category
    is_index: bool = False  # a DataFrame's index
    is_overflow: bool = False  # past the end of a text file's header


class Table:
    """Named columns of raw cells. Methods count rows from 0, and take a name as `find` does."""

    def __init__(
        self,
        columns: list[Column],
        row_numbers: Sequence[int],
        *,
        origin: str,
        expected: Collection[str],
        options: ReadOptions,
        header_row: int | None = None,
        sep: str | None = None,
    ) -> None:
        self.origin = origin
        self.is_file = header_row is not None
        self._row_numbers = row_numbers
        self._header_row = header_row
        self._layout_hint = (
            f" The names were read from row {header_row}; header_row= and sep= change that."
            if self.is_file
            else ""
        )
        self._sep = sep
        self._expected = set(expected)
        self._decimal = options.get("decimal")
        self._missing = {fold(str(word)) for word in listed(options.get("missing"))}
        self._as_written = {column_letter(place): one for place, one in enumerate(columns)}
        self._by_letter = self._renamed(options.get("rename") or {})
        self._text = {self.require(str(name)) for name in listed(options.get("text"))}
        self._numeric = {self.require(str(name)) for name in listed(options.get("numeric"))}
        if both := self._text & self._numeric:
            raise ValueError(f"Column {min(both)!r} is in both text= and numeric=; choose one.")

    def __len__(self) -> int:
        return len(self._row_numbers)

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

    def where(self, row: int, column: str | None = None) -> str:
        """A cell or a row in words, numbered as its user sees it."""
        place = f"row {self._row_numbers[row]}"
        if column is not None:
            place += f", column {trim(column)!r}"
        return f"{place} of {self.origin}"

    def column(self, name: str) -> Column:
        """What is known of a column besides its values."""
        column = self._column(name)
        return dataclasses.replace(column, is_label=column.is_label or column.name in self._text)

    def numbers(
        self, column: str, *, words: Mapping[str, float | None] | None = None
    ) -> list[float | None]:
        """A column as floats, with None for blanks. `words` gives chosen words a value."""
        meanings = {fold(word): value for word, value in (words or {}).items()}
        cells = self._cells(column)
        said = {
            row: meanings[fold(cell)]
            for row, cell in enumerate(cells)
            if meanings and isinstance(cell, str) and fold(cell) in meanings
        }
        rest = [None if row in said else cell for row, cell in enumerate(cells)]
        numbers = self._number_reader(column).read(rest)
        return [
            said.get(row) if number is None else as_float(number)
            for row, number in enumerate(numbers)
        ]

    def labels(self, column: str, known: Iterable[Any] = ()) -> list[Any]:
        """A column with each cell as the `known` value that it spells, or else as it is."""
        return match_labels(self._cells(column), known, self._number_reader(column))

    def values(self, column: str) -> list[Any]:
        """A column as whatever it holds: ints, floats, booleans, dates or text."""
        found = self.column(column)
        cells = self._cells(column)
        kind = "numeric" if found.name in self._numeric else "text" if found.is_label else None
        return infer_values(
            cells, trim(found.name), kind, self._number_reader(column), is_file=self.is_file
        )

    def check_names(self) -> None:
        """Refuse a name used twice, and nameless data other than notes and row numbers."""
        for alike in self._by_folded_name.values():
            for name in map(trim, alike.values()):
                self._check_once(name, [key for key, other in alike.items() if trim(other) == name])
        for letter, column in self._by_letter.items():
            if not is_blank(column.name):
                continue
            found = [readings(cell) for cell in column.cells]
            if letter == "A" and all(type(one.get(".")) is int for one in found):
                continue  # the index that pandas and R write
            filled = [row for row, cell in enumerate(column.cells) if not is_blank(cell)]
            is_notes = letter != "A" and len(filled) < max(len(self), 2) and not any(found)
            if filled and (column.is_overflow or not is_notes):
                raise ValueError(
                    f"Column {letter} has no name, yet holds {column.cells[filled[0]]!r} in "
                    f"{self.where(filled[0])}. Put quotes around cells that hold the separator, "
                    f"name the column with rename={{{self._key(letter)!r}: 'name'}}, or leave it "
                    f"out with rename={{{self._key(letter)!r}: None}}.{self._layout_hint}"
                )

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

    def _cells(self, column: str) -> list[Any]:
        cells = self._column(column).cells
        for row, cell in enumerate(cells):
            if isinstance(cell, Unreadable):
                raise ValueError(f"The cell in {self.where(row, column)} {cell.reason}.")
        if not self._missing:
            return cells
        return [None if fold(str(cell)) in self._missing else cell for cell in cells]

    def _number_reader(self, column: str) -> NumberReader:
        return NumberReader(
            where=lambda row: self.where(row, column),
            decimal=self._decimal,
            is_text_file=self._sep is not None,
            point_is_usual=self._sep == "," or not self.is_file,
            marks_elsewhere=lambda: self._marks,
        )

    @functools.cached_property
    def _marks(self) -> set[str]:
        """The decimal marks shown by the columns that hold nothing but numbers."""
        marks: set[str] = set()
        for column in self._by_letter.values():
            if column.name not in self._text and not is_blank(column.name):
                found = [readings(cell) for cell in column.cells if not is_blank(cell)]
                # A note or two that happen to be numbers say nothing about the rest.
                if all(found) and 2 * len(found) > len(self):
                    marks |= marks_shown(found)
        return marks
