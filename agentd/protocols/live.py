"""What an online protocol sees: its own elements, the board's selection, and readings of f."""

from collections.abc import Callable, Collection, Sequence

from agentd.errors import ProtocolError
from agentd.maths.matroids import Budget
from agentd.maths.problem import Problem
from agentd.mesh.node import Node
from agentd.mesh.online.board import Board, Change, Reading
from agentd.mesh.online.readings import ReadingHistory
from agentd.mesh.online.slots import NOTHING, Half, Slots
from agentd.workloads.capabilities import AlikeParts

Swap = tuple[int | None, int | None]
"""One element joins, and one leaves. With no constraint, either may be missing."""


class Live:
    """One agent in one view. docs/python.md describes it."""

    def __init__(
        self,
        node: Node,
        readings: ReadingHistory,
        memory: Callable[[int], dict[str, float]],
        problem: Callable[[], Problem],
        budget: Budget,
        alike: AlikeParts | None,
        board: Board,
        slots: Slots,
    ) -> None:
        self.rng = node.rng
        self.readings = readings
        self.memory = memory
        """What an element has learned outlives views, and restarts too unless its key has a _."""
        self.problem = problem
        """This gives the problem as it is now. A learner that only takes readings never asks."""
        self.size = len(board.elements)
        self.is_constrained = budget.binding
        self._node = node
        self._budget = budget
        self._alike = alike
        self._board = board
        self._slots = slots

    @property
    def selection(self) -> list[int]:
        return sorted(self._board.selection)

    def holds(self, element: int) -> bool:
        """This is exact for the agent's own elements. For the others, the board may be behind."""
        is_own = element in self._slots.own
        return element in (self._slots.held if is_own else self._board.selection)

    def random_member(self, rival: int) -> int | None:
        """Return a uniformly random member of the selection, from the part that the rival is in."""
        members = self._board.members[self._budget.part(rival)]
        return members[int(self.rng.random() * len(members))] if members else None

    def opposites(self, joining: int, leaving: int) -> list[Swap]:
        """Where parts offer the same things, return the same swap backwards in each that can."""
        if not self._alike:
            return []
        like, parts = self._alike.counterpart, filter(None, self._board.members.values())
        swaps = ((like(leaving, members[0]), like(joining, members[0])) for members in parts)
        return [
            (joins, leaves)
            for joins, leaves in swaps
            if self.holds(leaves) and not self.holds(joins) and joins in self._board.elements
        ]

    async def switch(self, element: int, is_on: bool) -> Reading | None:
        """Hold one of this agent's elements, or let it go. That needs there to be no constraint."""
        if self.is_constrained:
            raise ValueError("under a constraint an element can only join by a swap")
        own = Half(joining=(element,)) if is_on else Half(leaving=(element,))
        return await self._slots.move(own, NOTHING, is_trial=False)

    async def swap(self, joining: int, leaving: int) -> Reading | None:
        """Return the first reading that includes the swap, or None if the leaver has refused."""
        return await self._slots.move(Half(joining=(joining,)), Half((leaving,)), is_trial=False)

    async def attempt(self, swaps: Sequence[Swap], keep: Callable[[Reading], bool]) -> bool | None:
        """Make the swaps as a trial, and undo it unless `keep` likes its reading.

        Returns whether it was kept, or None if it was refused.
        """
        own, other = _halves(swaps)
        if (reading := await self._slots.move(own, other, is_trial=True)) is None:
            return None
        await self._slots.conclude(own, other, is_kept := keep(reading))
        return is_kept

    async def replace(self, old: Collection[int], new: Collection[int]) -> None:
        """All members, in lock-step, go from one selection to another."""
        if not self._budget.allows(new):
            raise ProtocolError("the protocol chose more than the view's slots. Choose fewer")
        await self._slots.adopt(set(old) & set(new))
        await self._node.total(0)
        await self._slots.adopt(new)
        if self._node.view.parent is None and set(old) != set(new):
            self._board.submit(Change(sorted(set(old) - set(new)), sorted(new), is_final=True))


def _halves(swaps: Sequence[Swap]) -> tuple[Half, Half]:
    """Split a move into what this agent does, and what it asks of another."""
    halves = [Half(_some(leaving), _some(joining)) for joining, leaving in swaps]
    if len(halves) == 2 and all(half.leaving and half.joining for half in halves):
        return halves[0], halves[1]
    if len(halves) != 1:
        raise ProtocolError("the protocol attempts what is no move. Give a swap, or two whole ones")
    leaving, joining = halves[0]
    return (Half(joining=joining), Half(leaving)) if joining else (Half(leaving), NOTHING)


def _some(element: int | None) -> tuple[int, ...]:
    return () if element is None else (element,)
