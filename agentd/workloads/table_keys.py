"""The keys with which a user says how to read a table, and which part of it is meant."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import webencodings
from msgspec import Meta

from agentd.errors import InputError, suggestion
from agentd.inputs.names import composed
from agentd.inputs.options import Cell, Options
from agentd.inputs.tables.times import PER_SECOND
from agentd.settings import Count, Size
from agentd.workloads.base import StatesKey

ColumnKey = str | Size
"""A column is given by its name, or by its number from 1."""
Cells = Cell | tuple[Cell, ...]


class TableKeys(StatesKey, frozen=True):
    """They apply to a workload's main table."""

    columns: Annotated[tuple[ColumnKey, ...], Meta(min_length=1)] | None = None
    where: dict[str, Cells] | None = None
    missing: Cells | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip: Count | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    names: Literal["exact"] | None = None

    def options(self, roles: Iterable[str]) -> Options:
        """Return the reader's options. Each of the `roles` has a key such as `time_column`."""
        named = {role: getattr(self, f"{role}_column") for role in roles}
        keys = {key: _composed(getattr(self, key, None)) for key in (*_KEYS, "time_format")}
        keys["where"] = {
            _composed(key): _listed(cells) for key, cells in (self.where or {}).items()
        }
        keys["missing"] = None if self.missing is None else _listed(self.missing)
        return Options({role: _composed(name) for role, name in named.items() if name}, **keys)

    def _check_table_keys(self, place: str, table: str, is_given: bool, is_live: bool) -> None:
        form, units = getattr(self, "time_format", None), [*PER_SECOND, "days"]
        for key in () if is_given else (*_KEYS, "time_format"):
            if getattr(self, key, None) is not None:
                raise InputError(f"{place}.{key}", f"it applies to {table} alone", "Remove it")
        if self.sheet is not None and is_live:
            raise InputError(f"{place}.sheet", "a file that grows is text", "Remove it")
        if self.encoding is not None and not webencodings.lookup(self.encoding):
            remedy = suggestion(self.encoding, webencodings.LABELS)
            raise InputError(f"{place}.encoding", f"{self.encoding!r} is unknown", remedy)
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            remedy = 'Give one character, such as ";" or "\\t"'
            raise InputError(f"{place}.separator", f"{self.separator!r} cannot part cells", remedy)
        if form is not None and "%" not in form and form not in units:
            remedy = f'Write it like "%d.%m.%Y %H:%M", or give {", ".join(units)}'
            raise InputError(f"{place}.time_format", f"{form!r} is no format", remedy)


_KEYS = [key for key in TableKeys.known_keys() if key not in StatesKey.known_keys()]


def _listed(cells: Cells) -> Any:
    return _composed(cells if isinstance(cells, tuple) else (cells,))


def _composed(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_composed, value))
    return composed(value) if isinstance(value, str) else value
