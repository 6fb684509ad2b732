"""trial: make one change, keep it if the next reading is a record, and otherwise undo it.

This is not from a paper. It uses what the learners of Clark et al. use and no more: the readings
of f, an element's own state, and a way to reach a member.

Guarantee: none against an adversary. While f stands still, it is a local search that settles where
no trial helps, and goes on paying for a few trials that fail.
"""

from typing import Annotated

from msgspec import Meta

from agentd.mesh.online.board import Reading
from agentd.mesh.online.slots import NOTHING, Half
from agentd.protocols.base import OnlineProtocol
from agentd.protocols.live import Live
from agentd.workloads.capabilities import AlikeParts

# A failure makes an element this much less eager, down to a floor.
BACK_OFF, LEAST_EAGERNESS = 0.7, 0.03
# Sums in floating point differ by this much between sets of equal worth.
ROUNDING = 1e-12


class Trial(OnlineProtocol, frozen=True):
    """Online: try a change, and keep it only if the reading improves."""

    name = "trial"

    sensitivity: Annotated[float, Meta(ge=0, le=1)] = 0.01
    paired: bool = True

    async def on_tick(self, live: Live, u: int) -> None:
        memory, readings = live.memory(u), live.readings
        best = readings.best
        if "best" not in memory or abs(best - memory["best"]) > self.sensitivity * abs(best):
            memory.update(best=best, eagerness=1.0)  # The world has moved, so look again.
        # At full eagerness, the whole network starts about one trial in the time of a reading.
        rho = memory["eagerness"] * min(1, 1 / (live.size * readings.delay_ticks))
        if live.rng.random() >= rho or not (move := self._draw_move(live, u)):
            return

        def is_record(reading: Reading) -> bool:
            return reading.value > readings.best_before + ROUNDING * readings.span

        if await live.attempt(*move, keep=is_record) is False:
            memory["eagerness"] = max(BACK_OFF * memory["eagerness"], LEAST_EAGERNESS)

    def _draw_move(self, live: Live, u: int) -> tuple[Half, Half] | None:
        if not live.budget.binding and live.holds(u):
            return Half(leaving=(u,)), NOTHING
        if live.holds(u):
            return None
        v = live.random_member(u)
        if not live.budget.binding and (v is None or live.rng.random() < 0.5):
            return Half(joining=(u,)), NOTHING
        if v is None:
            return None
        if self.paired and live.rng.random() < 0.5 and (opposite := _opposite(live, u, v)):
            return Half(leaving=(v,), joining=(u,)), opposite
        return Half(joining=(u,)), Half(leaving=(v,))


def _opposite(live: Live, u: int, v: int) -> Half | None:
    """The same swap backwards, in a random other part. Two caches trade files, which frees a
    selection that no single swap improves."""
    if not (alike := live.capabilities.get(AlikeParts)):
        return None
    others = live.one_of_each_part()
    pairs = [(alike.counterpart(u, other), alike.counterpart(v, other)) for other in others]
    pairs = [(i, j) for i, j in pairs if live.holds(i) and not live.holds(j) and live.offers(j)]
    if not pairs:
        return None
    i, j = pairs[live.rng.integers(len(pairs))]
    return Half(leaving=(i,), joining=(j,))
