"""rag: the Resource-Aware distributed Greedy of Xu, Garimella and Tzoumas (arXiv 2407.10382).

Where all whose choices overlap are neighbours, and no gains tie, it gives central greedy's set.
With fewer links it loses value. No ratio is stated here.

An agent knows its own choices, and what its neighbours have picked.

Departures from the printed text:

- Iterations need no common clock. Only a neighbour with a higher gain can have won, and its next
  message shows whether it did. So the messages are exactly those of the synchronous algorithm.
- An agent that may hold several choices stays undecided until it has them all.
- A neighbour that is gone counts as decided.
"""

from collections.abc import Iterable
from typing import Any

import agentd


class Rag(agentd.PeerProtocol):
    """Whoever gains the most among its neighbours picks, and is done (Xu et al.)."""

    name = "rag"
    needs_monotone = needs_whole = True

    async def run(self, peer: agentd.Peer) -> None:
        others, mine, iterations = Neighbours(peer), list[str](), 0
        while options := _options(peer, mine):
            iterations += 1
            picks = [*others.picks, *(peer.choices[name] for name in mine)]
            values = {name: peer.value([*picks, peer.choices[name]]) for name in options}
            best = max(values, key=values.__getitem__)
            gain = values[best] - peer.value(picks)

            others.tell({"gain": gain})
            await others.hear(others.undecided - others.gains.keys())
            rivals = [n for n, theirs in others.gains.items() if (theirs, -n) > (gain, -peer.me)]
            others.gains.clear()
            if rivals:
                await others.hear(rivals)  # Each has picked, or else tells its next gain.
            else:
                mine.append(best)
                others.tell({"picks": [peer.choices[best]], "done": not _options(peer, mine)})
        if not mine:
            others.tell({"done": True})

        # After a restart the neighbours may have finished, and the pick that they knew must stand.
        peer.hold(peer.held if peer.held and others.gone else mine)
        peer.record(iterations=iterations, gone=others.gone)


class Neighbours:
    """What an agent has heard."""

    def __init__(self, peer: agentd.Peer) -> None:
        self._peer = peer
        self.undecided = set(peer.neighbours)
        self.gains: dict[int, float] = {}
        self.picks: list[Any] = []
        self.gone = 0

    def tell(self, message: dict[str, Any]) -> None:
        for neighbour in sorted(self.undecided):
            self._peer.send(neighbour, message, reliable=True)

    async def hear(self, neighbours: Iterable[int]) -> None:
        """Take one message from each of these."""
        for neighbour in sorted(neighbours):
            if heard := await self._peer.receive(sender=neighbour):
                _, message = heard
            else:  # It is gone. If it comes back, it must not wait for this agent.
                self._peer.send(neighbour, message := {"done": True}, reliable=True)
                self.gone += 1
            if "gain" in message:
                self.gains[neighbour] = message["gain"]
            self.picks += message.get("picks", [])
            if message.get("done"):
                self.undecided.remove(neighbour)


def _options(peer: agentd.Peer, mine: list[str]) -> list[str]:
    return [name for name in peer.choices if name not in mine and peer.allows([*mine, name])]
