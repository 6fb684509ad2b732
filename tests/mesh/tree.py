"""The boards and slots of a view whose tree is a path from the root, 0."""

import asyncio
import math
import operator
from collections import defaultdict

import numpy as np

from agentd.maths.matroids import Uniform
from agentd.mesh.agent_set import AgentSet
from agentd.mesh.codec import Channel
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.mailbox import Mailbox
from agentd.mesh.online.board import Board, Pace
from agentd.mesh.online.slots import Slots
from agentd.mesh.tree_routing import TreeRouter
from agentd.mesh.views import View
from tests.virtual import Clock, Links, now

AGENTS = 3
OWNERS = np.arange(9) // 3
PACE = Pace(least=0.01, most=2.0, until=math.inf, is_still=True)


def worth(selection):
    """Each set has its own."""
    return float(sum(2**element for element in selection))


class Member(Clock):
    def __init__(self, me, tree, budget, selection):
        super().__init__(offset=100.0 * (me + 1))
        self.mailboxes, self.links = defaultdict(Mailbox), Links(me, tree.deliver)
        self.flush_seconds, self.refuses = 0, False
        self.readings, self.bulletins, self.measured, self.answers = [], [], [], []
        self._tree, self._me = tree, me
        children = [me + 1] if me + 1 < AGENTS else []
        below = dict.fromkeys(range(me + 1, AGENTS), me + 1)
        parent, present = me - 1 if me else None, AgentSet.of(range(AGENTS))
        view = View((1, 0), me, present, [], [[]] * AGENTS, [], parent, children, below, True, 0)
        self.channel = Lockstep(view, self.links, self.mailboxes[Channel.BOARD], Channel.BOARD, [])
        self.board = Board(self.channel, self, set(range(len(OWNERS))), budget, selection)
        self.router = TreeRouter(view, self.links, self.mailboxes[Channel.ROUTED])
        self.slots = Slots(
            view,
            self.board,
            self.router,
            OWNERS,
            self._hold,
            self.flush_releases,
            self._on_request,
            tree.spawn,
        )
        self.held = self.settled = set(self.slots.held)

    async def run(self, pace):
        began_at = now()
        await self.board.run(
            lambda: now() - began_at, pace, self._meter, self._on_changes, self._on_reading
        )

    async def flush_releases(self):
        await asyncio.sleep(self.flush_seconds)

    def _hold(self, held, settled):
        self.held, self.settled = set(held), set(settled)
        self._tree.note()

    async def _on_request(self, request):
        if not self.refuses:
            self.answers.append(await request.accept())

    async def _meter(self, selection, t):
        self.measured.append((t, selection))
        mine = worth(element for element in selection if OWNERS[element] == self._me)
        total = await self.channel.gather(mine, operator.add)
        return None if self._me else (total, -total)

    def _on_changes(self, changes):
        self.bulletins.append((self.board.version, changes, sorted(self.board.selection)))
        self.slots.on_changes(changes)

    def _on_reading(self, reading):
        self.readings.append(reading)
        self.slots.on_reading(reading)


class Tree:
    """`history` has each change of what all hold together, and of what is settled."""

    def __init__(self, selection=(0, 3), budget=None, pace=PACE):
        self.tasks, self.history, self.times = [], [], []
        budget = budget or Uniform(len(selection))
        self.members = [Member(me, self, budget, list(selection)) for me in range(AGENTS)]
        self.running = [self.spawn(member.run, pace) for member in self.members]

    async def __aenter__(self):
        await asyncio.sleep(0.1)
        return self

    async def __aexit__(self, *_):
        for task in self.tasks:
            if not task.cancel():
                task.result()

    def spawn(self, work, *arguments):
        self.tasks.append(asyncio.create_task(work(*arguments)))
        return self.tasks[-1]

    def deliver(self, sender, receiver, message):
        self.members[receiver].mailboxes[message.channel].put(sender, message)

    def note(self):
        held = sorted(element for one in self.members for element in one.held)
        settled = sorted(element for one in self.members for element in one.settled)
        self.history.append((held, settled))
        self.times.append(now())
