"""What a protocol sees of the network."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from agentd.errors import ProtocolError, count
from agentd.events import ProgressEvent
from agentd.mesh.clock import PoissonClock
from agentd.mesh.codec import Channel, ViewMessage
from agentd.mesh.content import checked
from agentd.mesh.journal import Journal
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.reliable.links import Links
from agentd.mesh.tree_routing import TreeRouter
from agentd.mesh.views import View


class Node(Lockstep):
    """One agent in one view.

    No call fails because of the network. If the view ends, the protocol is cancelled where it
    waits, and runs again with a new Node.
    """

    def __init__(
        self,
        view: View,
        links: Links,
        mailboxes: Mapping[int, Mailbox],
        names: Sequence[str],
        clock: PoissonClock,
        rng: np.random.Generator,
        journal: Journal,
    ) -> None:
        super().__init__(view, links, mailboxes[Channel.PROTOCOL], Channel.PROTOCOL, names)
        self._mailboxes = mailboxes
        self.me = view.me
        self.rng = rng
        self.clock = clock
        self._journal = journal
        self.runs = 0
        """The protocol has been run so often in this view, as it is at each of a robot's steps."""

    async def tick(self) -> None:
        """Wait for this agent's next Poisson tick."""
        await self.clock.tick()

    def record(self, **figures: float) -> None:
        """Record how the view is getting on, for plots. Only the root's figures are kept."""
        if self.view.parent is None:
            self._journal.record(ProgressEvent(self.view.name, figures))

    async def in_turn(self, agents: Sequence[int], choose: Callable[[list[int]], int]) -> list[int]:
        """Pass a list from each of these agents to the next, which adds to it. All get it whole."""
        stops, (router, inbox) = [*agents, self.view.root], self._relay
        chosen: list[int] = []
        for turn in [turn for turn, agent in enumerate(stops) if agent == self.me]:
            chosen = checked(await inbox.get(), list[int]) if turn else []
            if turn < len(agents):
                router.send(stops[turn + 1], [*chosen, choose(chosen)])
        self.rounds += len(agents)
        return await self.announce(chosen)

    def tell_of_return(self) -> None:
        """Tell the neighbours that this run of the protocol has ended, and after which round."""
        notice = ViewMessage(self.view.wave, Channel.RETURNS, [self.runs, self.rounds])
        self._links.send(self.view.neighbours, notice, is_question=False)

    def require_no_early_return(self) -> None:
        """Raise if this agent waits in a round that a neighbour will never reach."""
        for neighbour, queue in self._mailboxes[Channel.RETURNS].queues.items():
            while queue:
                run, rounds = checked(queue.popleft().content, tuple[int, int])
                if run == self.runs and rounds < self.rounds:
                    raise ProtocolError(
                        f"agent {self._names[neighbour]} returned after {count(rounds, 'round')},"
                        f" while this one waits in round {self.rounds}. All members must make the"
                        " same calls on the node"
                    )

    @cached_property
    def _relay(self) -> tuple[TreeRouter, asyncio.Queue[object]]:
        router, inbox = self.tree_router(), asyncio.Queue[object]()
        router.listen(lambda content, reply: inbox.put_nowait(content))
        return router, inbox

    def tree_router(self) -> TreeRouter:
        return TreeRouter(self.view, self._links, self._mailboxes[Channel.ROUTED])

    def side_channel(self, channel: Channel) -> Lockstep:
        """Open a channel for work that must not mix with the protocol's messages or rounds."""
        return Lockstep(self.view, self._links, self._mailboxes[channel], channel, self._names)
