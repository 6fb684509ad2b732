"""Changing the selection while it is held.

Rules:

1. A *move* has two halves: one made by the agent that starts it, and one that it asks of another.
2. A slot is handed over by release first, then acquire. The half that is asked for goes first, and
   only it may free a slot for the other. So no failure in between leaves too much held. A release
   is flushed before it is told to another agent.
3. An element is *busy* from its half until a reading includes the move's final change. A busy
   element refuses, so no two moves touch one element.
4. A *trial* is a move that is not final. Its starter later keeps it, or makes it backwards.
"""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from agentd.errors import PeerError, ProtocolError
from agentd.maths.arrays import Ints
from agentd.maths.matroids import Budget
from agentd.mesh.codec import Record
from agentd.mesh.content import checked
from agentd.mesh.online.board import Board, Change, Reading
from agentd.mesh.tree_routing import Answering, TreeRouter
from agentd.mesh.views import View


class Half(NamedTuple):
    """What one agent does in a move."""

    leaving: tuple[int, ...] = ()
    joining: tuple[int, ...] = ()

    @property
    def elements(self) -> tuple[int, ...]:
        return self.leaving + self.joining

    @property
    def backwards(self) -> "Half":
        return Half(self.joining, self.leaving)


NOTHING = Half()


def _takes_a_slot(half: Half, budget: Budget) -> bool:
    leaving, joining = (Counter(map(budget.part, elements)) for elements in half)
    return bool(joining - leaving)


@dataclass
class MoveRequest:
    """A half that another element asks for. Not to accept it is to refuse."""

    half: Half
    _make: Callable[[], Awaitable[Reading]]
    is_accepted: bool = False

    async def accept(self) -> Reading:
        """Make the half, and return the first reading that includes the whole move."""
        self.is_accepted = True
        return await self._make()


class _Kind(IntEnum):
    MOVE, TRIAL, UNDO = range(3)
    """These go to the agent of the other half."""
    TRIED, SETTLED = 3, 4
    """These go to the root."""


class _Message(Record):
    kind: _Kind
    half: Half
    version: int = 0
    """The reading with this version was the first to include the asker's last move."""


