"""A table whose columns are found by name, and interpreted only when they are asked for."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from riskbo._tables.cells import Unreadable, column_letter, fold, is_blank, trim
from riskbo._tables.options import ReadOptions, as_list
from riskbo._tables.values import (
    NumberReader,
    as_float,
    infer_values,
    marks_shown,
    match_labels,
    may_be_one_number,
    readings,
)
from riskbo._words import keyword

_MOST_LISTED = 2_000  # rows, in a remedy that is to be copied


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
        hint = (
            f" The names were read from row {header_row}; {keyword('header_row')} and "
            f"{keyword('sep')} change that."
        )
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
                raise ValueError(f"{keyword('rename')} names column {letter} twice; name it once.")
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
                f"{keyword('rename')} names the column {key!r}, which {self.origin} lacks; give a "
                f"header, one of {list(headers.values())[:30]}, or a column's "
                f"letter.{self._layout_hint}"
            )
        if len(letters) > 1:
            raise ValueError(
                f"{keyword('rename')} names {key!r}, which heads the columns "
                f"{' and '.join(letters)} of {self.origin}; give one by its letter, as "
                f"{self._key(letters[0])!r}."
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
                f"The name {name!r} heads both column {first} and column {second} in "
                f"{row}{self.origin}; pass "
                f"{keyword('rename', {self._key(second): 'another name'})}, or "
                f"{keyword('rename', {self._key(second): None})} to leave that column out."
            )

    def _column(self, name: str) -> Column:
        letter = self._letter(name)
        if letter is None:
            raise ValueError(
                f"There is no column {name!r} in {self.origin}; "
                f"use one of {list(self.names[:30])}.{self._layout_hint}"
            )
        return self._by_letter[letter]


class Table(NamedColumns):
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
        super().__init__(columns, origin, expected, options.get("rename") or {}, header_row)
        self._row_numbers, self._sep = row_numbers, sep
        self._decimal = options.get("decimal")
        self._missing = {fold(str(word)): str(word) for word in as_list(options.get("missing"))}
        self._skipped = as_list(options.get("skip_rows"))
        self._text = {self.require(str(name)) for name in as_list(options.get("text"))}
        self._numeric = {self.require(str(name)) for name in as_list(options.get("numeric"))}
        if both := self._text & self._numeric:
            raise ValueError(
                f"Column {min(both)!r} is in both {keyword('text')} and {keyword('numeric')}; "
                "choose one."
            )

    def __len__(self) -> int:
        return len(self._row_numbers)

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
        self,
        column: str,
        *,
        words: Mapping[str, float | None] | None = None,
        may_be_blank: Callable[[int], bool] = lambda row: True,
    ) -> list[float | None]:
        """A column as floats, with None for blanks. `words` gives chosen words a value.

        An error offers `missing=` only for the rows where the caller takes a blank.
        """
        meanings = {fold(word): value for word, value in (words or {}).items()}
        cells = self._cells(column)
        said = {
            row: meanings[fold(str(cell))]
            for row, cell in enumerate(cells)
            if meanings and isinstance(cell, str | bool) and fold(str(cell)) in meanings
        }
        rest = [None if row in said else cell for row, cell in enumerate(cells)]
        reader = self._number_reader(
            column, lambda row: self._word_remedy(row, column, "" if may_be_blank(row) else None)
        )
        return [
            said.get(row) if number is None else as_float(number)
            for row, number in enumerate(reader.read(rest))
        ]

    def readings(self, column: str) -> list[list[float]]:
        """The finite numbers that each cell could be. Nothing in the column is an error."""
        found = (map(as_float, readings(cell).values()) for cell in self._column(column).cells)
        return [list(filter(math.isfinite, numbers)) for numbers in found]

    def labels(self, column: str, known: Collection[Any] = ()) -> list[Any]:
        """A column with each cell as the `known` value that it spells, or else as it is."""
        # The lot called NA stays, though NA stands for a blank among the numbers.
        kept = {fold(str(value)) for value in known} if self._missing else ()
        return match_labels(self._cells(column, kept), known, self._number_reader(column))

    def values(
        self, column: str, *, blank_with: str | None = "", numeric: bool = False
    ) -> list[Any]:
        """A column as whatever it holds: ints, floats, booleans, dates or text.

        Args:
            column: Its name.
            blank_with: What an error that offers `missing=` must add, for the caller to take a
                blank; None if it never does.
            numeric: Whether the caller takes nothing but numbers.
        """
        found = self.column(column)
        name = trim(found.name)
        is_numeric = numeric or found.name in self._numeric
        kind = "numeric" if is_numeric else "text" if found.is_label else None
        as_labels = f" If the column holds labels, pass {keyword('text', [name])}." * (
            not is_numeric
        )
        reader = self._number_reader(
            column, lambda row: self._word_remedy(row, column, blank_with) + as_labels
        )
        return infer_values(self._cells(column), name, kind, reader, is_file=self.is_file)

    def is_missing(self, row: int, column: str) -> bool:
        """Whether the cell is one of the words in `missing=`."""
        return bool(self._missing) and fold(str(self._column(column).cells[row])) in self._missing

    def leaving_out(self, rows: Iterable[int]) -> str:
        """How to do without these rows, all at once, as a clause."""
        numbers = {self._row_numbers[row] for row in rows}
        which = "the row" if len(numbers) == 1 else f"all {len(numbers):,} such rows"
        if not self.is_file:
            return f"leave {which} out"
        if len(numbers) > _MOST_LISTED:
            return f"delete {which} from the file"
        return (
            f"leave {which} out with {keyword('skip_rows', sorted(numbers.union(self._skipped)))}"
        )

    def cut_number(self, row: int, column: str) -> tuple[str, str] | None:
        """If a comma may have cut this cell's number in two: all of it, and the next column."""
        if self._sep != "," or self._decimal == ".":
            return None
        left, right = self._column(column), self._next_to.get(self._letter(column) or "")
        if right is None or not may_be_one_number(left.cells[row], right.cells[row]):
            return None
        return f"{left.cells[row]},{right.cells[row]}", right.name

    def has_numbers(self, column: str, rows: Iterable[int]) -> bool:
        """Whether each of these rows has a number. Of a name used twice, the first counts."""
        header = self.find(column) if column not in self.names else column
        cells = next(one.cells for one in self._by_letter.values() if one.name == header)
        return all(readings(cells[row]) for row in rows)

    def nameless_number(self, row: int) -> tuple[str, Any] | None:
        """A number under no name, with its column's letter. The first column may be an index."""
        for letter, column in self._nameless.items():
            if letter != "A" and readings(column.cells[row]):
                return letter, column.cells[row]
        return None

    def is_too_long(self, row: int) -> bool:
        """Whether a text file's row has more cells than the header, where some rows do not."""
        return self._overflow is not None and self._overflow[row] is not None

    @functools.cached_property
    def _nameless(self) -> dict[str, Column]:
        return {letter: one for letter, one in self._by_letter.items() if is_blank(one.name)}

    @functools.cached_property
    def _next_to(self) -> dict[str, Column]:
        letters = pairwise(self._as_written)
        return {left: self._by_letter[right] for left, right in letters if right in self._by_letter}

    @functools.cached_property
    def _overflow(self) -> list[Any] | None:
        columns = self._as_written.values()
        return next((one.cells for one in columns if one.is_overflow and None in one.cells), None)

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
                    f"name the column with {keyword('rename', {self._key(letter): 'name'})}, or "
                    "leave it out with "
                    f"{keyword('rename', {self._key(letter): None})}.{self._layout_hint}"
                )

    def _cells(self, column: str, kept: Collection[str] = ()) -> list[Any]:
        cells = self._column(column).cells
        for row, cell in enumerate(cells):
            if isinstance(cell, Unreadable):
                raise ValueError(f"The cell in {self.where(row, column)} {cell.reason}.")
        if not (missing := self._missing.keys() - kept):
            return cells
        return [None if fold(str(cell)) in missing else cell for cell in cells]

    def _word_remedy(self, row: int, column: str, blank_with: str | None) -> str:
        cells = self._column(column).cells
        alike = (other for other, cell in enumerate(cells) if cell == cells[row])
        remedy = f"correct it, or {self.leaving_out(alike)}."
        if blank_with is None:
            return remedy
        words = [*self._missing.values(), trim(str(cells[row]))]
        return f"{remedy} If it stands for a blank, pass {keyword('missing', words)}{blank_with}."

    def _number_reader(
        self, column: str, word_remedy: Callable[[int], str] = lambda row: "correct it."
    ) -> NumberReader:
        return NumberReader(
            word_remedy=word_remedy,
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
