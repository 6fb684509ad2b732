"""The files that caches may hold, and their sizes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Catalogue:
    files: Sequence[str]
    sizes: Mapping[str, float] | None = None
    """A file that is not among them has no known size, and cannot be held."""

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.files)}

    def size(self, file: str) -> float | None:
        if file not in self.numbers:
            return None
        return 1 if self.sizes is None else self.sizes.get(file)

    def sizes_of(self, files: Iterable[str]) -> dict[str, float] | None:
        sizes = self.sizes
        return None if sizes is None else {file: sizes[file] for file in files if file in sizes}
