"""The keys with which a user says which part of a table is meant."""

from typing import Annotated

from msgspec import Meta

from agentd.errors import InputError
from agentd.formats.tables.filters import Cell, Filters
from agentd.settings import Size
from agentd.workloads.base import BaseWorkload

ColumnKey = str | Size
"""A name, or a number from 1."""
Cells = Cell | tuple[Cell, ...]


class TableKeys(BaseWorkload, frozen=True):
    """They apply to a workload's main table."""

    columns: Annotated[tuple[ColumnKey, ...], Meta(min_length=1)] | None = None
    where: dict[str, Cells] | None = None
    missing: Cells | None = None
    sheet: str | None = None

    @property
    def filters(self) -> Filters:
        where = {column: _listed(cells) for column, cells in (self.where or {}).items()}
        missing = None if self.missing is None else _listed(self.missing)
        return Filters(self.columns, where, missing, self.sheet)

    def _check_filters(self, place: str, table: str, is_given: bool, is_live: bool) -> None:
        for key in Filters._fields:
            if getattr(self, key) is not None and not is_given:
                raise InputError(f"{place}.{key}", f"it applies to {table} alone", "Remove it")
        if self.sheet is not None and is_live:
            raise InputError(f"{place}.sheet", "a file that grows is text", "Remove it")


def _listed(cells: Cells) -> tuple[Cell, ...]:
    return cells if isinstance(cells, tuple) else (cells,)
