"""How an agent takes part in a run: in views, as a `Member`, or without, as a `PeerRole`."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable

from agentd.agent.acting import Acting
from agentd.agent.context import Context
from agentd.events import DecideEvent
from agentd.mesh.link_layer import LinkLayer


class Role(ABC):
    links: LinkLayer
    acting: Acting | None = None
    """Only a local protocol has this."""

    def __init__(self, context: Context, on_ready: Callable[[], None]) -> None:
        """The role calls `on_ready` once the protocol could begin."""
        self._context = context
        self._on_ready = on_ready
        self._task: asyncio.Task[None] | None = None

    @abstractmethod
    def resume(self, promised_until: float | None) -> None:
        """Announce what is kept of the last process's holding, and inherit its promises."""

    @abstractmethod
    def start(self) -> None:
        """Look for the neighbours, and run the protocol once the run has begun."""

    @abstractmethod
    def current_decision(self) -> DecideEvent | None:
        """Return what a protocol that is still choosing would record if it had to end now."""

    @abstractmethod
    async def drain(self) -> None:
        """Decide no more, and wait, though not for ever, until nobody needs this agent."""

    @abstractmethod
    def release(self, keepable: list[str] | None) -> None:
        """Let go of what is leased, and of all that is not among the keepable, if any are named."""

    def reconsider(self) -> None:  # noqa: B027 (only a view decides once)
        """This agent's data has changed."""

    def set_able(self, is_able: bool) -> None:  # noqa: B027 (only a view shares out slots)
        """While an agent cannot show what it holds, its slots go to others."""

    def promises(self) -> dict[str, float]:
        """Return the time until which each holder of a lease is backed."""
        return {}

    def cancel(self) -> None:
        """End the protocol, without a word to the neighbours."""
        if self._task:
            self._task.cancel()
            self._task = None

    def stop(self) -> None:
        self.cancel()
