"""The `[constraint]` table."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, listing, suggestion
from agentd.inputs.names import composed, require_unlike
from agentd.inputs.tables import Header, Row, Rule, open_table
from agentd.inputs.tables.numerals import LARGEST_NUMBER
from agentd.maths.arrays import Ints
from agentd.maths.independence import Graphic, NamedParts, Transversal
from agentd.maths.knapsack import Knapsack, decimal
from agentd.maths.linear import LARGEST_WHOLE_FLOAT, Coordinate, Linear
from agentd.maths.matroids import Attributes, Free, Matroid, Uniform
from agentd.settings import Count, Name, Settings
from agentd.workloads.base import is_per_agent, own_path

_LIMIT = r"(.*[ _])?(limits?|capacity|quota|budget|max|maximum|most|k)([ _].*)?"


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
        return tuple(dict.fromkeys(composed(str(name)) for name in self.required or ()))

    @property
    def excluded_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(composed(str(name)) for name in self.excluded or ()))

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
    """This is False if those columns hold numbers instead of names."""
    if_limited: ClassVar[str] = "Remove that column, since this constraint takes no limit from it"

    table: Path

    @property
    def is_per_agent(self) -> bool:
        return is_per_agent(self.table)

    def _rows(self, ground: Ground) -> Iterator[tuple[int, Row, list[Any]]]:
        """Yield each row with its element and its attributes."""
        numbers = {composed(name): number for number, name in enumerate(ground.elements)}
        names: dict[str, None] = {}
        for path in dict.fromkeys(own_path(self.table, ground.names[a]) for a in ground.agents):
            with open_table(path, Rule(["element"])) as table:
                at, columns = table.header.require("element"), self._find(table.header)
                for column in table.header.like(_LIMIT, table.header.unused()):
                    problem = f"nothing uses {table.header.titles([column])}"
                    raise InputError(table.header.place, problem, self.if_limited)
                table.header.settle()
                for row in table.rows():
                    if (name := row.name(at, "element")) not in numbers:
                        raise row.complaint(at, "is not an element", suggestion(name, numbers))
                    names |= {
                        row.cells[n]: None for n in columns[: len(self.columns)] if self.has_names
                    }
                    yield numbers[name], row, self._parse(row, columns)
        require_unlike(names, self.table)

    def _find(self, header: Header) -> list[int]:
        return [header.require(name) for name in self.columns]

    def _read(self, ground: Ground) -> dict[int, list[Any]]:
        found: dict[int, list[Any]] = {}
        for element, row, attributes in self._rows(ground):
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
    if_limited = "Call it limit if it has each part's limit, or else remove it"

    limit: Count = 1

    def matroid(self, ground: Ground) -> Matroid:
        found = self._read(ground)
        owners, limits = defaultdict(set), dict[str, int]()
        for element, (part, limit) in found.items():
            owners[part].add(ground.owners[element])
            if limit is not None and limits.setdefault(part, limit) != limit:
                raise InputError(self.table, f"{part} has several limits", "Give each part one")
        if self.limit != 1 and limits and len(limits) == len(owners) and not self.is_per_agent:
            problem = "it has a limit for every part, so constraint.limit would do nothing"
            raise InputError(self.table, problem, "Remove that key, or the column")
        # An agent with a file of its own cannot tell who else is in a part.
        shared = {part for part in owners if len(owners[part]) > 1 or self.is_per_agent}
        rows = {
            part: [part, part in shared, *([limits[part]] if part in limits else [])]
            for part in owners
        }
        own = [(element, rows[found[element][0]]) for element in ground.wanted]
        return NamedParts(own, self.limit, bool(shared) or self.is_per_agent)

    def _find(self, header: Header) -> list[int]:
        part, limit = header.require("part"), header.find("limit", "limit")
        return [part] if limit is None else [part, limit]

    def _parse(self, row: Row, columns: list[int]) -> list[Any]:
        limit = row.number(columns[1]) if columns[1:] else math.nan
        if limit < 0 or limit % 1 > 0:
            raise row.complaint(columns[1], "is not a limit", "Give a whole number, 0 or more")
        return [row.name(columns[0], "part"), None if math.isnan(limit) else int(min(limit, 1e9))]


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
        for element, _, attributes in self._rows(ground):
            groups[element] += attributes
        return Transversal([(element, groups[element]) for element in ground.wanted])


class Vectors(Tabled, frozen=True):
    """Elements are vectors, and the selection is linearly independent."""

    kind = "linear"
    columns = ()
    has_names = False

    def matroid(self, ground: Ground) -> Matroid:
        return Linear(self._own(ground))

    def _find(self, header: Header) -> list[int]:
        if not (columns := header.unused()):
            raise InputError(header.place, "there are no coordinates", "Add a column for each")
        header.give("coordinates", *columns)
        return columns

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
        digits = ("-" if number < 0 else "") + re.sub(r"[.,]0{1,2}$|\D", "", row.cells[column])
        return digits if float(digits) == number else number
    return number


CONSTRAINTS: dict[str, type[Constraint]] = {
    constraint.kind: constraint
    for constraint in (Unconstrained, Cardinality, Costs, Parts, Forests, Representatives, Vectors)
}
