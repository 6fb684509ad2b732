"""Minimum s-t cuts, and the team selection problem that Testa et al. (2018) reduce to one."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, suggestion
from agentd.files import read_text
from agentd.maths.arrays import digest, generator
from agentd.maths.cuts import Cut
from agentd.maths.fixed import Scale
from agentd.workloads.base import BaseWorkload, Instance, no_share
from agentd.workloads.limits import require_at_most
from agentd.workloads.tables.slips import refuse_totals
from agentd.workloads.tables.table import Row, distinct_names, read_table

# A message has up to N + 1 columns of N entries, and must fit in one frame.
MOST_VERTICES = 350
# Sums of this many units are exact in floating point.
MOST_UNITS = 2**52
SOURCE, SINK = -1, -2

Arc = tuple[int, int, Decimal]


class Network(NamedTuple):
    vertices: tuple[str, ...]
    arcs: list[Arc]
    """Between the vertices' numbers, SOURCE and SINK."""


class MinCut(BaseWorkload, frozen=True):
    """Find the cheapest cut between a source and a sink."""

    kind = "mincut"

    graph: Path | None = None
    returns: Path | None = None
    penalties: Path | None = None
    nodes: Annotated[int, Meta(ge=0, le=MOST_VERTICES)] = 16
    hard: bool = False

    def load(self, seed: int, place: str) -> Instance:
        if self.graph and (self.returns or self.penalties):
            raise InputError(place, "it has both a graph and teams", "Keep one of them")
        if self.penalties and not self.returns:
            raise InputError(place, "it has penalties but no returns", "Add the returns file")
        if self.graph:
            network = read_dimacs(self.graph)
        elif self.returns:
            network = read_teams(self.returns, self.penalties)
        else:
            network = generate(self.nodes, self.hard, seed)
        cut = cut_of(network, self.graph or self.returns or place)
        return Instance(
            elements=network.vertices,
            owners=network.vertices,
            share=no_share,
            monotone=False,
            submodular=True,
            fingerprint=digest(network.vertices, cut.arcs, cut.terminal, cut.empty),
            cut=cut,
        )


def generate(nodes: int, hard: bool, seed: int) -> Network:
    """Section V-B of the paper. Its cuts are nearly all trivial, so `hard` triples s and t."""
    rng = generator(seed, "mincut")
    pairs = [(a, b, 1) for a, b in np.argwhere(rng.random((nodes, nodes)) < 0.1).tolist()]
    for vertex in range(nodes):
        ends = (SOURCE, vertex), (vertex, SINK)
        pairs += [(*pair, 3 if hard else 1) for pair in ends if rng.random() < 0.5]
    arcs = [(a, b, Decimal(int(rng.integers(1, 101)) * factor) / 10) for a, b, factor in pairs]
    return Network(tuple(map(str, range(nodes))), arcs)


def cut_of(network: Network, place: object) -> Cut:
    """Capacities become whole numbers, by the least power of ten that does it."""
    merged: defaultdict[tuple[int, int], Decimal] = defaultdict(Decimal)
    for a, b, capacity in network.arcs:
        if a != b and a != SINK and b != SOURCE:
            merged[a, b] += capacity
    # An arc dearer than cutting off the source is never cut, and its size would only cost digits.
    dearest = sum(capacity for (a, _), capacity in merged.items() if a == SOURCE) + Decimal(1)
    capacities = {pair: min(capacity, dearest).normalize() for pair, capacity in merged.items()}
    decimals = max([0, *(-int(capacity.as_tuple().exponent) for capacity in capacities.values())])
    if decimals > 300 or sum(capacities.values()) * 10**decimals > MOST_UNITS:
        problem = "the capacities need more than 15 digits in all, so no cut could be proved least"
        raise InputError(place, problem, "Round them")

    matrix = np.zeros((len(network.vertices) + 2,) * 2, np.int64)
    for pair, capacity in capacities.items():
        matrix[pair] = int(capacity.scaleb(decimals))
    terminal = matrix[:SINK, SINK] - matrix[SOURCE, :SINK]
    return Cut(matrix[:SINK, :SINK], terminal, int(matrix[SOURCE].sum()), Scale(decimals))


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


def read_teams(returns: Path, penalties: Path | None) -> Network:
    """The cut is the sum of the positive returns, less the profit of the chosen teams."""
    header, rest = read_table(returns, heading="team")
    team, amount, rows = header.column("team"), header.column("return"), list(rest)
    teams = distinct_names([row.name(team, "team") for row in rows], "team", returns)
    refuse_totals(teams[-1:], returns)
    require_at_most(MOST_VERTICES, len(teams), "teams", returns)
    amounts = enumerate(_amount(row, amount) for row in rows)
    arcs = [(SOURCE, n, gain) if gain > 0 else (n, SINK, -gain) for n, gain in amounts]
    if not penalties:
        return Network(teams, arcs)

    header, rest = read_table(penalties, heading="team")
    *ends, amount = map(header.column, ("team", "without", "penalty"))
    for row in rest:
        for column in ends:
            if row.cells[column] not in teams:
                raise row.complaint(column, "has no return", suggestion(row.cells[column], teams))
        if (penalty := _amount(row, amount)) < 0:
            raise row.complaint(amount, "is negative", "Give a penalty of 0 or more")
        arcs.append((teams.index(row.cells[ends[0]]), teams.index(row.cells[ends[1]]), penalty))
    return Network(teams, arcs)


def _amount(row: Row, column: int) -> Decimal:
    if np.isnan(amount := row.number(column)):
        raise row.complaint(column, "is not an amount", "Write 0 where there is none")
    return Decimal(repr(amount))
