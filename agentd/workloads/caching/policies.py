"""The eviction policies that a replay stands beside. No agent uses them."""

import heapq
import math
from collections import OrderedDict
from collections.abc import Callable, Container
from typing import Protocol

from cachetools import LRUCache

SizeOf = Callable[[int], float]


class Policy(Protocol):
    """One cache under one of the usual eviction policies."""

    @property
    def held(self) -> Container[int]: ...

    def on_hit(self, file: int, count: float, n: int) -> None:
        """Note that this cache serves the n-th row of the trace."""

    def on_miss(self, file: int, count: float, n: int) -> bool:
        """Offer a file that no cache in reach has, and that can fit. Say whether it is taken."""


class Lru:
    def __init__(self, capacity: int, size: SizeOf) -> None:
        self.held: LRUCache[int, float] = LRUCache(capacity, lambda size: size)
        self._size = size

    def on_hit(self, file: int, count: float, n: int) -> None:
        self.held.get(file)

    def on_miss(self, file: int, count: float, n: int) -> bool:
        self.held[file] = self._size(file)
        return True


class S3Fifo:
    """The S3-FIFO policy of Yang, Zhang, Qiu, Yue and Rashmi (2023), as libCacheSim sets it.

    A new file waits in a small queue, and moves to the main one if it is hit there twice. A ghost
    queue remembers those that were not, and they go straight to the main queue when they return.
    """

    SMALL_SHARE, PROMOTING_HITS, MOST_HITS = 0.1, 2, 3

    def __init__(self, capacity: int, size: SizeOf, typical_size: float) -> None:
        self.held: dict[int, int] = {}
        """It maps each file to the hits that it has not yet spent."""
        self._capacity, self._small_room = capacity, self.SMALL_SHARE * capacity
        # A file that would flush the small queue is not taken, unless most would.
        self._largest = self._small_room if 2 * typical_size < self._small_room else math.inf
        self._small, self._main, self._ghost = _Queue(size), _Queue(size), _Queue(size)
        self._size = size
        self._has_evicted = False

    def on_hit(self, file: int, count: float, n: int) -> None:
        self.held[file] = min(self.held[file] + 1, self.MOST_HITS)

    def on_miss(self, file: int, count: float, n: int) -> bool:
        if self._size(file) > self._largest:
            return False
        is_known = self._ghost.discard(file)
        while self.held and self._small.size + self._main.size + self._size(file) > self._capacity:
            self._has_evicted = True
            is_full = self._main.size > self._capacity - self._small_room or not self._small.files
            (self._leave_main if is_full else self._leave_small)()
        is_filling = not self._has_evicted and self._small.size >= self._small_room
        (self._main if is_known or is_filling else self._small).add(file)
        self.held[file] = 0
        return True

    def _leave_small(self) -> None:
        while self._small.files and self.held[self._small.oldest] >= self.PROMOTING_HITS:
            self._main.add(file := self._small.pop())
            self.held[file] = 0
        if self._small.files:
            self._ghost.add(file := self._small.pop())
            del self.held[file]
        while self._ghost.files and self._ghost.size > self._capacity - self._small_room:
            self._ghost.pop()

    def _leave_main(self) -> None:
        while self.held[file := self._main.pop()]:
            self.held[file] -= 1
            self._main.add(file)
        del self.held[file]


class _Queue:
    def __init__(self, size: SizeOf) -> None:
        self.files: OrderedDict[int, float] = OrderedDict()
        self.size = 0.0
        self._size = size

    @property
    def oldest(self) -> int:
        return next(iter(self.files))

    def add(self, file: int) -> None:
        self.files[file] = self._size(file)
        self.size += self.files[file]

    def pop(self) -> int:
        self.discard(file := self.oldest)
        return file

    def discard(self, file: int) -> bool:
        size = self.files.pop(file, 0)
        self.size = self.size - size if self.files else 0
        return size > 0


class Gdsf:
    """The Greedy-Dual-Size-Frequency policy of Cherkasova (1998).

    A file's priority is its requests for each byte, above a floor that rises with every eviction.
    A miss is not taken if it would push out a file of a higher priority.
    """

    def __init__(self, capacity: int, size: SizeOf) -> None:
        self.held: dict[int, tuple[float, int, int]] = {}
        """It maps each file to its priority, the row that gave it that, and its requests."""
        self._room, self._floor = float(capacity), 0.0
        self._size = size
        self._heap: list[tuple[float, int, int]] = []
        """A file's entry is brought up to date when it comes to the top."""

    def on_hit(self, file: int, count: float, n: int) -> None:
        requests = self.held[file][2] + 1 if file in self.held else 1
        self.held[file] = self._floor + requests / self._size(file), n, requests

    def on_miss(self, file: int, count: float, n: int) -> bool:
        priority, room = self._floor + 1 / self._size(file), self._room
        leaving: list[tuple[float, int, int]] = []
        while self._heap and room < self._size(file) and self._heap[0][0] <= priority:
            _, row, least = entry = heapq.heappop(self._heap)
            if self.held[least][1] == row:
                leaving.append(entry)
                room += self._size(least)
            else:
                heapq.heappush(self._heap, (*self.held[least][:2], least))
        if room < self._size(file):
            for entry in leaving:
                heapq.heappush(self._heap, entry)
            return False
        for _, _, least in leaving:
            del self.held[least]
        self._floor, self._room = leaving[-1][0] if leaving else self._floor, room
        self.on_hit(file, count, n)
        self._room -= self._size(file)
        heapq.heappush(self._heap, (*self.held[file][:2], file))
        return True


class FadingLfu:
    """A miss is taken if it is asked for more, for its size, than all that it would push out."""

    def __init__(self, capacity: int, size: SizeOf, half_life: float) -> None:
        """`half_life` is in requests at all caches."""
        self.held: set[int] = set()
        self._room = float(capacity)
        self._size = size
        self._half_life = half_life
        self._counts: dict[int, tuple[float, int]] = {}
        """Each count comes with the number of the request at which it was taken."""
        self._heap: list[tuple[float, int]] = []

    def on_hit(self, file: int, count: float, n: int) -> None:
        earlier, at = self._counts.get(file, (0.0, n))
        self._counts[file] = earlier * 2 ** ((at - n) / self._half_life) + count, n

    def on_miss(self, file: int, count: float, n: int) -> bool:
        self.on_hit(file, count, n)
        rank, leaving = self._rank(file), list[int]()
        while self._heap and self._room < self._size(file):
            stale, least = self._heap[0]
            if (fresh := self._rank(least)) != stale:
                heapq.heapreplace(self._heap, (fresh, least))
            elif fresh < rank:
                leaving.append(heapq.heappop(self._heap)[1])
                self._room += self._size(least)
            else:
                break
        is_taken = self._room >= self._size(file)
        self.held.difference_update(leaving)
        for kept in [file] if is_taken else leaving:
            heapq.heappush(self._heap, (self._rank(kept), kept))
            self.held.add(kept)
            self._room -= self._size(kept)
        return is_taken

    def _rank(self, file: int) -> float:
        """Return the logarithm of the count for its size, so that fading changes no order."""
        count, at = self._counts[file]
        return math.log2(count / self._size(file)) + at / self._half_life