class Slots:
    """One agent's elements in one view. `hold` is told what is held, and what is settled."""

    def __init__(
        self,
        view: View,
        board: Board,
        router: TreeRouter,
        owners: Ints,
        hold: Callable[[Collection[int], Collection[int]], None],
        flush_releases: Callable[[], Awaitable[None]],
        on_request: Callable[[MoveRequest], Awaitable[None]],
        spawn: Callable[..., None],
    ) -> None:
        self._view = view
        self._board = board
        self._router = router
        self._owners = owners
        self._hold = hold
        self._flush_releases = flush_releases
        self._on_request = on_request
        self._spawn = spawn
        self._version = 0
        self._changed_in: dict[int, int] = {}
        self._unread: list[tuple[int, bool]] = []
        self._watchers: dict[int, asyncio.Future[Reading]] = {}
        self.own = board.elements.intersection((owners == view.me).nonzero()[0].tolist())
        self.held = board.selection & self.own
        self._settled = set(self.held)
        self.busy: set[int] = set()
        router.listen(self._on_message)

    async def move(self, own: Half, other: Half, is_trial: bool) -> Reading | None:
        """Make a move, and return the first reading that includes it, or None if it is refused."""
        self._check(own, other, is_trial)
        if not self._can_make(own):
            return None
        self.busy.update(own.elements)
        if other.elements and not await self._ask(
            _Kind.TRIAL if is_trial else _Kind.MOVE, other, own
        ):
            self.busy.difference_update(own.elements)
            return None
        self._make(own, is_settled=not is_trial)
        return await self._publish(own, other, is_final=not is_trial)

    async def conclude(self, own: Half, other: Half, keep: bool) -> None:
        """End a trial."""
        if not keep:
            own, other = own.backwards, other.backwards
            self._make(own, is_settled=False, is_told=self.own.isdisjoint(other.elements))
            if other.elements:
                await self._flush_releases()
                await self._ask(_Kind.UNDO, other, own)
        await self._publish(own, other, is_final=True)

    async def adopt(self, selection: Collection[int]) -> None:
        """Hold this agent's part of a selection. The caller sees to it that slots are free."""
        mine = self.own.intersection(selection)
        if mine != self.held:
            self._make(Half(tuple(self.held - mine), tuple(mine)), is_settled=True)
        await self._flush_releases()

    def close(self) -> None:
        """Ignore whatever still arrives."""
        self._router.listen(lambda content, reply: None)

    # The board calls the next two methods.

    def on_changes(self, changes: list[Change]) -> None:
        """A kept trial settles as a hand-over: leavers at its bulletin, joiners at the reading."""
        for change in changes:
            if self.own.isdisjoint(change.leaving) and self.own.isdisjoint(change.joining):
                continue
            leaving = self.own.intersection(change.leaving)
            joining = self.own.intersection(change.joining)
            self._unread += [(element, change.is_final) for element in leaving | joining]
            if change.is_final and (gone := leaving & self._settled - self.held):
                # A slot that stays with this agent passes in one step.
                self._settled = self._settled - gone | (
                    joining & self.held if len(joining) <= len(gone) else set()
                )
                self._hold(self.held, self._settled)

    def on_reading(self, reading: Reading) -> None:
        self._version = reading.version
        unread, self._unread = self._unread, []
        for element, is_final in unread:
            self._changed_in[element] = reading.version
            if (watcher := self._watchers.pop(element, None)) and not watcher.done():
                watcher.set_result(reading)
            if is_final:
                self.busy.discard(element)
                if element in self.held and element not in self._settled:
                    self._settled.add(element)
                    self._hold(self.held, self._settled)

    def _check(self, own: Half, other: Half, is_trial: bool) -> None:
        """Refuse a move that is not allowed, since a plug-in may ask for anything."""
        board, whole = self._board, Half(own.leaving + other.leaving, own.joining + other.joining)
        if not (own.elements and self.own.issuperset(own.elements)):
            raise ProtocolError(
                "the protocol moves another agent's element. Move the one that ticks"
            )
        if not board.elements.issuperset(other.elements):
            raise ProtocolError("the protocol swaps with what is no element. Use random_member")
        # A move makes the other half first. Undoing a trial makes this agent's half first.
        steps = (other, whole, own.backwards) if is_trial else (other, whole)
        if board.budget.binding and any(_takes_a_slot(step, board.budget) for step in steps):
            raise ProtocolError(
                "the protocol takes a slot that it has not freed, which breaks the constraint."
                " Swap with a member of the same part"
            )

    def _can_make(self, half: Half) -> bool:
        return (
            self.busy.isdisjoint(half.elements)
            and self.held.issuperset(half.leaving)
            and self.held.isdisjoint(half.joining)
        )

    def _make(self, half: Half, is_settled: bool, is_told: bool = True) -> None:
        """If both halves are this agent's, `hold` hears only of the second, and sees one change."""
        for elements in (self.held, self._settled) if is_settled else (self.held,):
            elements.difference_update(half.leaving)
            elements.update(half.joining)
        if is_told:
            self._hold(self.held, self._settled)

    async def _ask(self, kind: _Kind, other: Half, own: Half) -> bool:
        version = max(self._changed_in.get(element, 0) for element in own.elements)
        agent = int(self._owners[other.elements[0]])
        return await self._router.ask(agent, _Message(kind, other, version)) is True

    def _publish(self, own: Half, other: Half, is_final: bool) -> Awaitable[Reading]:
        whole = Half(own.leaving + other.leaving, own.joining + other.joining)
        kind = _Kind.SETTLED if is_final else _Kind.TRIED
        self._router.send(self._view.root, _Message(kind, whole))
        return self._watch(own)

    def _watch(self, half: Half) -> Awaitable[Reading]:
        watcher = self._watchers[half.elements[0]] = asyncio.get_running_loop().create_future()
        return watcher

    def _on_message(self, content: Any, reply: Answering) -> None:
        message = content if isinstance(content, _Message) else checked(content, _Message)
        kind, half = message.kind, message.half
        if kind >= _Kind.TRIED:
            self._board.submit(
                Change(list(half.leaving), list(half.joining), kind == _Kind.SETTLED)
            )
        elif not (half.elements and self.own.issuperset(half.elements)):
            raise PeerError("it asks for elements that this agent does not own")
        elif kind == _Kind.UNDO:
            self._make(half, is_settled=False)
            reply(True)
        elif self._can_make(half) and message.version <= self._version:
            self.busy.update(half.elements)
            self._spawn(self._consider, half, kind == _Kind.TRIAL, message is content, reply)
        else:
            # One of the two has a move that is not yet in this agent's reading.
            reply(False)

    async def _consider(self, half: Half, is_trial: bool, is_local: bool, reply: Answering) -> None:
        async def make() -> Reading:
            self._make(half, is_settled=not is_trial, is_told=not is_local)
            await self._flush_releases()
            reply(True)
            return await self._watch(half)

        await self._on_request(request := MoveRequest(half, make))
        if not request.is_accepted:
            self.busy.difference_update(half.elements)
            reply(False)
