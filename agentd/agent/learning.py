"""An online protocol at work: its learners, and the board and slots beneath them."""

import dataclasses
import math
from array import array
from collections.abc import Callable, Collection
from typing import NamedTuple, cast

import numpy as np

from agentd.agent.context import Context
from agentd.agent.meter import ShareMeter
from agentd.agent.tasks import Tasks
from agentd.events import ReadingEvent
from agentd.maths.matroids import Budget
from agentd.maths.problem import Problem
from agentd.mesh.codec import Channel
from agentd.mesh.node import Node
from agentd.mesh.online.board import Board, Pace, Reading
from agentd.mesh.online.readings import ReadingHistory
from agentd.mesh.online.slots import Slots
from agentd.mesh.views import View
from agentd.protocols.base import OnlineProtocol
from agentd.protocols.live import Live
from agentd.workloads.capabilities import AlikeParts, Estimator

MOST_MARKS = 4096


class Averages:
    """A reading stands until the next, for as long as the lease does. All other time counts as 0.

    `lapsed` gives the seconds for which there has been no lease, in all.
    """

    def __init__(self, now: Callable[[], float], lapsed: Callable[[], float]) -> None:
        self._now = now
        self._lapsed = lapsed
        self._value = self._area = self._held_before = 0.0
        self._marks = array("d"), array("d")
        self._mark_gap = 0.0

    def begin(self) -> None:
        """Time counts from the first call."""
        if not self._marks[0]:
            self._marks = array("d", [self._now()]), array("d", [0.0])

    def add(self, value: float) -> None:
        """Note the area so far. When the notes are full, every other one goes."""
        now, (times, areas) = self._now(), self._marks
        held = now - self._lapsed()
        self._area, self._held_before, self._value = self._area_at(held), held, value
        if now - times[-1] > self._mark_gap:
            times.append(now)
            areas.append(self._area)
        if len(times) >= MOST_MARKS:
            self._marks = times[::2], areas[::2]
            self._mark_gap = 2 * (now - times[0]) / MOST_MARKS

    def over_last(self, share: float) -> float:
        """Return the average over the last such share of the time since the beginning."""
        now, (times, areas) = self._now(), self._marks
        area = self._area_at(now - self._lapsed())
        if (seconds := share * (now - times[0])) <= 0:
            return 0.0
        return (area - float(np.interp(now - seconds, [*times, now], [*areas, area]))) / seconds

    def _area_at(self, held: float) -> float:
        """`held` is the time on a clock that stands while there is no lease."""
        return self._area + self._value * (held - self._held_before)


# While nothing changes, a reading is taken this often. A new selection is told no more often.
IDLE_SECONDS = 2.0
SAVE_SECONDS = 10.0


class Snapshot(NamedTuple):
    """The selection at a reading that no trial disturbed."""

    view: str
    version: int | None
    selection: frozenset[int]
    value: float


class Learning:
    """It lasts through all the agent's views."""

    def __init__(self, context: Context, tell: Callable[[Snapshot], None]) -> None:
        self._protocol = cast(OnlineProtocol, context.config.protocol)
        self._context = context
        self._tell = tell
        self._told: frozenset[int] = frozenset()
        self._told_at = self._read_at = -math.inf
        self.readings = ReadingHistory(context.elapsed, 1 / context.config.run.rate)
        holdings = context.holdings
        lapsed = holdings.lease.lapsed_seconds if holdings.has_leases else lambda: 0.0
        self.averages = Averages(context.host.now, lapsed)
        self.snapshot: Snapshot | None = None
        self.witnessed = 0.0
        """This adds up the seconds of its readings, each times the size of its view."""

    async def run(
        self,
        node: Node,
        problem: Problem,
        selection: list[int],
        required: list[int],
    ) -> list[int]:
        """Learn in one view until the time is up, and return the settled selection.

        The `required` are held and read beside it. The learners never see them.
        """
        config, protocol, tasks, budget = (
            self._context.config,
            self._protocol,
            Tasks(),
            problem.matroid,
        )
        assert isinstance(budget, Budget)

        def hold(held: Collection[int], settled: Collection[int]) -> None:
            self._context.holdings.hold([*required, *held], [*required, *settled])

        channel = node.side_channel(Channel.BOARD)
        board = Board(
            channel, self._context.host, set(problem.elements.tolist()), budget, selection
        )
        slots = Slots(
            node.view,
            board,
            node.tree_router(),
            config.owners,
            hold,
            self._context.host.flush_releases,
            lambda request: protocol.on_request(live, request.half.leaving[0], request.accept),
            tasks.spawn,
        )

        def problem_now() -> Problem:
            share = config.share_at(self._context.elapsed())
            return dataclasses.replace(problem, share=share.given(required))

        alike = config.capabilities.get(AlikeParts)
        live = Live(node, self.readings, self._memory, problem_now, budget, alike, board, slots)

        def on_tick() -> None:
            own = config.own
            element = own[int(node.rng.random() * len(own))] if len(own) > 1 else own[0]
            if element in slots.own and element not in slots.busy:
                tasks.spawn(protocol.on_tick, live, element)

        def on_reading(reading: Reading) -> None:
            self._note(node.view, board, reading, required)
            slots.on_reading(reading)
            if reading.version == 1 and protocol.has_learners:
                node.clock.on_tick = on_tick
            elif reading.version == 1:
                tasks.spawn(protocol.run, node, live)

        samples, pace = protocol.potential_samples, self._pace()
        meter = ShareMeter(
            config, node.side_channel(Channel.BOARD), samples, node.rng, pace.is_still
        )
        try:
            await tasks.until(
                board.run,
                self._context.elapsed,
                pace,
                lambda chosen, t: meter(sorted(required + chosen) if required else chosen, t),
                slots.on_changes,
                on_reading,
            )
        finally:
            node.clock.on_tick = None
            slots.close()
            self.snapshot = None
        return sorted(board.settled)

    def _memory(self, element: int) -> dict[str, float]:
        return self._context.state.learned.setdefault(self._context.config.elements[element], {})

    def _pace(self) -> Pace:
        config = self._context.config
        tick = 1 / config.run.rate
        moves = config.timeline and not config.timeline.is_steady
        steady = min(max(tick, 0.05), IDLE_SECONDS) if moves else IDLE_SECONDS
        is_still = not (moves or Estimator in config.capabilities)
        return Pace(min(tick / 10, 0.02), steady, self._context.duration or math.inf, is_still)

    def _note(self, view: View, board: Board, reading: Reading, required: list[int]) -> None:
        now, is_first = self._context.host.now(), reading.version == 1
        if view.parent is None and (is_first or reading.value != self.readings.latest.value):
            self._context.journal.record(ReadingEvent(view.name, reading.value))
        self.readings.add(reading)
        self.averages.add(reading.value)
        if not is_first:
            self.witnessed += len(view.present) * min(now - self._read_at, 2 * IDLE_SECONDS)
        self._read_at = now
        self._context.checkpointer.save_soon(SAVE_SECONDS)

        if board.selection == board.settled:
            selection = frozenset([*required, *board.settled])
            self.snapshot = Snapshot(view.name, reading.version, selection, reading.value)
            if is_first or (selection != self._told and now >= self._told_at + IDLE_SECONDS):
                self._told, self._told_at = selection, now
                self._tell(self.snapshot)
