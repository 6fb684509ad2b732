"""What an agent holds, on its way to a file or a command that may be slow or fail."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import msgspec

from agentd.worker import call_in_loop

FORMAT = 1
FIRST_RETRY_SECONDS = 1.0
MOST_WAITING_MOVES = 10_000
PULSE_SECONDS = 0.25


class Holding(NamedTuple):
    elements: list[str]
    expires: float | None
    """This is a time of the monotonic clock."""
    unleased: Sequence[str] = ()
    """If only some of the elements expire, these are the others."""
    survey: bool | None = None
    """In a run with surveys, this says whether all the agent's sensors must wake, held or not."""
    step: int | None = None
    position: list[int] | None = None
    """Only a robot has a step and a position: how many moves it has made, and where it is."""

    @property
    def lapsed(self) -> "Holding":
        if not self.expires:
            return self
        return self._replace(elements=list(self.unleased), expires=None, unleased=())

    @property
    def leases(self) -> dict[str, float]:
        """Map each leased element to the time at which it expires."""
        if not self.expires:
            return {}
        return dict.fromkeys(set(self.elements).difference(self.unleased), self.expires)

    def as_json(self, agent: str, **more: Any) -> bytes:
        # The wall clock is read afresh each time, since it may have been set meanwhile.
        expires = self.expires and (time.time() + self.expires - time.monotonic()) * 1e3 // 1 / 1e3
        content = {"format": FORMAT, "agent": agent, "elements": self.elements, "expires": expires}
        optional = {
            "unleased": self.unleased or None,
            "survey": self.survey,
            "step": self.step,
            "position": self.position,
        }
        given = {key: value for key, value in optional.items() if value is not None}
        return msgspec.json.encode(content | given | more) + b"\n"


class Complaint(NamedTuple):
    message: str
    private: str = ""
    """This adds the command's output, which may repeat its arguments and so is never shared."""


class Recipient(Protocol):
    """A recipient of holdings is the holding file or the user's command."""

    acts: bool
    """A recipient that acts may do so even in a failed delivery, and it needs every move."""
    longest_retry_seconds: float
    patience_seconds: float
    """A delivery that takes longer than this has hung."""

    def deliver(self, holding: Holding, is_last: bool) -> Complaint | None: ...


class Sink:
    """Delivers in a thread of its own, so that nothing can stall the agent. The newest wins.

    A delivery that fails is tried again, and `on_attempt` hears of each try. `leases` has what the
    recipient may have from before.
    """

    def __init__(
        self,
        recipient: Recipient,
        on_attempt: Callable[[Complaint | None], None],
        leases: Mapping[str, float],
    ) -> None:
        self._recipient = recipient
        self._on_attempt = on_attempt
        self._loop = asyncio.get_running_loop()
        self._changed = threading.Condition()
        self._waiting: deque[Holding] = deque(maxlen=MOST_WAITING_MOVES)
        self._leases = dict(leases)
        """This maps each leased element that the recipient may have to the end of its lease."""
        self._outcomes: deque[Complaint | None] = deque()
        self._attempted = asyncio.Event()
        self._is_closing = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def offer(self, holding: Holding, is_last: bool = False) -> None:
        with self._changed:
            if self._waiting and not self._is_move(self._waiting[-1], holding):
                self._waiting.pop()
            self._waiting.append(holding)
            if self._recipient.acts:  # It is not told of renewals, which count all the same.
                ends = holding.leases
                self._leases |= {element: ends[element] for element in ends.keys() & self._leases}
            self._is_closing |= is_last
            self._changed.notify()

    async def flush(self, kept: Callable[[], Collection[str]]) -> None:
        """Wait until the recipient has released all but these elements, or their leases end."""
        while True:
            with self._changed:
                ends = [self._leases[element] for element in self._leases.keys() - kept()]
            if (seconds := max(ends, default=0) - time.monotonic()) <= 0:
                return
            self._attempted.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._attempted.wait()

    def close(self, pulse: Callable[[], None]) -> None:
        """Call `pulse` regularly until all is delivered, or the last holding has had its try."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        deadline = time.monotonic() + self._recipient.patience_seconds
        while self._thread.is_alive() and time.monotonic() < deadline:
            pulse()
            self._thread.join(PULSE_SECONDS)
            if self._outcomes:
                deadline = time.monotonic() + self._recipient.patience_seconds
            self._report()

    def _is_move(self, before: Holding, after: Holding) -> bool:
        return self._recipient.acts and before.step != after.step

    def _work(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closing)
                if not self._waiting:
                    return
                holding, before = self._waiting.popleft(), self._leases
                self._leases = before | holding.leases
                is_last = self._is_closing and not self._waiting
            complaint = self._recipient.deliver(holding, is_last)
            with self._changed:
                if not complaint:
                    self._leases = {element: self._leases[element] for element in holding.leases}
                elif not self._recipient.acts:
                    self._leases = before
            self._outcomes.append(complaint)
            call_in_loop(self._loop, self._report)
            if complaint and not is_last:
                self._pause(holding, pause)
            longer = min(2 * pause, self._recipient.longest_retry_seconds)
            pause = longer if complaint else FIRST_RETRY_SECONDS

    def _report(self) -> None:
        self._attempted.set()
        while self._outcomes:
            self._on_attempt(self._outcomes.popleft())

    def _pause(self, failed: Holding, seconds: float) -> None:
        """Wait until it is time to try again, or the holding changes by more than a renewal."""

        def is_replaced() -> bool:
            return bool(self._waiting) and not self._is_move(failed, self._waiting[0])

        def should_wake() -> bool:
            new = self._waiting[0] if is_replaced() else failed
            is_changed = (new.elements, new.survey) != (failed.elements, failed.survey)
            return self._is_closing or is_changed

        with self._changed:
            self._changed.wait_for(should_wake, seconds)
            while self._is_closing and len(self._waiting) > 1:
                self._waiting.popleft()  # A stop does not wait for a failure at every move.
            if not (is_replaced() or self._is_closing):
                self._waiting.appendleft(failed)
