"""The line that opens many edge lists, and counts their nodes and edges."""

import re
from pathlib import Path

from agentd.formats.notes import leave_note
from agentd.formats.tables.dialect import is_comment

_PARTS = re.compile(r"[\s,;|]+")


def without_counts(text: str, path: Path) -> str:
    """That line is left blank, if it cannot be a link. So are Inet's positions below it."""
    lines = text.split("\n")
    filled = [n for n, line in enumerate(lines) if line.strip() and not is_comment(line)]
    first = _PARTS.split(lines[filled[0]].strip(" \t,;")) if filled else []
    if len(filled) < 2 or len(first) > 3 or not all(re.fullmatch(r"[0-9]{1,9}", x) for x in first):
        return text
    counts, rows = [*map(int, first)], [_PARTS.split(lines[n].strip()) for n in filled[1:]]
    # Matrix Market gives the rows, the columns and the entries.
    nodes, edges = counts[0], counts[-1] if counts[1:] == [counts[0], len(rows)] else counts[:2][-1]
    skipped = nodes if len(counts) == 2 and len(rows) == nodes + edges else 0
    names = {name for row in rows[skipped:] for name in row[:2]}
    if len(rows) - skipped != edges and counts != [len(names)]:
        return text

    is_link = len(first) == len(rows[0]) > 1 and first[0] != first[1]
    if not is_link or (_are_all(names, nodes) and (first[1] not in names or skipped)):
        if len(names) <= nodes or len(counts) == 1:
            lost = f", of which {nodes - len(names):,} have no link" * (
                len(counts) > 1 and nodes > len(names)
            )
            leave_note(
                f"{path}, line {filled[0] + 1}",
                f"this is taken to count the nodes{lost}, and is no link",
            )
            blank = {*filled[: skipped + 1]}
            return "\n".join("" if n in blank else line for n, line in enumerate(lines))
    elif len(names) == nodes or (len(names) < nodes and first[1] not in names):
        doubt = "this is taken for a link, though it could count the nodes and the edges"
        leave_note(f"{path}, line {filled[0] + 1}", f"{doubt}. If it does, remove it")
    return text


def _are_all(names: set[str], nodes: int) -> bool:
    """Whether these are so many nodes, and if they are numbered, without a gap."""
    if len(names) != nodes or not all(map(str.isdecimal, names)):
        return len(names) == nodes
    return any(names == {*map(str, range(first, first + nodes))} for first in (0, 1))
