"""What an online protocol sees: its own elements, the board's selection, and readings of f."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from agentd.errors import ProtocolError
from agentd.maths.matroids import Budget
from agentd.mesh.node import Node
from agentd.mesh.online.board import Board, Change, Reading
from agentd.mesh.online.readings import Readings
from agentd.mesh.online.slots import NOTHING, Half, Slots
from agentd.workloads.capabilities import Capabilities


@dataclass(frozen=True)
class Live:
    """One agent in one view. It offers no way to evaluate f, so a learner cannot look ahead."""

    readings: Readings
    budget: Budget
    """The constraint, cut down to the slots that this view may fill."""
    size: int
    """The number of elements in the view."""
    rng: np.random.Generator
    memory: Callable[[int], dict[str, float]]
    """What an element has learned. It outlives views, and restarts too unless its key has a _."""
    capabilities: Capabilities
    _board: Board
    _slots: Slots

    def holds(self, element: int) -> bool:
        """Exact for this agent's own elements; for the others, as the board has it."""
        return element in (
            self._slots.held if element in self._slots.own else self._board.selection
        )

    def offers(self, element: int) -> bool:
        """Whether it can be moved: it is in the view, and neither required nor excluded."""
        return element in self._board.elements

    def random_member(self, rival: int) -> int | None:
        """A uniformly random member of the selection, from the part that this element is in."""
        members = self._board.members[self.budget.part(rival)]
        return members[int(self.rng.random() * len(members))] if members else None

    def one_of_each_part(self) -> list[int]:
        return [members[0] for members in self._board.members.values() if members]

    async def move(self, own: Half, other: Half = NOTHING) -> Reading | None:
        """Change the selection, and return the first reading that includes the change.

        `other` is asked of its elements' owner, who may refuse: then the result is None.
        """
        return await self._slots.move(own, other, is_trial=False)

    async def switch(self, element: int, is_on: bool) -> Reading | None:
        """Hold one of this agent's elements or let it go. Only without a constraint."""
        if self.budget.binding:
            raise ValueError("under a constraint an element can only join by a swap")
        return await self.move(Half(joining=(element,)) if is_on else Half(leaving=(element,)))

    async def swap(self, joining: int, leaving: int) -> Reading | None:
        return await self.move(Half(joining=(joining,)), Half(leaving=(leaving,)))

    async def attempt(self, own: Half, other: Half, keep: Callable[[Reading], bool]) -> bool | None:
        """Make a move as a trial, and undo it unless `keep` likes its reading. None if refused."""
        if (reading := await self._slots.move(own, other, is_trial=True)) is None:
            return None
        await self._slots.conclude(own, other, is_kept := keep(reading))
        return is_kept

    async def replace(self, node: Node, old: Collection[int], new: Collection[int]) -> None:
        """All members, in lock-step, go from one selection to another."""
        if not self.budget.allows(new):
            raise ProtocolError("the protocol chose more than the view's slots. Choose fewer")
        await self._slots.adopt(set(old) & set(new))
        await node.total(0)
        await self._slots.adopt(new)
        if node.view.parent is None and set(old) != set(new):
            self._board.submit(Change(sorted(set(old) - set(new)), sorted(new), is_final=True))

    @property
    def selection(self) -> list[int]:
        return sorted(self._board.selection)
