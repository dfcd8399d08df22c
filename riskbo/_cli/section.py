"""Reading TOML so that every mistake is said on one line, with its key."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from riskbo._cli.shared import Toml
from riskbo._words import spelled

_MOST_BYTES = 10_000_000
_NOT_DESCRIPTIONS = (".csv", ".xlsx", ".db")
# [2,5, 3,5] is valid TOML, for four whole numbers. The uneven spacing gives it away.
_DECIMAL_COMMAS = re.compile(
    r"^[^#\n]*=\s*(\[(?=[^]]*\d,\d)(?=[^]]*\d, +-?\d)[-\d, ]*\])", re.MULTILINE
)
_KINDS = {
    bool: "true or false, without quotes",
    str: "text in quotes",
    list: "a list in [brackets]",
    dict: "a table: a [section], or { key = value }",
}


class Mistake(ValueError):
    """An error in a description, whose message already names the file and the key."""


@dataclass(frozen=True)
class Section:
    """A table of a TOML file, and the key that leads to it."""

    values: dict[str, Any]
    file: Path
    key: str = ""

    @classmethod
    def read(cls, file: Path) -> Self:
        if file.suffix.lower() in _NOT_DESCRIPTIONS:
            raise Mistake(
                f"{file} is no description; name a TOML file, such as {file.with_suffix('.toml')}. "
                'It can name a table, as file = "lots.csv" under [scenarios].'
            )
        if not file.is_file():
            raise Mistake(f"{file} does not exist; `riskbo new --example {file}` writes one.")
        if file.stat().st_size > _MOST_BYTES:
            raise Mistake(f"{file} is over {_MOST_BYTES:,} bytes; put long tables in CSV files.")
        try:
            text = file.read_text("utf-8-sig")
            values = tomllib.loads(text)
        except UnicodeDecodeError:
            raise Mistake(f"{file} is not UTF-8 text; save the description as UTF-8.") from None
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"line (\d+)", str(error))
            line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
            raise Mistake(
                f"{file}: {error}: {line.strip()[:100]!r}. In TOML, "
                'text goes in "straight quotes", as does a key with spaces; numbers are like 0.5; '
                "true and false are in lower case; paths use /; spaces are plain ones; and no key "
                "comes twice."
            ) from None
        if found := _DECIMAL_COMMAS.search(text):
            raise Mistake(
                f"{file}: {found[1]} may have decimal commas; write numbers like 0.5, and put a "
                "space after each comma between two of them."
            )
        return cls(values, file)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def mistake(self, message: str, name: str = "") -> Mistake:
        place = filter(None, [str(self.file), self._key_of(name)])
        return Mistake(": ".join([*place, " ".join(message.splitlines())]))

    @contextmanager
    def blamed(self, name: str = "") -> Iterator[None]:
        """The library's own checks say what is wrong; this adds where."""
        try:
            with spelled(Toml()):
                yield
        except Mistake:
            raise
        except (ValueError, TypeError, OverflowError, OSError) as error:
            raise self.mistake(str(error), name) from error

    def allow(self, *names: str) -> None:
        for name in (name for name in self.values if name not in names):
            near = difflib.get_close_matches(name.lower(), names, n=1)
            remedy = (
                f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(names)}."
            )
            raise self.mistake(f"This key is unknown; {remedy}", name)

    def need(self, name: str, example: str) -> Any:
        if name not in self:
            raise self.mistake(f"This is missing; add, say, {example}.", name)
        return self.values[name]

    def get(self, name: str, kind: type, default: Any = None) -> Any:
        if name in self and not isinstance(self.values[name], kind):
            raise self.mistake(f"This must be {_KINDS[kind]}, not {self.values[name]!r:.80}.", name)
        return self.values.get(name, default)

    def only(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self}

    def one_of(self, *names: str) -> str:
        """The key that says which form this section takes."""
        if len(given := list(self.only(names))) != 1:
            has = " and ".join(given or self.values) or "nothing"
            raise self.mistake(f"Give just one of {', '.join(names)}; this has {has}.")
        return given[0]

    def section(self, name: str) -> Self:
        return replace(self, values=self.get(name, dict, {}), key=self._key_of(name))

    def named(self, name: str, *, of_tables: bool = False) -> dict[str, Any]:
        """A table whose keys are the user's own names."""
        return self.section(name).undotted(of_tables=of_tables)

    def undotted(self, *, of_tables: bool = False) -> dict[str, Any]:
        """TOML reads the name in `opt.lr = 1` as a table `opt`, with the key `lr`."""
        for name, value in self.values.items():
            whole = name
            while isinstance(value, dict) and value:
                if of_tables and not all(isinstance(item, dict) for item in value.values()):
                    break
                key, value = next(iter(value.items()))
                whole += f".{key}"
            if whole != name:
                raise self.mistake(f'If this is one name, put it in quotes: "{whole}".', whole)
        return self.values

    def sections(self, name: str) -> list[Self]:
        """The tables that are headed [[name]]. Their keys count them from 1."""
        listed = self.values.get(name, [])
        if not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
            key = self._key_of(name)
            raise self.mistake(f"This must be a list of tables; head each with [[{key}]].", name)
        return [
            replace(self, values=item, key=f"{self._key_of(name)}[{count}]")
            for count, item in enumerate(listed, 1)
        ]

    def _key_of(self, name: str) -> str:
        return ".".join(filter(None, [self.key, name]))
