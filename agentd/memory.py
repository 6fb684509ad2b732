"""Tuning that spares the allocator and the garbage collector needless work."""

import contextlib
import gc
from collections.abc import Iterator

OBJECTS_PER_COLLECTION = 100_000


def raise_malloc_mmap_threshold(size: int) -> None:
    """Allocate and free a block of this size, after which glibc keeps smaller ones for reuse.

    Until then it hands each back to the kernel, only to fault it in again.
    """
    bytes(size)


@contextlib.contextmanager
def fewer_collections() -> Iterator[None]:
    """Collect garbage less often. By default that takes a third of a large simulation's time."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], OBJECTS_PER_COLLECTION))
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextlib.contextmanager
def frozen_objects() -> Iterator[None]:
    """Exempt what is made in this block, such as modules, from garbage collection."""
    with fewer_collections():
        yield
        gc.freeze()  # If this came later, the usual threshold would start a collection.
