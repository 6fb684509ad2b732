"""The usual eviction policies, to compare a replay with. Each is one cache."""

import heapq
import math
from collections import OrderedDict
from collections.abc import Callable, Container
from typing import Protocol

from cachetools import LRUCache

SizeOf = Callable[[int], float]


class Policy(Protocol):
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
    """The S3-FIFO policy of Yang, Zhang, Qiu, Yue and Rashmi (2023).

    A new file waits in a small queue, and moves to the main one if it is hit there. A ghost queue
    remembers those that were not, and they go straight to the main queue when they return.
    """

    SMALL_SHARE, MOST_HITS = 0.1, 3

    def __init__(self, capacity: int, size: SizeOf) -> None:
        self.held: dict[int, int] = {}
        """It maps each file to the hits that it has not yet spent."""
        self._capacity = capacity
        self._small, self._main, self._ghost = _Queue(size), _Queue(size), _Queue(size)
        self._size = size

    def on_hit(self, file: int, count: float, n: int) -> None:
        self.held[file] = min(self.held[file] + 1, self.MOST_HITS)

    def on_miss(self, file: int, count: float, n: int) -> bool:
        is_known = self._ghost.discard(file)
        while self.held and self._small.size + self._main.size + self._size(file) > self._capacity:
            is_full = self._small.size >= self.SMALL_SHARE * self._capacity or not self._main.files
            (self._leave_small if is_full else self._leave_main)()
        (self._main if is_known else self._small).add(file)
        self.held[file] = 0
        return True

    def _leave_small(self) -> None:
        if self.held[file := self._small.pop()]:
            self.held[file] = 0
            self._main.add(file)
            return
        del self.held[file]
        self._ghost.add(file)
        while self._ghost.files and self._ghost.size > (1 - self.SMALL_SHARE) * self._capacity:
            self._ghost.pop()

    def _leave_main(self) -> None:
        if self.held[file := self._main.pop()]:
            self.held[file] -= 1
            self._main.add(file)
        else:
            del self.held[file]


class _Queue:
    def __init__(self, size: SizeOf) -> None:
        self.files: OrderedDict[int, float] = OrderedDict()
        self.size = 0.0
        self._size = size

    def add(self, file: int) -> None:
        self.files[file] = self._size(file)
        self.size += self.files[file]

    def pop(self) -> int:
        self.discard(file := next(iter(self.files)))
        return file

    def discard(self, file: int) -> bool:
        size = self.files.pop(file, 0)
        self.size = self.size - size if self.files else 0
        return size > 0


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
