"""What a cache knows of the sizes of files, where its requests are a stream.

Rules:

1. Of the sizes that logs give a file, the largest counts. A reply may have been cut short.
2. What the command reports of a fetch is the truth, until a log shows a larger size than before.
3. A file of no known size can be chosen only if the command will report it. It counts as typical.
"""

import math
from collections.abc import Callable, Mapping

# The typical size is a running mean of about so many logarithms.
MEAN_OF = 100


class Sizes:
    def __init__(self) -> None:
        self.held: Mapping[str, float] = {}
        self.typical: float | None = None
        self.guess_up_to: float | None = None
        """This is the capacity, if rule 3 applies."""
        self._logged: dict[str, float] = {}
        self._reported: dict[str, float] = {}

    def __len__(self) -> int:
        return len(self._logged) + len(self._reported)

    def known(self, file: str) -> float | None:
        return self._reported.get(file) or self._logged.get(file)

    def of(self, file: str) -> float | None:
        size = self._reported.get(file) or max(self._logged.get(file, 0), self.held.get(file, 0))
        return size or (self.guess_up_to and min(math.ceil(self.typical or 1), self.guess_up_to))

    def on_logged(self, file: str, size: float) -> bool:
        """Say whether a held file has grown."""
        self.typical = (self.typical or size) ** (1 - 1 / MEAN_OF) * size ** (1 / MEAN_OF)
        if size <= self._logged.get(file, 0):
            return False
        self._logged[file] = size
        if size > self._reported.get(file, math.inf):
            del self._reported[file]
        return size > self.held.get(file, math.inf)

    def on_reported(self, file: str, size: float) -> None:
        self._reported[file] = size

    def keep(self, is_wanted: Callable[[str], bool]) -> None:
        self._logged, self._reported = (
            {file: size for file, size in sizes.items() if is_wanted(file) or file in self.held}
            for sizes in (self._logged, self._reported)
        )
