"""An agent with no views. Its protocol runs once, and starts again only after an error."""

import asyncio
import inspect
from collections.abc import Callable
from typing import cast

from msgspec.structs import replace

from agentd.agent.context import Context
from agentd.agent.partnership import Partnership
from agentd.agent.peer import Peer
from agentd.agent.peer_holdings import PeerHoldings
from agentd.agent.role import Role
from agentd.errors import ProtocolError
from agentd.events import DecideEvent, DoneEvent, ReadyEvent
from agentd.maths.problem import Decision
from agentd.mesh.host import Alarm, Host, sleep_until
from agentd.mesh.peer_links import PeerLinks
from agentd.protocols.base import PeerProtocol
from agentd.workloads.locality import OwnChoices


class PeerRole(Role):
    links: PeerLinks

    def __init__(
        self, context: Context, network: Host, incarnation: int, on_ready: Callable[[], None]
    ) -> None:
        super().__init__(context, on_ready)
        self._protocol = cast(PeerProtocol, context.config.protocol)
        self.links = PeerLinks(network, context.journal, context.config.identity, incarnation)
        self.links.on_urgent = context.clock.wake
        self.holdings = PeerHoldings(context)
        context.announce = self.holdings.announce
        self.figures: dict[str, float] = {}
        """These are the last numbers that the protocol has recorded."""
        self.is_done = False
        has_partners = self._protocol.has_partners
        self.partnership = Partnership(context, self, incarnation) if has_partners else None
        self.acting = self.partnership.acting if self.partnership else None
        self._is_ready = False
        self._end = Alarm(context.host, self._on_end)

    def resume(self, promised_until: float | None) -> None:
        self.holdings.announce()

    def start(self) -> None:
        context = self._context
        self.links.start()
        if self.partnership:
            self._on_ready()  # It repeats what was not heard, so it need wait for nobody.
        if context.begun.is_set() or self.links.are_all_connected():
            self._record_ready()
        else:
            # The run waits for this, since what is sent before there is a connection is lost.
            self.links.on_all_connected = self._record_ready
            deadline = context.host.now() + context.config.run.join_timeout
            context.host.call_at(deadline, self._record_ready)
        self._task = asyncio.create_task(self._run())

    def current_decision(self) -> DecideEvent | None:
        """A protocol that minimises records its own, through `Peer.decide`."""
        context = self._context
        if self.is_done or self._protocol.minimises or not context.begun.is_set():
            return None
        own = context.decision_event(None, Decision([], details={**self.figures}), None)
        own = replace(own, selection=context.config.hooks.act_on(self.holdings.elements))
        return self.partnership.described(own) if self.partnership else own

    def reconsider(self) -> None:
        """Let go of what is no choice any more, and describe the rest anew."""
        if own := self._context.config.capabilities.get(OwnChoices):
            valid = {own.prefix + name for name in own.descriptions}
            self.holdings.elements = [name for name in self.holdings.elements if name in valid]
            self.holdings.announce()
        if self.partnership:
            self.partnership.redescribe()

    def finish(self) -> None:
        """Count as done. The links go on answering."""
        if not self.is_done:
            if last := self.current_decision():
                self._context.host.record(last)
            self.is_done = True
            self.links.finish()
            self._context.journal.record(DoneEvent(None))

    async def drain(self) -> None:
        """Wait until the neighbours need nothing more, and a little longer to let them know."""
        host, config = self._context.host, self._context.config
        deadline = host.now() + config.run.join_timeout
        while not self.links.are_drained() and host.now() < deadline:
            await sleep_until(host, host.now() + config.identity.timing.beat)
        await sleep_until(host, host.now() + config.identity.timing.gone)

    def release(self, keepable: list[str] | None) -> None:
        if keepable is not None:
            self.holdings.keep_only(keepable)

    def cancel(self) -> None:
        super().cancel()
        self._end.cancel()
        self.links.cancel()
        if self.partnership:
            self.partnership.cancel()

    def stop(self) -> None:
        self.links.stop()
        self.cancel()

    def _record_ready(self) -> None:
        if not self._is_ready:
            self._is_ready = True
            self._context.journal.record(ReadyEvent(local=self._protocol.has_partners))
            self._on_ready()

    async def _run(self) -> None:
        context = self._context
        await context.begun.wait()
        if self.partnership:
            self.partnership.begin()  # It ends the run itself, once the partners' last word is in.
        elif context.duration and self._protocol.is_timed is not False:
            self._end.ring_at(context.epoch + context.duration)
        peer = Peer(context, self)
        while True:
            try:
                await self._run_once(peer)
                break
            except Exception as error:
                await context.back_off(error)
        self._on_end()

    async def _run_once(self, peer: Peer) -> None:
        running: object = self._protocol.run(peer)
        if not inspect.isawaitable(running):
            raise ProtocolError("run is no coroutine. Write async def run")
        if (returned := await running) is not None:
            problem = f"the protocol returned {returned!r:.40}, and that counts for nothing"
            raise ProtocolError(f"{problem}. Call peer.hold, and return None")

    def _on_end(self) -> None:
        super().cancel()
        self.links.close_inbox()
        self.finish()
