"""The `[constraint]` table."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, listing, suggestion
from agentd.formats.tables.columns import describe, without_index
from agentd.formats.tables.names import note_lookalikes
from agentd.formats.tables.numerals import LARGEST_NUMBER
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import read_table
from agentd.maths.arrays import Ints
from agentd.maths.independence import Graphic, NamedParts, Transversal
from agentd.maths.knapsack import Knapsack, decimal
from agentd.maths.linear import LARGEST_WHOLE_FLOAT, Coordinate, Linear
from agentd.maths.matroids import Attributes, Free, Matroid, Uniform
from agentd.settings import Count, Name, Settings
from agentd.workloads.base import is_per_agent, own_path


@dataclass(frozen=True)
class Ground:
    """The elements, and the agents whose attributes are wanted."""

    elements: Sequence[str]
    owners: Ints
    names: Sequence[str]
    agents: Collection[int]

    @property
    def wanted(self) -> list[int]:
        return list(np.flatnonzero(np.isin(self.owners, list(self.agents))).tolist())


class Constraint(Settings, frozen=True, kw_only=True):
    kind: ClassVar[str]

    required: tuple[Name, ...] | None = None
    excluded: tuple[Name, ...] | None = None

    @property
    def required_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(str, self.required or ())))

    @property
    def excluded_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(str, self.excluded or ())))

    @property
    def is_restricted(self) -> bool:
        return bool(self.required or self.excluded)

    @property
    def is_per_agent(self) -> bool:
        return False

    def matroid(self, ground: Ground) -> Matroid:
        raise NotImplementedError


class Unconstrained(Constraint, frozen=True):
    """Any set of elements."""

    kind = "none"

    def matroid(self, ground: Ground) -> Matroid:
        return Free()


class Cardinality(Constraint, frozen=True):
    """At most k elements."""

    kind = "cardinality"

    k: Count

    def matroid(self, ground: Ground) -> Matroid:
        return Uniform(self.k)


class Tabled(Constraint, frozen=True):
    """A constraint with a row of attributes for each element."""

    columns: ClassVar[tuple[str, ...]]
    has_names: ClassVar[bool] = True
    """Whether those columns have names, and not numbers."""

    table: Path

    @property
    def is_per_agent(self) -> bool:
        return is_per_agent(self.table)

    def _rows(self, ground: Ground) -> Iterator[tuple[int, Row, list[int]]]:
        """Each row with its element, and the columns of its attributes."""
        numbers = {name: number for number, name in enumerate(ground.elements)}
        names: dict[str, None] = {}
        for path in dict.fromkeys(own_path(self.table, ground.names[a]) for a in ground.agents):
            header, rows = read_table(path, heading="element")
            at = header.column("element")
            others = [column for column in without_index(header) if column != at]
            columns = [header.column(name) for name in self.columns] or others
            if not columns:
                raise InputError(header.place, "there are no coordinates", "Add a column for each")
            roles = {role: [header.column(role)] for role in self.columns} or {
                "coordinates": columns
            }
            describe(header, "", element=at, **roles)
            for row in rows:
                if (name := row.name(at, "element")) not in numbers:
                    raise row.complaint(at, "is not an element", suggestion(name, numbers))
                names |= {row.cells[n]: None for n in columns if self.has_names}
                yield numbers[name], row, columns
        note_lookalikes(names, self.table)

    def _read(self, ground: Ground) -> dict[int, list[Any]]:
        found: dict[int, list[Any]] = {}
        for element, row, columns in self._rows(ground):
            attributes = self._parse(row, columns)
            if found.setdefault(element, attributes) != attributes:
                problem = f"{ground.elements[element]} already has another row"
                raise InputError(row.place, problem, "Keep one row for each element")
        if lacking := [ground.elements[e] for e in ground.wanted if e not in found]:
            raise InputError(self.table, f"it lacks {listing(lacking)}", "Add a row for each")
        return found

    def _own(self, ground: Ground) -> Attributes:
        found = self._read(ground)
        return [(element, found[element]) for element in ground.wanted]

    def _parse(self, row: Row, columns: list[int]) -> list[Any]:
        return [row.name(at, noun) for at, noun in zip(columns, self.columns, strict=True)]


class Parts(Tabled, frozen=True):
    """At most `limit` elements of each part."""

    kind = "partition"
    columns = ("part",)

    limit: Count = 1

    def matroid(self, ground: Ground) -> Matroid:
        found = self._read(ground)
        owners = defaultdict(set)
        for element, (part,) in found.items():
            owners[part].add(ground.owners[element])
        # An agent with a file of its own cannot tell who else is in a part.
        shared = {part for part in owners if len(owners[part]) > 1 or self.is_per_agent}
        own = [
            (element, [*found[element], found[element][0] in shared]) for element in ground.wanted
        ]
        return NamedParts(own, self.limit, bool(shared) or self.is_per_agent)


class Forests(Tabled, frozen=True):
    """Elements are edges, and the selection has no cycle."""

    kind = "graphic"
    columns = ("u", "v")

    def matroid(self, ground: Ground) -> Matroid:
        return Graphic(self._own(ground))


class Representatives(Tabled, frozen=True):
    """Each chosen element stands for one of its groups, and no two for the same."""

    kind = "transversal"
    columns = ("group",)

    def matroid(self, ground: Ground) -> Matroid:
        groups: defaultdict[int, list[str]] = defaultdict(list)
        for element, row, columns in self._rows(ground):
            groups[element] += self._parse(row, columns)
        return Transversal([(element, groups[element]) for element in ground.wanted])


class Vectors(Tabled, frozen=True):
    """Elements are vectors, and the selection is linearly independent."""

    kind = "linear"
    columns = ()
    has_names = False

    def matroid(self, ground: Ground) -> Matroid:
        return Linear(self._own(ground))

    def _parse(self, row: Row, columns: list[int]) -> list[Any]:
        return [_coordinate(row, column) for column in columns]


class Costs(Tabled, frozen=True):
    """The chosen elements' costs add up to at most `budget`."""

    kind = "knapsack"
    columns = ("cost",)
    has_names = False

    budget: Annotated[float, Meta(ge=0, le=LARGEST_NUMBER)]

    def matroid(self, ground: Ground) -> Matroid:
        return Knapsack(self._own(ground), decimal(self.budget))

    def _parse(self, row: Row, columns: list[int]) -> list[Any]:
        return [row.amount(columns[0], "cost")]


def _coordinate(row: Row, column: int) -> Coordinate:
    if np.isnan(number := row.number(column)):
        raise row.complaint(column, "is not a coordinate", "Write 0 where there is none")
    if abs(number) >= LARGEST_WHOLE_FLOAT:
        digits = "-" * (number < 0) + re.sub(r"[.,]0{1,2}$|\D", "", row.cells[column])
        return digits if float(digits) == number else number
    return number


CONSTRAINTS: dict[str, type[Constraint]] = {
    one.kind: one
    for one in (Unconstrained, Cardinality, Costs, Parts, Forests, Representatives, Vectors)
}
