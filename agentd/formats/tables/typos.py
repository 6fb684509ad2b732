"""Typos and stray rows that leave a table well formed, and change what it means."""

import unicodedata
from collections.abc import Iterable

from agentd.errors import InputError, listing

_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


def refuse_totals(names: Iterable[str], place: object) -> None:
    """Given the names of the last row and column, where spreadsheets put their sums."""
    for name in names:
        if name.lower() in _TOTALS:
            problem = f"{name!r} looks like a sum of the others"
            raise InputError(place, problem, "Remove it, or give it another name")


def lookalike_warning(names: Iterable[str], place: object) -> tuple[str, ...]:
    """Names are compared exactly, so North and north are two, which is rarely what was meant."""
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if first.setdefault(plain, name) != name:
            pairs.append(f"{first[plain]!r} and {name!r}")
    return (f"{place}: names that look alike are kept apart: {listing(pairs)}",) if pairs else ()
