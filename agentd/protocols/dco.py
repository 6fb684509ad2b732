"""dco: Algorithm 3 of Clark, Alomair, Bushnell and Poovendran (2014). Outsiders ask members for
their slots.

Guarantee (Theorem 2, as printed): half of the best fixed set in hindsight, less a regret that
vanishes, for monotone submodular f. The repair gives that proof up for a learner that learns.

An element knows whether it is held, the readings of f, and how to reach a random member.

Departure from the printed text, except in the `printed` variant: each element keeps one score,
moved by the readings just before and after its swaps. The paper's bandit over four actions is fed
the integral of f between decisions, which tells more of the interval's length than of the action.
"""

from collections.abc import Awaitable, Callable
from typing import Any, Literal

import agentd
from agentd.maths.bandits import add_to_score, chance, printed_action

LEARNING_RATE = 10.0
# The printed actions are the four combinations of these bits.
JOIN, ACCEPT = 1, 2


class Dco(agentd.OnlineProtocol, frozen=True):
    """Online, k at a time: elements learn when to ask and when to yield (Clark et al. 2014)."""

    name = "dco"
    constraints = ("cardinality",)

    variant: Literal["repaired", "printed"] = "repaired"

    async def on_tick(self, live: agentd.Live, u: int) -> None:
        if live.holds(u) or not self._wants(live, u, JOIN):
            return
        v, before = live.random_member(u), live.readings.latest
        if v is not None and (after := await live.swap(joining=u, leaving=v)):
            self._learn(live, u, after.value - before.value)

    async def on_request(
        self, live: agentd.Live, v: int, accept: Callable[[], Awaitable[Any]]
    ) -> None:
        before = live.readings.latest
        if self._wants(live, v, ACCEPT):
            after = await accept()
            self._learn(live, v, before.value - after.value)

    def _wants(self, live: agentd.Live, element: int, action: int) -> bool:
        if self.variant == "printed":
            area, span = live.readings.area(), live.readings.span
            drawn = printed_action(live.memory(element), 4, area, span, live.rng.random())
            return bool(drawn & action)
        score = live.memory(element).get("score", 0.0)
        return live.rng.random() < chance(score if action == JOIN else -score)

    def _learn(self, live: agentd.Live, element: int, worth: float) -> None:
        """`worth` is how much better f was with the element than with the other."""
        if self.variant != "printed":
            add_to_score(live.memory(element), LEARNING_RATE * worth / live.readings.span)
