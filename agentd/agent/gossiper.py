"""An agent that needs no views: it tells its out-neighbours what it knows, and listens."""

import asyncio
import itertools
import math
from collections.abc import Callable

from agentd.agent.context import Context
from agentd.maths.cuts import Oracle
from agentd.mesh.gossip import Gossip, Peer
from agentd.mesh.host import Host, sleep_until
from agentd.protocols.base import Finding, GossipProtocol
from agentd.workloads.capabilities import CutFunction

# A finding that is not proved is recorded at most this often.
REPORT_SECONDS = 1.0
# With the answer in hand, an agent repeats it on each tick for a while, and then more slowly.
EAGER_REPEATS, SLOWDOWN = 50, 5


class Gossiper:
    def __init__(
        self, context: Context, network: Host, incarnation: int, on_ready: Callable[[], None]
    ) -> None:
        self._context = context
        self._on_ready = on_ready
        self.links = Gossip(network, context.journal, context.config.identity, incarnation)
        self._task: asyncio.Task[None] | None = None
        self._told: Finding | None = None
        self._told_at = -math.inf

    def start(self) -> None:
        self._context.journal.record("ready")
        self._on_ready()
        self._task = asyncio.create_task(self._run())

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()

    def leave(self) -> None:
        """Repeating the answer is all that is left to do, and others may still need it."""

    async def drain(self) -> None:
        """Until all are heard to have the answer, and a little longer, to pass that on."""
        host, run = self._context.host, self._context.config.run
        deadline = host.now() + run.join_timeout
        while not self.links.all_have_finished and host.now() < deadline:
            await sleep_until(host, host.now() + 1 / run.rate)
        await sleep_until(host, host.now() + run.failure_timeout)

    def stop(self) -> None:
        self.cancel()

    async def _run(self) -> None:
        context, config = self._context, self._context.config
        assert isinstance(config.protocol, GossipProtocol)
        cut = config.capabilities[CutFunction].cut
        await context.begun.wait()
        peer = Peer(self.links, context.clock)
        while True:
            try:
                async for finding in config.protocol.run(
                    peer, Oracle(cut, config.own), config.seed
                ):
                    self._note(finding)
                break
            except Exception as error:
                context.record_error(error)
                await sleep_until(context.host, context.host.now() + config.run.failure_timeout)

        assert self._told
        context.holdings.hold(self._told.decision.selection)
        self.links.finish()
        context.journal.record("done", view=None)
        for count in itertools.count():
            await peer.tick()
            if count < EAGER_REPEATS or count % SLOWDOWN == 0:
                self.links.repeat()

    def _note(self, finding: Finding) -> None:
        context, now = self._context, self._context.host.now()
        told = self._told
        is_news = not told or (finding.value, finding.gap) != (told.value, told.gap)
        if finding.is_proved or (is_news and now >= self._told_at + REPORT_SECONDS):
            self._told, self._told_at = finding, now
            # Only proved findings must agree.
            step = (
                None
                if finding.is_proved
                else f"{context.config.identity.name}/{context.state.starts}/{now}"
            )
            context.record_decision(None, finding.decision, finding.value, step=step)
