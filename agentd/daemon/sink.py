"""What an agent holds, on its way to a file or a command that may be slow or fail."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, Protocol

from agentd.daemon.setpoint import Setpoint, SetpointQueue, until_released
from agentd.worker import call_in_loop

FIRST_RETRY_SECONDS = 1.0
PULSE_SECONDS = 0.25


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

    def deliver(self, setpoint: Setpoint, is_last: bool) -> Complaint | None: ...


class Sink:
    """Delivers in a thread of its own, so that nothing can stall the agent.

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
        self._queue = SetpointQueue(leases, recipient.acts, needs_moves=recipient.acts)
        self._outcomes: deque[Complaint | None] = deque()
        self._attempted = asyncio.Event()
        self._is_closing = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def offer(self, setpoint: Setpoint, is_last: bool = False) -> None:
        with self._changed:
            self._queue.offer(setpoint)
            self._is_closing |= is_last
            self._changed.notify()

    async def flush(self, kept: Callable[[], Collection[str]]) -> None:
        """Wait until the recipient has released all but these elements, or their leases end."""

        def released_at() -> float:
            with self._changed:
                return self._queue.released_at(kept())

        await until_released(released_at, self._attempted)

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

    def _work(self) -> None:
        queue, pause = self._queue, FIRST_RETRY_SECONDS
        while True:
            with self._changed:
                self._changed.wait_for(lambda: queue.waiting or self._is_closing)
                if not queue.waiting:
                    return
                before, setpoint = queue.leases, queue.take()
                is_last = self._is_closing and not queue.waiting
            complaint = self._recipient.deliver(setpoint, is_last)
            with self._changed:
                if not complaint:
                    queue.confirm(setpoint)
                elif not self._recipient.acts:
                    queue.leases = before
            self._outcomes.append(complaint)
            call_in_loop(self._loop, self._report)
            if complaint and not is_last:
                self._pause(setpoint, pause)
            longer = min(2 * pause, self._recipient.longest_retry_seconds)
            pause = longer if complaint else FIRST_RETRY_SECONDS

    def _report(self) -> None:
        self._attempted.set()
        while self._outcomes:
            self._on_attempt(self._outcomes.popleft())

    def _pause(self, failed: Setpoint, seconds: float) -> None:
        """Wait until it is time to try again, or the holding changes by more than a renewal."""
        waiting = self._queue.waiting

        def is_replaced() -> bool:
            return bool(waiting) and not self._queue.is_move(failed, waiting[0])

        def should_wake() -> bool:
            new = waiting[0] if is_replaced() else failed
            is_changed = (new.elements, new.survey) != (failed.elements, failed.survey)
            return self._is_closing or is_changed

        with self._changed:
            self._changed.wait_for(should_wake, seconds)
            while self._is_closing and len(waiting) > 1:
                waiting.popleft()  # A stop does not wait for a failure at every move.
            if not (is_replaced() or self._is_closing):
                waiting.appendleft(failed)
