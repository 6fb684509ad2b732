"""What an agent holds, on its way to a file or a command that may be slow or fail."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import msgspec

from agentd.mesh.journal import Journal

FORMAT = 1
LONGEST_RETRY_SECONDS = 60.0


class Holding(NamedTuple):
    elements: list[str]
    expires: float | None
    """On the monotonic clock."""
    unleased: Sequence[str] = ()
    """Where only some of the elements expire: the others."""
    survey: bool | None = None
    """Where there are surveys: whether all the agent's sensors are to be awake, held or not."""

    @property
    def lapsed(self) -> "Holding":
        return Holding(list(self.unleased), None, (), self.survey) if self.expires else self

    def as_json(self, agent: str, **more: Any) -> bytes:
        # The wall clock is read afresh each time, since it may have been set meanwhile.
        expires = self.expires and (time.time() + self.expires - time.monotonic()) * 1e3 // 1 / 1e3
        content = {"format": FORMAT, "agent": agent, "elements": self.elements, "expires": expires}
        unleased = {"unleased": self.unleased} if self.unleased else {}
        survey = {} if self.survey is None else {"survey": self.survey}
        return msgspec.json.encode(content | unleased | survey | more) + b"\n"


class Complaint(NamedTuple):
    message: str
    private: str = ""
    """The same with what a command said. That may repeat its arguments, so it is never shared."""


class Sink:
    """Delivers in a thread of its own, so that nothing can stall the agent. The newest wins.

    `deliver` returns a complaint if it fails, and is then tried again. `delivered` is what the
    reader may have from before.
    """

    def __init__(
        self,
        deliver: Callable[[Holding], Complaint | None],
        journal: Journal,
        delivered: Holding | None = None,
    ) -> None:
        self._deliver = deliver
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._news = threading.Condition()
        self._waiting: Holding | None = None
        self._under_way: Holding | None = None
        self._delivered = delivered
        self._attempted = asyncio.Event()
        self._is_closing = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def offer(self, holding: Holding) -> None:
        with self._news:
            self._waiting = holding
            self._news.notify()

    async def flush(self, kept: Callable[[], Collection[str]]) -> None:
        """Wait until each lease that the reader may see is for these elements, or has run out."""
        while True:
            with self._news:
                visible = [one for one in (self._delivered, self._under_way) if one]
            ends = [
                one.expires
                for one in visible
                if one.expires and not set(one.elements) <= {*one.unleased, *kept()}
            ]
            if (seconds := max(ends, default=0) - time.monotonic()) <= 0:
                return
            self._attempted.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._attempted.wait(), seconds)

    def close(self, deadline: float) -> None:
        with self._news:
            self._is_closing = True
            self._news.notify()
        self._thread.join(max(deadline - time.monotonic(), 0))

    def _work(self) -> None:
        pause = 1.0
        while holding := self._take():
            complaint = self._deliver(holding)
            with self._news:
                self._under_way, self._delivered = None, self._delivered if complaint else holding
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._on_attempt, complaint)
            if complaint:
                self._pause(holding, pause)
            pause = min(2 * pause, LONGEST_RETRY_SECONDS) if complaint else 1.0

    def _on_attempt(self, complaint: Complaint | None) -> None:
        self._attempted.set()
        if complaint:
            private = {"private": complaint.private} if complaint.private else {}
            self._journal.warn("actuator", complaint.message, self, **private)

    def _take(self) -> Holding | None:
        with self._news:
            self._news.wait_for(lambda: self._waiting or self._is_closing)
            self._under_way, self._waiting = self._waiting, None
            return self._under_way

    def _pause(self, failed: Holding, seconds: float) -> None:
        """Until it is time to try again, or there is more news than a renewal."""

        def has_changed() -> bool:
            new = self._waiting or failed
            return self._is_closing or (new.elements, new.survey) != (
                failed.elements,
                failed.survey,
            )

        with self._news:
            self._news.wait_for(has_changed, seconds)
            self._waiting = self._waiting or (None if self._is_closing else failed)
