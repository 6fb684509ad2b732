"""duo: Algorithm 2 of Clark, Alomair, Bushnell and Poovendran, "Distributed Online Submodular
Maximization in Resource-Constrained Networks" (2014). Each element is a bandit: on, or off.

Guarantee (Theorem 1, as printed): a third of the best fixed set in hindsight, less a regret that
vanishes, for submodular f. The repairs give that proof up for a learner that learns.

An element knows whether it is held, and the readings of f.

Departures from the printed text, except in the `printed` variant:

- The gain is the interval's mean less a moving average, not its integral, which is mostly noise.
  The interval starts with the first reading that includes the action.
- δ = 1: an element does what its bandit says. With δ = 1/3 it disobeys a third of the time.
- γ is mixed in, β = 0, and the weights cannot drift apart without limit.
"""

from typing import Literal

import agentd
from agentd.maths.bandits import SCORE_LIMIT, Ewa, printed_action

BANDIT = Ewa(actions=2, eta=2.0, beta=0.0, gamma=0.01, widest_gap=SCORE_LIMIT)
AVERAGING_RATE = 0.2
PRINTED_DELTA = 1 / 3


class Duo(agentd.OnlineProtocol, frozen=True):
    """Online, unconstrained: each element learns to be on or off (Clark et al. 2014)."""

    name = "duo"
    constraints = ("none",)

    variant: Literal["repaired", "printed"] = "repaired"

    async def on_tick(self, live: agentd.Live, element: int) -> None:
        if self.variant == "printed":
            obeys = live.rng.random() < (1 + PRINTED_DELTA) / 2
            area, span = live.readings.area(), live.readings.span
            is_on = printed_action(live.memory(element), 2, area, span, live.rng.random()) == obeys
        else:
            is_on = _action(live, element) == 1

        if is_on != live.holds(element):
            await live.switch(element, is_on)
            if self.variant != "printed":  # Earlier readings knew nothing of this action.
                live.memory(element).update(_area=live.readings.area(), _since=live.readings.ticks)


def _action(live: agentd.Live, element: int) -> int:
    memory, area, now = live.memory(element), live.readings.area(), live.readings.ticks
    if memory.get("_since", now) < now:
        mean = (area - memory["_area"]) / (now - memory["_since"])
        usual = memory.get("usual", mean)
        BANDIT.learn(memory, (mean - usual) / live.readings.span)
        memory["usual"] = usual + AVERAGING_RATE * (mean - usual)
    memory.update(_area=area, _since=now)
    return BANDIT.draw(memory, live.rng.random())
