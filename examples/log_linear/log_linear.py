"""Log-linear learning (Blume 1993; Marden and Shamma 2012), cooled until it is best response."""

from statistics import fmean

import agentd


class LogLinear(agentd.PeerProtocol):
    """At each tick, draw a choice with probability proportional to exp(gain / T)."""

    takes_one_each = True

    ticks: int = 100
    temperature: float = 0.15  # This is the first T, as a share of the agent's mean single value.

    async def run(self, peer: agentd.Peer) -> None:
        latest, picked = {}, []
        for tick in range(self.ticks):
            await peer.tick()
            while heard := await peer.receive(timeout=0):
                sender, picks = heard
                latest[sender] = picks
            others = [pick for picks in latest.values() for pick in picks]
            cooling = max(0, 1 - tick / (0.9 * self.ticks))
            picked = [draw(peer, others, cooling * self.temperature)] if peer.choices else []
            # The pick is told at every tick, so the next one makes up for a loss.
            peer.broadcast([peer.choices[name] for name in picked])
        # Only the last pick is held, so the search switches no actuator.
        peer.hold(picked)


def draw(peer: agentd.Peer, others: list, share: float) -> str:
    """Adding Gumbel noise of scale T and taking the best draws in proportion to exp(gain / T)."""
    choices, without = peer.choices, peer.value(others)
    temperature = share * abs(fmean(peer.value([pick]) for pick in choices.values()))
    gains = {name: peer.value([*others, pick]) - without for name, pick in choices.items()}
    return max(gains, key=lambda name: gains[name] + temperature * peer.rng.gumbel())
