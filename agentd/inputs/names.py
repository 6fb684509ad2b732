"""Typos and stray rows that leave a table well formed, and change what it means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from agentd.errors import InputError, listing
from agentd.inputs.notes import leave_note

_TOTALS = frozenset({"total", "totals", "grand total", "sum"})
# Accents, and characters of no width.
_FAINT = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060]")
# Spreadsheets drop leading zeros, and pandas makes floats of whole numbers.
_WHOLE = re.compile(r"0*(\d+?)(?:\.0*)?")


def composed(text: str) -> str:
    """Unicode has two spellings of a name such as Café. Names are compared in this one, NFC."""
    return unicodedata.normalize("NFC", text)


def distinct_names(names: Sequence[str], noun: str, place: object) -> tuple[str, ...]:
    """The names, once it is sure that there are some, and none is empty or repeated."""
    if not names:
        raise InputError(place, f"no {noun} is named", "Separate the columns with commas")
    if "" in names:
        raise InputError(place, f"a {noun} has no name", "Name it, or remove it")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        problem = f"more than one {noun} is called {listing(repeated)}"
        raise InputError(place, problem, f"Give each {noun} a name of its own")
    return tuple(names)


def refuse_totals(names: Iterable[str], place: object) -> None:
    """Given the names of the last row and column, where spreadsheets put their sums."""
    for name in names:
        if name.lower() in _TOTALS:
            problem = f"{name!r} looks like a sum of the others"
            raise InputError(place, problem, "Remove it, or give it another name")


def note_lookalikes(names: Iterable[str], place: object, are_private: bool = False) -> None:
    """Names are compared exactly, so North and north are two, which is rarely what was meant."""
    first: dict[str, str] = {}
    pairs = [
        (first[x], name) for name in names if first.setdefault(x := _plain(name), name) != name
    ]
    if pairs:
        _note(place, "names that look alike are kept apart", _pairs(pairs), are_private)


def near_misses(names: Iterable[str], others: Iterable[str]) -> str:
    """Those names that are not among the others, each with the one that it looks like."""
    known = dict.fromkeys(others)
    if not (known and (strays := [name for name in names if name not in known])):
        return ""
    plain = {_plain(other): other for other in known}
    return _pairs((name, plain[x]) for name in strays if (x := _plain(name)) in plain)


def note_near_misses(
    names: Iterable[str],
    others: Iterable[str],
    place: object,
    elsewhere: object,
    are_private: bool = False,
) -> None:
    if pairs := near_misses(names, others):
        said = f"names that look alike here and in {elsewhere} are kept apart"
        _note(place, said, pairs, are_private)


def _note(place: object, text: str, names: str, are_private: bool) -> None:
    if are_private:
        leave_note(place, text, private=names)
    else:
        leave_note(place, f"{text}: {names}")


def _pairs(pairs: Iterable[tuple[str, str]]) -> str:
    return listing(f"{name!r} and {other!r}" for name, other in dict.fromkeys(pairs))


def _plain(name: str) -> str:
    if not name.isascii():
        name = _FAINT.sub("", unicodedata.normalize("NFKD", name))
    name = " ".join(name.casefold().split())
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name.rstrip(".")
