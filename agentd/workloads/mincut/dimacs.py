"""Flow networks in the DIMACS format."""

from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path

from agentd.errors import InputError, require_at_most
from agentd.formats.notes import record_layout
from agentd.formats.text import read_text
from agentd.workloads.mincut.network import MOST_VERTICES, SINK, SOURCE, Network


def read_dimacs(path: Path) -> Network:
    """The maximum-flow form: `p max N M`, `n V s`, `n V t`, and M lines of `a U V CAPACITY`."""
    lines = list(_dimacs_lines(path))
    if not lines or lines[0][1][:2] != ["p", "max"] or not "".join(lines[0][1][2:]).isdecimal():
        raise InputError(path, "this is not a DIMACS flow problem", "Start it with p max N M")
    size, promised = map(int, lines[0][1][2:])
    require_at_most(MOST_VERTICES + 2, size, "vertices", path)

    def vertex(word: str, place: str) -> int:
        if not (word.isdecimal() and len(word) < 10 and 1 <= int(word) <= size):
            raise InputError(place, f"{word[:20]!r} is not a vertex", f"Count from 1 to {size}")
        return int(word)

    ends = [(words[2], vertex(words[1], place)) for place, words in lines if words[0] == "n"]
    if sorted(role for role, _ in ends) != ["s", "t"] or ends[0][1] == ends[1][1]:
        raise InputError(
            path, "it needs one source and one sink", "Give lines like n 1 s and n 8 t"
        )
    number = {v: SOURCE if role == "s" else SINK for role, v in ends}
    inner = [v for v in range(1, size + 1) if v not in number]
    number |= {v: n for n, v in enumerate(inner)}
    arcs = [
        (
            number[vertex(words[1], place)],
            number[vertex(words[2], place)],
            _capacity(words[3], place),
        )
        for place, words in lines
        if words[0] == "a"
    ]
    if len(arcs) != promised:
        problem = f"it has {len(arcs)} arcs, and its first line says {promised}"
        raise InputError(path, problem, "Check that the file is whole, or mend that line")
    record_layout(path, f"a DIMACS flow problem, with {size:,} vertices and {promised:,} arcs")
    return Network(tuple(map(str, inner)), arcs)


def _dimacs_lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    for number, line in enumerate(read_text(path).splitlines(), 1):
        place, words = f"{path}, line {number}", line.lower().split()
        if not words or words[0].startswith(("c", "#")):
            continue
        if len(words) != {"p": 4, "n": 3, "a": 4}.get(words[0]):
            remedy = "Write p max N M, n V s, n V t or a U V CAPACITY"
            raise InputError(place, f"{line[:40]!r} is not a line of a DIMACS flow problem", remedy)
        yield place, words


def _capacity(word: str, place: str) -> Decimal:
    try:
        if 0 <= (capacity := Decimal(word)) < Decimal("1e100"):
            return capacity
    except InvalidOperation:
        pass
    raise InputError(place, f"{word[:20]!r} is not a capacity", "Give a number that is 0 or more")
