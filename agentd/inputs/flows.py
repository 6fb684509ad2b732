"""Flow networks: in the DIMACS format, or from the tables of team selection."""

import math
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError, require_at_most, suggestion
from agentd.inputs.limits import MOST_VERTICES
from agentd.inputs.names import distinct_names, refuse_totals
from agentd.inputs.notes import record_layout
from agentd.inputs.tables import Row, Rule, open_table
from agentd.inputs.text import read_text

SOURCE, SINK = -1, -2


class FlowNetwork(NamedTuple):
    vertices: tuple[str, ...]
    arcs: list[tuple[int, int, Decimal]]
    """An arc's ends are the numbers of vertices, or SOURCE or SINK."""


def read_dimacs(path: Path) -> FlowNetwork:
    """Read the maximum-flow form: `p max N M`, `n V s`, `n V t` and M lines `a U V CAPACITY`."""
    lines = list(_dimacs_lines(path))
    if not lines or lines[0][1][:2] != ["p", "max"] or not _are_counts(*lines[0][1][2:]):
        raise InputError(path, "this is not a DIMACS flow problem", "Start it with p max N M")
    size, promised = map(int, lines[0][1][2:])
    require_at_most(MOST_VERTICES + 2, size, "vertices", path)

    def vertex(word: str, place: str) -> int:
        if not (_are_counts(word) and 1 <= int(word) <= size):
            raise InputError(place, f"{word[:20]!r} is not a vertex", f"Count from 1 to {size}")
        return int(word)

    ends = [(words[2], vertex(words[1], place)) for place, words in lines if words[0] == "n"]
    if sorted(role for role, _ in ends) != ["s", "t"] or ends[0][1] == ends[1][1]:
        raise InputError(path, "it needs one source and one sink", "Write like n 1 s and n 8 t")
    number = {v: SOURCE if role == "s" else SINK for role, v in ends}
    inner = [v for v in range(1, size + 1) if v not in number]
    number |= {v: n for n, v in enumerate(inner)}
    arcs = [
        (number[vertex(u, place)], number[vertex(v, place)], _capacity(capacity, place))
        for place, (_, u, v, capacity) in (line for line in lines if line[1][0] == "a")
    ]
    if len(arcs) != promised:
        problem = f"it has {len(arcs)} arcs, and its first line says {promised}"
        raise InputError(path, problem, "Check that the file is whole, or mend that line")
    record_layout(path, f"a DIMACS flow problem, with {size:,} vertices and {promised:,} arcs")
    return FlowNetwork(tuple(map(str, inner)), arcs)


def _dimacs_lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    for number, line in enumerate(read_text(path).splitlines(), 1):
        place, words = f"{path}, line {number}", line.lower().split()
        if not words or words[0].startswith(("c", "#")):
            continue
        if len(words) != {"p": 4, "n": 3, "a": 4}.get(words[0]):
            remedy = "Write p max N M, n V s, n V t or a U V CAPACITY"
            raise InputError(place, f"{line[:40]!r} is not a line of a DIMACS flow problem", remedy)
        yield place, words


def _are_counts(*words: str) -> bool:
    return all(word.isdecimal() and len(word) < 10 for word in words)


def _capacity(word: str, place: str) -> Decimal:
    try:
        if 0 <= (capacity := Decimal(word)) < Decimal("1e100"):
            return capacity
    except InvalidOperation:
        pass
    raise InputError(place, f"{word[:20]!r} is not a capacity", "Give a number that is 0 or more")


def read_teams(returns: Path, penalties: Path | None) -> FlowNetwork:
    """The cut is the sum of the positive returns, less the profit of the chosen teams."""
    with open_table(returns, Rule(["team"])) as table:
        team, amount = map(table.header.require, ("team", "return"))
        gains = [(row.name(team, "team"), _amount(row, amount)) for row in table.rows()]
        teams = distinct_names([name for name, _ in gains], "team", returns)
        table.header.settle()
    refuse_totals(teams[-1:], returns)
    require_at_most(MOST_VERTICES, len(teams), "teams", returns)
    arcs = [
        (SOURCE, n, gain) if gain > 0 else (n, SINK, -gain) for n, (_, gain) in enumerate(gains)
    ]
    if not penalties:
        return FlowNetwork(teams, arcs)

    with open_table(penalties, Rule(["team"])) as table:
        *ends, amount = map(table.header.require, ("team", "without", "penalty"))
        table.header.settle()
        for row in table.rows():
            for column in ends:
                if (name := row.cells[column]) not in teams:
                    raise row.complaint(column, "has no return", suggestion(name, teams))
            if (penalty := _amount(row, amount)) < 0:
                raise row.complaint(amount, "is negative", "Give a penalty of 0 or more")
            arcs.append((teams.index(row.cells[ends[0]]), teams.index(row.cells[ends[1]]), penalty))
    return FlowNetwork(teams, arcs)


def _amount(row: Row, column: int) -> Decimal:
    if math.isnan(amount := row.number(column)):
        raise row.complaint(column, "is not an amount", "Write 0 where there is none")
    return Decimal(repr(amount))
