"""online-exchange: Algorithm 2 of Clark, Alomair, Bushnell and Poovendran, "Scalable and
Distributed Submodular Maximization with Matroid Constraints" (2015). Members learn when to yield.

Guarantee (Theorems 5 and 6, as printed): 1 − 1/e of the best fixed set in hindsight with the gain
from g, and 1/2 with the gain from f, less a regret that vanishes. The printed learner misses even
that, since leaving earns it a longer interval. The repair has no proof.

An element knows whether it is held, the readings of f or g, and how to reach a random member of
its part.

Departures from the printed text, except in the `printed` variant:

- A member keeps one score, moved by the readings just before and after it yields.
- It refuses while either party's last swap is not in its reading. The mesh does that for all.
"""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal

from msgspec import Meta

import agentd
from agentd.maths.bandits import add_to_score, chance, printed_action

LEARNING_RATE = 10.0


class OnlineExchange(agentd.OnlineProtocol, frozen=True):
    """Online, part by part: members learn when to yield (Clark et al. 2015)."""

    name = "online-exchange"
    constraints = ("partition", "cardinality")

    gain: Literal["g", "f"] = "g"
    samples: Annotated[int, Meta(ge=1, le=100_000)] = 100
    variant: Literal["repaired", "printed"] = "repaired"

    @property
    def potential_samples(self) -> int:
        return self.samples if self.gain == "g" else 0

    async def on_tick(self, live: agentd.Live, u: int) -> None:
        if not live.holds(u) and (v := live.random_member(u)) is not None:  # Lines 3 and 4
            await live.swap(joining=u, leaving=v)

    async def on_request(
        self, live: agentd.Live, v: int, accept: Callable[[], Awaitable[Any]]
    ) -> None:
        before = live.readings.latest
        if self.variant == "printed":
            area, span = live.readings.area(of_potential=self.gain == "g"), live.readings.span
            if printed_action(live.memory(v), 2, area, span, live.rng.random()):  # Lines 9 and 13
                await accept()  # Line 11
            return

        p = chance(live.memory(v).get("score", 0.0))
        if live.rng.random() < p:
            after = await accept()
            rise = (
                after.potential - before.potential
                if self.gain == "g"
                else after.value - before.value
            )
            add_to_score(live.memory(v), LEARNING_RATE * rise / live.readings.span / p)
