"""Live input: the daemon reads its growing files, a little at a time."""

import asyncio

from agentd.agent.agent import Agent
from agentd.errors import InputError
from agentd.mesh.host import Event
from agentd.mesh.journal import Journal
from agentd.workloads.timeline import Feed

# An offline protocol decides again on new data, but only this long after it last finished.
REST_SECONDS = 5.0


class LiveInput:
    def __init__(self, feed: Feed, journal: Journal) -> None:
        self._feed = feed
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._has_news = False
        self._done_at: float | None = None

    def observe(self, event: Event) -> None:
        if event["event"] == "view":
            self._has_news, self._done_at = False, None
        elif event["event"] == "done":
            self._done_at = event["t"]

    def follow(self, agent: Agent) -> None:
        if first := self._feed.first_complaint:
            self._feed.first_complaint = None
            self._complain(first)
        self._has_news |= self._feed.poll(self._complain) and self._feed.prompts_decision
        if self._has_news and self._done_at and self._loop.time() > self._done_at + REST_SECONDS:
            self._done_at = None
            agent.reconsider()
        pause = 0 if self._feed.is_behind else self._feed.poll_seconds
        self._loop.call_later(pause, self.follow, agent)

    def _complain(self, error: InputError) -> None:
        self._journal.warn("input", f"skipped: {error}")
