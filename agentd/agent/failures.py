"""An owner's choices that the user's command could not act on, such as files that did not arrive.

The owner lets go of them at once, so that a partner may take them. It tries each again after a
pause, which doubles with every failure.
"""

from collections.abc import Collection

from cachetools import LRUCache

from agentd.protocols.owner import Local

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 10.0, 600.0
MOST_REMEMBERED = 100_000


class Failures:
    def __init__(self, local: Local) -> None:
        self._local = local
        self._required, self._excluded = local.required, local.excluded
        """These are what the launch says."""
        self._pauses = LRUCache[str, tuple[float, float]](MOST_REMEMBERED)
        """Each choice has its last pause, and the time at which that ends."""
        self._barred: dict[str, float] = {}

    def add(self, choices: Collection[str], now: float) -> None:
        for choice in (choice for choice in choices if choice not in self._barred):
            last, ended = self._pauses.get(choice, (0.0, now))
            last = 0 if now > ended + LONGEST_PAUSE_SECONDS else last
            pause = min(max(2 * last, FIRST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS)
            self._pauses[choice], self._barred[choice] = (pause, now + pause), now + pause
        self._apply()

    def refresh(self, now: float) -> None:
        if self._barred and min(self._barred.values()) <= now:
            self._barred = {choice: end for choice, end in self._barred.items() if end > now}
            self._apply()

    def _apply(self) -> None:
        required = tuple(choice for choice in self._required if choice not in self._barred)
        self._local.restrict(required, {*self._excluded, *self._barred})
