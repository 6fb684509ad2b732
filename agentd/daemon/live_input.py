"""Live input: the daemon reads its growing files, a little at a time, and says when they stop."""

import asyncio
import time
from collections.abc import Callable

from agentd.agent.state import Checkpointer
from agentd.errors import InputError
from agentd.events import DoneEvent, Event, HoldEvent, SurveyEvent, ViewEvent
from agentd.mesh.journal import Journal
from agentd.worker import Worker, call_in_loop
from agentd.workloads.timeline import Feed

# An offline protocol decides again on new data, but only this long after it last finished.
REST_SECONDS = 5.0
# A file's writer may start after the agent, so its absence is reported only after this time.
ABSENT_SECONDS = 5.0
REVIEW_SECONDS = 1.0


class LiveInput:
    def __init__(
        self, feed: Feed, journal: Journal, reconsider: Callable[[], None], saver: Checkpointer
    ) -> None:
        self.feed = feed
        self._saver = saver
        self._journal = journal
        self._reconsider = reconsider
        self._loop = asyncio.get_running_loop()
        self._disk = Worker(most_waiting=1)
        self._has_new_data = self._is_closed = self._has_warned = False
        self._done_at: float | None = None
        self._is_surveying, self._is_holding = True, False
        self._began_at = self._last_line_at = self._expected_since = time.monotonic()
        self._loop.call_soon(self._find_earlier_files)
        self._loop.call_soon(self._read_ahead)
        self._loop.call_later(REVIEW_SECONDS, self._review)

    @property
    def age(self) -> float:
        """Return the seconds since a line last came, or else since the start."""
        return time.monotonic() - self._last_line_at

    def observe(self, event: Event) -> None:
        match event:
            case ViewEvent():
                self._has_new_data, self._done_at = False, None
            case DoneEvent():
                self._done_at = event.t
            case SurveyEvent():
                self._is_surveying = event.on
            case HoldEvent():
                self._is_holding = bool(event.elements)

    def on_observed(self) -> None:
        """A program that observes need not write the files too."""
        self._last_line_at, self._has_warned = time.monotonic(), True

    def close(self) -> None:
        self._is_closed = True
        for follower in self.feed.followers if self._disk.finish() else ():
            follower.tail.close()

    def _find_earlier_files(self) -> None:
        """A file may have been rotated to where no name shows it. Its first bytes tell."""
        for follower in self.feed.followers:
            mark = self._saver.state.followed.get(str(follower.path))
            if mark and follower.reads_rotated and not follower.has_begun_like(mark):
                message = (
                    f"{follower.path} has been rotated, and its earlier lines cannot be found, so"
                    " they do not count. Keep the last rotated file beside it, with delaycompress"
                )
                self._journal.warn("input", message, "rotated")
        self._remember_files()

    def _remember_files(self) -> None:
        state = self._saver.state
        marks = {str(follower.path): follower.mark() for follower in self.feed.followers}
        if (marks := {path: mark for path, mark in marks.items() if mark}) != state.followed:
            state.followed = marks
            self._saver.save_soon()

    def _read_ahead(self) -> None:
        if self._is_closed:
            return

        def read() -> None:
            for follower in self.feed.followers:
                follower.tail.read_ahead()
            call_in_loop(self._loop, self._take)

        self._disk.submit(read)

    def _take(self) -> None:
        if self._is_closed:
            return
        if first := self.feed.first_complaint:
            self.feed.first_complaint = None
            self._complain(first)
        if self.feed.poll(self._complain):
            self._last_line_at = self._expected_since = time.monotonic()
            self._has_new_data, self._has_warned = self.feed.prompts_decision, False
            self._remember_files()
        if self._has_new_data and self._done_at and time.monotonic() > self._done_at + REST_SECONDS:
            self._done_at = None
            self._reconsider()
        pause = 0 if self.feed.is_behind else self.feed.poll_seconds
        self._loop.call_later(pause, self._read_ahead)

    def _review(self) -> None:
        """Warn once of each silence. Sensors that all sleep are expected to write nothing."""
        if self._is_closed:
            return
        self._loop.call_later(REVIEW_SECONDS, self._review)
        now = time.monotonic()
        if not (self._is_surveying or self._is_holding):
            self._expected_since = now
        for follower in () if self._has_warned else self.feed.followers:
            tail, path, silence = follower.tail, follower.tail.path, now - self._expected_since
            if tail.is_absent and now > self._began_at + ABSENT_SECONDS:
                self._warn(f"there is no file {path} yet. Check the path, and what should write it")
            elif not tail.is_absent and silence > self.feed.patience_seconds:
                self._warn(f"{path} has gained no line for {silence:,.0f} s. Check what writes it")

    def _warn(self, trouble: str) -> None:
        self._has_warned = True
        self._journal.warn("input", trouble, "silence")

    def _complain(self, error: InputError) -> None:
        self._journal.warn("input", f"skipped: {error.brief}")
