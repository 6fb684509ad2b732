"""Exponential weights over a few actions, kept as logarithms in a learner's memory."""

import math
from collections.abc import MutableMapping
from dataclasses import dataclass

SCORE_LIMIT = 8.0


@dataclass(frozen=True)
class Ewa:
    """Algorithm 1 of Clark et al. (2014). The memory has the weights and the last draw."""

    actions: int
    eta: float
    beta: float
    gamma: float
    widest_gap: float = math.inf
    """Log-weights differ by at most this. Otherwise an old mistake takes as long to unlearn."""

    def draw(self, memory: MutableMapping[str, float], uniform: float) -> int:
        action = 0
        for p in self._probabilities(memory)[:-1]:
            uniform -= p
            action += uniform >= 0
        memory["action"] = action
        return action

    def learn(self, memory: MutableMapping[str, float], gain: float) -> None:
        """Credit the last draw with a gain."""
        logs = [
            memory.get(f"w{a}", 0.0) + self.eta * (gain * (a == memory["action"]) + self.beta) / p
            for a, p in enumerate(self._probabilities(memory))
        ]
        top = max(logs)
        memory.update({f"w{a}": max(log - top, -self.widest_gap) for a, log in enumerate(logs)})

    def _probabilities(self, memory: MutableMapping[str, float]) -> list[float]:
        # The floor only keeps 1 / p finite, where no γ does.
        weights = [math.exp(max(memory.get(f"w{a}", 0.0), -300)) for a in range(self.actions)]
        total = sum(weights)
        return [(1 - self.gamma) * w / total + self.gamma / self.actions for w in weights]


def printed_action(
    memory: MutableMapping[str, float], actions: int, area: float, span: float, uniform: float
) -> int:
    """Learn and draw as the papers print it, with the parameters of the 2014 one's section VII.

    The gain is what the integral of the readings, their `area`, has grown by since the last
    decision. γ is left out, because Algorithm 1 chooses it and never uses it.
    """
    ewa = Ewa(actions, eta=1.0, beta=0.03, gamma=0.0)
    if "_area" in memory:
        ewa.learn(memory, (area - memory["_area"]) / span)
    memory["_area"] = area
    return ewa.draw(memory, uniform)


def chance(score: float) -> float:
    """Follow a logistic curve that never quite stops exploring."""
    return 0.005 + 0.99 / (1 + math.exp(-score))


def add_to_score(memory: MutableMapping[str, float], amount: float) -> None:
    memory["score"] = min(max(memory.get("score", 0.0) + amount, -SCORE_LIMIT), SCORE_LIMIT)
