"""One cache's terms of f, where each user's demand is known to its home.

A home sums its users' demand by group, and sends each partner the rows of the groups that it is in.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.coverage import Coverage
from agentd.maths.functions import SetFunction
from agentd.maths.prices import KnownDemand
from agentd.workloads.caching.network import Catalogue, Group, home_of
from agentd.workloads.locality import Holders, Terms
from agentd.workloads.timeline import LiveTimeline, Timeline

# A home sends its most wanted files alone, so that its data fits a frame.
MOST_FILES, MOST_ENTRIES = 10_000, 60_000
# Demand that changes is taken anew after so many ticks.
REFRESH_TICKS = 5


class DemandRow(NamedTuple):
    group: Group
    is_common: bool
    """It is set if all the group's caches expect the row. Only then can they keep prices for it."""
    files: Ints
    weights: Floats


class _EncodedRow(NamedTuple):
    group: Group
    is_common: bool
    files: bytes
    weights: bytes


class OwnDemand:
    """An agent's share of f, by group."""

    def __init__(self, source: SetFunction | Timeline, files: int) -> None:
        self.timeline = source if isinstance(source, Timeline) else None
        self.data_version = 1
        self.rows: dict[Group, tuple[Ints, Floats]] = {}
        self.mass = 0.0
        self._files = files
        self._function: SetFunction | None = None
        self._ticks = 0
        self._now: float | None = None
        if isinstance(source, SetFunction):
            self._take(source)

    def advance(self, t: float, now: float) -> None:
        if not self.timeline or now == self._now:
            return
        if self._ticks % REFRESH_TICKS == 0:
            function = self.timeline.at(now if isinstance(self.timeline, LiveTimeline) else t)
            if function is not self._function:
                self._function, self.data_version = function, self.data_version + 1
                self._take(function)
        self._ticks, self._now = self._ticks + 1, now

    def _take(self, function: SetFunction) -> None:
        assert isinstance(function, Coverage)
        items, by = (
            column[function.weights[function.covers.items] > 0] for column in function.covers[:2]
        )
        items, starts, degrees = np.unique(items, return_index=True, return_counts=True)
        caches = np.full((len(items), degrees.max(initial=0)), -1, np.int32)
        item = np.arange(len(items)).repeat(degrees)
        caches[item, np.arange(len(by)) - starts[item]] = by // self._files
        # One user's items are next to each other.
        edges = np.flatnonzero((caches[1:] != caches[:-1]).any(axis=1)) + 1
        runs: dict[Group, list[Ints]] = {}
        for run in np.split(np.arange(len(items)), edges) if len(items) else ():
            runs.setdefault(tuple(caches[run[0], : degrees[run[0]]].tolist()), []).append(run)
        self.rows, self.mass = {}, function.extent.mass
        for group, parts in runs.items():
            run = np.concatenate(parts)
            files, place = np.unique(by[starts[run]] % self._files, return_inverse=True)
            self.rows[group] = files, np.bincount(place, function.weights[items[run]]).astype(float)


class _Matrix:
    """Rows as one matrix, over the files that any of them has."""

    def __init__(self, rows: Sequence[DemandRow], catalogue: Catalogue) -> None:
        files = np.unique(np.concatenate([np.zeros(0, np.int64), *(row.files for row in rows)]))
        self.choices = [catalogue.files[file] for file in files.tolist()]
        self.columns = {name: column for column, name in enumerate(self.choices)}
        self.weights = np.zeros((len(rows), len(files)))
        self.rows_of: dict[int, list[int]] = {}
        for number, row in enumerate(rows):
            self.weights[number, np.searchsorted(files, row.files)] = row.weights
            for cache in row.group:
                self.rows_of.setdefault(cache, []).append(number)
        self.totals = self.weights.sum(axis=0)


