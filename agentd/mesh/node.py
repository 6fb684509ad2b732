"""What a protocol sees of the network."""

from collections.abc import Sequence

import numpy as np

from agentd.mesh.clock import PoissonClock
from agentd.mesh.journal import Journal
from agentd.mesh.links import Links
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.post import Post
from agentd.mesh.views import View
from agentd.mesh.wire import Channel


class Node(Lockstep):
    """One agent in one view.

    No call fails because of the network. If the view ends, the protocol is cancelled where it
    waits, and runs again with a new Node.
    """

    def __init__(
        self,
        view: View,
        links: Links,
        mailbox: Mailbox,
        names: Sequence[str],
        clock: PoissonClock,
        rng: np.random.Generator,
        journal: Journal,
    ) -> None:
        super().__init__(view, links, mailbox, Channel.PROTOCOL, names)
        self.me = view.me
        self.rng = rng
        """This agent's own random numbers, from the launch's seed."""
        self.clock = clock
        self._journal = journal

    async def tick(self) -> None:
        """Wait for this agent's next Poisson tick."""
        await self.clock.tick()

    def report(self, **figures: float) -> None:
        """Record how the view is getting on, for plots. Only the root's figures are kept."""
        if self.view.parent is None:
            self._journal.record("progress", view=self.view.name, **figures)

    def post(self) -> Post:
        return Post(self.view, self._links, self._mailbox)

    def side_channel(self, channel: Channel) -> Lockstep:
        """For work beside the protocol's, which must not mix with its letters or its rounds."""
        return Lockstep(self.view, self._links, self._mailbox, channel, self._names)
