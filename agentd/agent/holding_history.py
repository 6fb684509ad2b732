"""How an owner's holding has changed lately, so that a partner need hear only the differences."""

from collections.abc import Sequence


class HoldingHistory:
    def __init__(self, version: int) -> None:
        self._first = self._version = version
        """All changes after the first of these versions are known."""
        self._held: set[str] | None = None
        self._changed_in: dict[str, int] = {}

    def follow(self, version: int, held: Sequence[str]) -> None:
        if self._held is not None and version == self._version:
            return
        now = set(held)
        if self._held is None or len(self._changed_in) > len(now):
            self._first = version if self._held is None else self._version
            self._changed_in = {}
        changed = () if self._held is None else sorted(now ^ self._held)
        self._changed_in |= dict.fromkeys(changed, version)
        self._version, self._held = version, now

    def since(self, version: int) -> tuple[list[str], list[str]] | None:
        """Return what has been taken and dropped, unless the whole holding would be as short.

        That turns this version, or any later one, into the present one.
        """
        if not (self._held and self._first <= version <= self._version):
            return None
        changed = [choice for choice, at in self._changed_in.items() if at > version]
        taken = [choice for choice in changed if choice in self._held]
        dropped = [choice for choice in changed if choice not in self._held]
        return (taken, dropped) if len(changed) < len(self._held) else None
