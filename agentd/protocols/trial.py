"""trial: make one change, keep it if the next reading is a record, and otherwise undo it.

This is not from a paper. It uses what the learners of Clark et al. use and no more: the readings
of f, an element's own state, and a way to reach a member.

Guarantee: none against an adversary. While f stands still, it is a local search that settles where
no trial helps, and goes on paying for a few trials that fail.
"""

from typing import Annotated, Any

from msgspec import Meta

import agentd

# A failure makes an element this much less eager, down to a floor.
BACK_OFF, LEAST_EAGERNESS = 0.7, 0.03
# Sums in floating point differ by this much between sets of equal worth.
ROUNDING = 1e-12


class Trial(agentd.OnlineProtocol, frozen=True):
    """Online: try a change, and keep it only if the reading improves."""

    name = "trial"

    sensitivity: Annotated[float, Meta(ge=0, le=1)] = 0.01
    paired: bool = True

    async def on_tick(self, live: agentd.Live, u: int) -> None:
        memory, readings = live.memory(u), live.readings
        best = readings.best
        if "best" not in memory or abs(best - memory["best"]) > self.sensitivity * abs(best):
            memory.update(best=best, eagerness=1.0)  # The world has moved, so look again.
        # At full eagerness, the whole network starts about one trial in the time of a reading.
        rho = memory["eagerness"] * min(1, 1 / (live.size * readings.delay_ticks))
        if live.rng.random() >= rho or not (swaps := self._draw(live, u)):
            return

        def is_record(reading: Any) -> bool:
            return bool(reading.value > readings.best_before + ROUNDING * readings.span)

        if await live.attempt(swaps, keep=is_record) is False:
            memory["eagerness"] = max(BACK_OFF * memory["eagerness"], LEAST_EAGERNESS)

    def _draw(self, live: agentd.Live, u: int) -> list[tuple[int | None, int | None]]:
        """Return the swaps of one trial. In each, the first element joins and the second leaves."""
        if live.holds(u):
            return [] if live.is_constrained else [(None, u)]
        v = live.random_member(u)
        if not live.is_constrained and (v is None or live.rng.random() < 0.5):
            return [(u, None)]
        if v is None:
            return []
        # Two caches that trade files free a selection which no single swap improves.
        if self.paired and live.rng.random() < 0.5 and (opposites := live.opposites(u, v)):
            return [(u, v), opposites[live.rng.integers(len(opposites))]]
        return [(u, v)]
