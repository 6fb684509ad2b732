"""The learner of the online protocols' `printed` variants.

Its gain is the integral of the readings since its last decision, and its parameters are those of
the 2014 paper's section VII. γ is left out, because Algorithm 1 chooses it and never uses it.
"""

from agentd.maths.bandits import Ewa
from agentd.protocols.live import Live


def printed_action(live: Live, element: int, actions: int, of_potential: bool = False) -> int:
    ewa, memory = Ewa(actions, eta=1.0, beta=0.03, gamma=0.0), live.memory(element)
    area = live.readings.area(of_potential)
    if "_area" in memory:
        ewa.learn(memory, (area - memory["_area"]) / live.readings.span)
    memory["_area"] = area
    return ewa.draw(memory, live.rng.random())
