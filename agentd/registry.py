"""Classes by name, each imported when it is first asked for, so that a daemon stays small."""

import pkgutil
from collections.abc import Iterator, Mapping
from typing import TypeVar

T = TypeVar("T")


class Registry(Mapping[str, type[T]]):
    def __init__(self, package: str, places: dict[str, str]) -> None:
        """Each place is like an entry point within the package: "module:Class"."""
        self.places = {name: f"{package}.{place}" for name, place in places.items()}

    def __getitem__(self, name: str) -> type[T]:
        found: type[T] = pkgutil.resolve_name(self.places[name])
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)
