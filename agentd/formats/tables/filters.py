"""The part of a table that a user asks for."""

import itertools
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError, listing
from agentd.formats.tables.columns import Column, locate, without_index
from agentd.formats.tables.dialect import Dialect
from agentd.formats.tables.names import note_near_misses
from agentd.formats.tables.numerals import Mark, is_number, parse_number
from agentd.formats.tables.rows import Row

Cell = str | bool | int | float
# Of the values in rows that are not kept.
MOST_REMEMBERED = 1000


class Filters(NamedTuple):
    columns: Sequence[Column] | None = None
    where: Mapping[str, Sequence[Cell]] | None = None
    missing: Sequence[Cell] | None = None
    sheet: str | None = None

    def chosen(self, header: Row) -> list[int] | None:
        """In the table's order."""
        if self.columns is None:
            return None
        return sorted({locate(header, column, "columns") for column in self.columns})

    def tested(self, header: Row) -> list[int]:
        """The columns that `where` looks at."""
        return [locate(header, column, "where") for column in self.where or ()]

    def offered(self, header: Row, taken: Container[int | None]) -> list[int]:
        """Those of a wide table that have no other role: the chosen ones, or else all."""
        if (chosen := self.chosen(header)) is None:
            tested = self.tested(header)
            chosen = [column for column in without_index(header) if column not in tested]
        return [column for column in chosen if column not in taken]

    def test(self, header: Row) -> Callable[[Row], bool]:
        """Whether a row is kept."""
        tests = list(zip(self.tested(header), (self.where or {}).values(), strict=True))
        mark = header.dialect.mark
        return lambda row: all(matches(row.cells[n], wanted, mark) for n, wanted in tests)

    def kept(self, header: Row, rows: Iterable[Row]) -> Iterator[Row]:
        """A repeated header, as in files that were joined, is passed over too."""
        rows = (row for row in rows if row.cells != header.cells)
        return self._matching(header, rows) if self.where else rows

    def with_gaps(self, dialect: Dialect) -> Dialect:
        words = [str(one).casefold() for one in self.missing or ()]
        codes = (_number(word, ".") for word in words)
        numbers = tuple(code for code in codes if code is not None)
        return replace(
            dialect, takes_filters=self is not NO_FILTERS, gaps=frozenset(words), codes=numbers
        )

    def refuse_sheet(self, path: Path) -> None:
        if self.sheet is not None:
            raise InputError(path, "it has neither sheets nor named arrays", "Remove sheet")

    def _matching(self, header: Row, rows: Iterable[Row]) -> Iterator[Row]:
        test, columns, is_met = self.test(header), self.tested(header), False
        others: dict[tuple[str, ...], None] = {}
        for row in rows:
            if test(row):
                is_met = True
                yield row
            elif len(others) < MOST_REMEMBERED:
                others[tuple(row.cells[n] for n in columns)] = None
        if others and not is_met:
            found = (" with ".join(repr(cell[:40]) for cell in cells) for cells in others)
            remedy = f"In {header.titles(columns)} it has {listing(found, most=12)}"
            raise InputError(header.path, "no row matches where", remedy)
        wanted = [
            one for ones in (self.where or {}).values() for one in ones if isinstance(one, str)
        ]
        note_near_misses(itertools.chain(*others), wanted, header.path, "where")


NO_FILTERS = Filters()


def matches(cell: str, wanted: Sequence[Cell], mark: Mark = ".") -> bool:
    """Text must be the very same. A number or a truth value may be spelled in any way."""
    return any(
        cell == one
        if isinstance(one, str)
        else cell.lower() == str(one).lower() or _number(cell, mark) == one
        for one in wanted
    )


def _number(cell: str, mark: Mark) -> float | None:
    try:
        return parse_number(cell, mark) if is_number(cell) else None
    except ValueError:
        return None
