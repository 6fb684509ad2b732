# restless.py
import agentd


class Restless(agentd.OnlineProtocol):
    """An outsider takes a random member's slot, and is the less eager the more that cost."""

    constraints = ("cardinality", "partition")

    async def on_tick(self, live: agentd.Live, element: int) -> None:
        memory, before = live.memory(element), live.readings.latest.value
        if live.holds(element) or live.rng.random() > memory.get("eagerness", 1):
            return
        member = live.random_member(element)
        if member is not None and (after := await live.swap(element, member)):
            memory["eagerness"] = 1.0 if after.value > before else 0.01
