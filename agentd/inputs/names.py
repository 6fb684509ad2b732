"""Typos and stray rows that leave a table well formed, and change what it means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from agentd.errors import InputError, listing
from agentd.inputs.options import NO_KEYS, Options, to_paste

_TOTALS = frozenset({"total", "totals", "grand total", "sum"})
# This matches accents, and characters of no width.
_ACCENTS_AND_INVISIBLES = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060]")
# Spreadsheets drop leading zeros, and pandas makes floats of whole numbers.
_WHOLE = re.compile(r"0*(\d+?)(?:\.0*)?")


def composed(text: str) -> str:
    """Unicode has two spellings of a name such as Café. Names are compared in this one, NFC."""
    return unicodedata.normalize("NFC", text)


def distinct_names(names: Sequence[str], noun: str, place: object) -> tuple[str, ...]:
    """Return the names. Refuse them if there are none, or if any is empty or repeated."""
    if not names:
        raise InputError(place, f"no {noun} is named", "Separate the columns with commas")
    if "" in names:
        raise InputError(place, f"a {noun} has no name", "Name it, or remove it")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        problem = f"more than one {noun} is called {listing(repeated)}"
        raise InputError(place, problem, f"Give each {noun} a name of its own")
    return tuple(names)


def refuse_totals(names: Iterable[str], place: object) -> None:
    """Refuse a last row or column that is named like a spreadsheet's sum."""
    for name in names:
        if name.lower() in _TOTALS:
            problem = f"{name!r} looks like a sum of the others"
            raise InputError(place, problem, "Remove it, or give it another name")


def lookalikes(names: Iterable[str], known: Iterable[str] = ()) -> str:
    """List pairs such as North and north. The `known` names are declared, and may be alike.

    Paths and single letters often differ by their case alone, and 007 is not 7 in the same table.
    """
    declared = dict.fromkeys(known)
    first = {_plain(name): name for name in declared}
    others = (name for name in dict.fromkeys(names) if name not in declared and "/" not in name)
    found = ((first.setdefault(_plain(name), name), name) for name in others)
    pairs = ((a, b) for a, b in found if a in declared or not _WHOLE.fullmatch(b))
    return listing(f"{a!r} and {b!r}" for a, b in pairs if a != b and len(a + b) > 2)


def require_unlike(
    names: Iterable[str], place: object, options: Options = NO_KEYS, known: Iterable[str] = ()
) -> None:
    """Refuse names that look alike. They would be kept apart, which is rarely what was meant."""
    if not options.names and (pairs := lookalikes(names, known)):
        cases = {"If they are different": {"names": "exact"}} if options.has_keys else {}
        remedy = "Spell them the same, or else more differently"
        raise InputError(place, "some names look alike", remedy, [pairs, *to_paste(cases)])


def _plain(name: str) -> str:
    if not name.isascii():
        name = _ACCENTS_AND_INVISIBLES.sub("", unicodedata.normalize("NFKD", name))
    name = " ".join(name.casefold().split())
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name.rstrip(".")
