"""What the allocator and the collector of cycles are told, so that they do less in vain."""

import contextlib
import gc
from collections.abc import Iterator

OBJECTS_PER_COLLECTION = 100_000


def reuse_blocks_up_to(size: int) -> None:
    """Once glibc has freed a block of this size, it keeps smaller ones for the next use.

    Until then it hands each back to the kernel, only to fault it in again.
    """
    bytes(size)


@contextlib.contextmanager
def fewer_collections() -> Iterator[None]:
    """By default, a third of a large simulation's time goes into looking for cycles."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], OBJECTS_PER_COLLECTION))
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextlib.contextmanager
def lasting_objects() -> Iterator[None]:
    """What is made meanwhile, such as modules, is never searched for cycles."""
    with fewer_collections():
        yield
        gc.freeze()  # Any later, and the usual threshold would start one search.
