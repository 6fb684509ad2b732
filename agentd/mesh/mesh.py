"""Links, views and mailboxes, wired together for one agent."""

import random
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from agentd.mesh.clock import PoissonClock
from agentd.mesh.codec import Message, ViewMessage
from agentd.mesh.host import Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.node import Node
from agentd.mesh.reliable.links import Links
from agentd.mesh.views import View, Views


class Mesh:
    """It calls `on_node` with a Node for each new view, and with None when that is over."""

    def __init__(
        self,
        host: Host,
        journal: Journal,
        identity: Identity,
        incarnation: int,
        last_view: int,
        clock: PoissonClock,
        rng_for_view: Callable[[], np.random.Generator],
        on_node: Callable[[Node | None], None],
    ) -> None:
        self._identity = identity
        self._journal = journal
        self._clock = clock
        self._rng_for_view = rng_for_view
        self._on_node = on_node
        self._mailboxes: defaultdict[int, Mailbox] = defaultdict(Mailbox)
        tokens = random.Random(f"{incarnation}/{identity.me}")

        def draw() -> int:
            return tokens.randrange(1, 2**32)

        self.links = Links(host, journal, identity, draw)
        self.views = Views(host, self.links, self, identity, draw, last_view)
        self.links.on_link, self.links.on_message = self.views.on_link, self.on_message

    def start(self) -> None:
        self.links.start()
        self.views.renew()

    def stop(self) -> None:
        self.views.stop()
        self.links.stop()

    def on_message(self, neighbour: int, message: Message) -> None:
        if not isinstance(message, ViewMessage):
            self.views.on_message(neighbour, message)
        elif message.wave == self.views.wave:
            # A neighbour may be a hop ahead, so messages are kept before the view is installed.
            self._mailboxes[message.channel].put(neighbour, message)

    def on_view(self, view: View) -> None:
        names, clock, boxes = self._identity.names, self._clock, self._mailboxes
        rng = self._rng_for_view()
        self._on_node(Node(view, self.links, boxes, names, clock, rng, self._journal))

    def on_view_over(self) -> None:
        self._mailboxes = defaultdict(Mailbox)
        self._on_node(None)
