"""Arrays that wait in a temporary file, so that a large table never is in memory as a whole."""

import contextlib
import os
import tempfile
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=np.generic)

BYTES_IN_MEMORY = 2_000_000


class Spool:
    """The first arrays stay in memory, and so does any that no disk takes."""

    def __init__(self) -> None:
        self._bytes = 0

    def keep(self, array: NDArray[T]) -> Callable[[], NDArray[T]]:
        """Store the array, and return a function that reads it back. Do not change the result."""
        start, size, dtype, shape = self._bytes, array.nbytes, array.dtype, array.shape
        self._bytes += size
        with contextlib.suppress(OSError):
            is_due = size and self._bytes > BYTES_IN_MEMORY
            if is_due and os.pwrite(self._file, np.ascontiguousarray(array).data, start) == size:
                return lambda: np.ndarray(shape, dtype, os.pread(self._file, size, start))
        return lambda: array

    @cached_property
    def _file(self) -> int:
        """Open a file with no name, which goes with the process. /tmp itself is often in memory."""
        is_own_choice = "TMPDIR" in os.environ or not os.access("/var/tmp", os.W_OK)
        with tempfile.TemporaryFile(dir=None if is_own_choice else "/var/tmp") as file:
            descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, descriptor)
        return descriptor