class KnownTerms(Terms):
    def __init__(
        self,
        owner: int,
        capacity: int,
        catalogue: Catalogue,
        groups: Collection[Group],
        own: Group,
        demand: OwnDemand,
    ) -> None:
        """`groups` are those of the common table that this cache is in. `own` is its agent's."""
        self.owner, self.capacity = owner, capacity
        self._catalogue = catalogue
        self._groups = {*groups, (owner,)}
        self._expected = sorted({cache for group in groups for cache in group} - {owner})
        self._own = own
        self._demand = demand
        self._data: dict[int, bytes] = {}
        self._matrix: _Matrix | None = None
        self._table: KnownDemand | None = None
        self._take_own()

    def partners(self) -> Collection[int]:
        return self._partners

    def advance(self, t: float, now: float) -> None:
        self._demand.advance(t, now)
        if self.data_version != self._demand.data_version:
            self._take_own()

    def size(self, choice: str) -> float | None:
        return self._catalogue.size(choice)

    def sizes(self, choices: Iterable[str]) -> dict[str, float] | None:
        return self._catalogue.sizes_of(choices)

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        matrix = self._matrix = self._matrix or _Matrix(self._rows(), self._catalogue)
        held = {
            cache: [matrix.columns[file] for file in files if file in matrix.columns]
            for cache, files in others.items()
            if cache in matrix.rows_of
        }
        columns = np.array(
            sorted({column for theirs in held.values() for column in theirs}), np.int64
        )
        counts = np.zeros((len(matrix.weights), len(columns)), np.int32)
        for cache, theirs in held.items():
            counts[np.array(matrix.rows_of[cache])[:, None], columns.searchsorted(theirs)] += 1
        gains = matrix.totals.copy()
        gains[columns] = (matrix.weights[:, columns] * copies[counts]).sum(axis=0)
        return dict(zip(matrix.choices, gains.tolist(), strict=True))

    def share(self, holders: Holders) -> tuple[float, float]:
        numbers, covered = self._catalogue.numbers, 0.0
        for group, (files, weights) in self._home_rows.items():
            held = [numbers.get(file, -1) for cache in group for file in holders.get(cache, ())]
            covered += float(weights[np.isin(files, held, kind="table")].sum()) if held else 0
        return covered, self._demand.mass if self.owner == self._own[0] else 0

    def demand(self) -> KnownDemand | None:
        if self._demand.timeline or any(cache not in self._data for cache in self._expected):
            return None
        if not self._table:
            rows = [row for row in self._rows() if row.is_common]
            matrix, own = (
                _Matrix(rows, self._catalogue),
                [row for row in self._sent if row.is_common],
            )
            whole = sum(float(weights.sum()) for _, weights in self._home_rows.values())
            unlisted = max(whole - sum(float(row.weights.sum()) for row in own), 0)
            is_own = np.arange(len(rows)) < len(own)
            sizes = np.array([self.size(choice) or np.inf for choice in matrix.choices], float)
            self._table = KnownDemand(
                matrix.choices,
                matrix.columns,
                matrix.rows_of,
                matrix.weights,
                is_own,
                unlisted,
                sizes,
            )
        return self._table

    def status(self) -> object:
        """Where each agent has a file of its own, their windows must slide from one start."""
        return self._demand.timeline.span if self._demand.timeline else None

    def on_status(self, partner: int, status: object) -> None:
        if timeline := self._demand.timeline:
            first, last = msgspec.convert(status, tuple[float, float])
            timeline.span = min(first, timeline.span[0]), max(last, timeline.span[1])

    def data(self, partner: int) -> bytes:
        return msgspec.msgpack.encode(
            [
                (*row[:2], row.files.astype("<u4").tobytes(), row.weights.astype("<f8").tobytes())
                for row in self._sent
                if partner in row.group
            ]
        )

    def on_data(self, partner: int, content: bytes) -> None:
        if content != self._data.get(partner):
            rows = self._decoded(partner, content)
            self._data[partner], self._matrix = content, None
            self.gains_version += 1
            if partner in self._expected or any(row.is_common for row in rows):
                self._table = None

    def _rows(self) -> list[DemandRow]:
        """Return the rows that this cache is in, with its own first."""
        heard = (self._decoded(cache, self._data[cache]) for cache in sorted(self._data))
        own = [row for row in self._sent if self.owner in row.group]
        return own + [row for rows in heard for row in rows]

    def _decoded(self, partner: int, content: bytes) -> list[DemandRow]:
        rows = []
        for row in msgspec.msgpack.decode(content, type=list[_EncodedRow]):
            files = np.frombuffer(row.files, "<u4").astype(np.int64)
            weights = np.frombuffer(row.weights, "<f8")
            if (
                self.owner not in row.group
                or (row.is_common and not (row.group in self._groups and partner in row.group))
                or len(files) != len(weights)
                or files.max(initial=-1) >= len(self._catalogue.files)
                or not (np.isfinite(weights) & (weights >= 0)).all()
            ):
                raise ValueError("a row of demand is not for this cache")
            rows.append(DemandRow(row.group, row.is_common, files, weights))
        return rows

    def _take_own(self) -> None:
        rows = self._demand.rows
        self._home_rows = {g: rows[g] for g in rows if home_of(g, self._own) == self.owner}
        reached = {cache for group in self._home_rows for cache in group}
        self._partners = dict.fromkeys(sorted(reached.union(self._expected) - {self.owner}))
        self._sent = [
            DemandRow(group, group in self._groups, files[kept], weights[kept])
            for (group, (files, weights)), kept in zip(
                self._home_rows.items(), self._most_wanted(), strict=True
            )
        ]
        self.data_version, self._matrix = self._demand.data_version, None
        self.gains_version += 1

    def _most_wanted(self) -> list[Ints | slice]:
        """Return the entries that this home sends of each of its rows."""
        rows, is_sized = self._home_rows.values(), self._catalogue.sizes is not None
        most = MOST_FILES if is_sized else max(MOST_FILES, 2 * self.capacity)
        if sum(len(files) for files, _ in rows) <= most:
            return [slice(None)] * len(rows)
        files, weights = (np.concatenate(column) for column in zip(*rows, strict=True))
        order = np.argsort(-np.bincount(files, weights), kind="stable")[:most]
        wanted = order[np.bincount(files)[order].cumsum() <= MOST_ENTRIES]
        return [np.flatnonzero(np.isin(files, wanted)) for files, _ in rows]
