"""What a sensor under a local protocol chooses: the phase of the period in which it wakes."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from agentd.maths.arrays import Floats
from agentd.workloads.locality import Holders, Terms

if TYPE_CHECKING:
    from agentd.workloads.sensing.turns import TurnTaker


class PhaseTerms(Terms):
    """A phase is worth the chance that no partner which wakes near it tells the same.

    A sensor keeps its phase once it has settled. So no change spreads from a partner that dies.
    """

    capacity = 1
    is_estimated = True

    def __init__(self, owner: int, period: int, taker: "TurnTaker") -> None:
        self.owner = owner
        self._taker = taker
        # Ties go to the first, so that sensors begin in different phases.
        self._phases = {str(n % period): n % period for n in range(owner, owner + period)}

    def partners(self) -> Collection[int]:
        return [sensor for sensor in self._taker.columns if sensor != self.owner]

    def size(self, choice: str) -> float | None:
        return 1 if choice in self._phases else None

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        if (settled := self._taker.settled_phase(self.owner)) is not None:
            return {str(settled): 1.0}
        period, own = len(self._phases), np.array(list(self._phases.values()))
        worths = np.ones(period)
        for partner, holding in others.items():
            for phase in self._phases.keys() & holding:
                apart = np.abs(own - int(phase))
                nearness = (1 - 2 * np.minimum(apart, period - apart) / period) ** 2
                worths *= 1 - self._taker.likeness(self.owner, partner) * nearness
        return dict(zip(self._phases, worths.tolist(), strict=True))

    def status(self) -> object:
        return self._taker.status(self.owner)

    def on_status(self, partner: int, status: object) -> None:
        self._taker.hear(partner, status)

    def on_silence(self, partner: int) -> None:
        self._taker.miss(partner)

    def data(self, partner: int) -> bytes:
        return self._taker.timekeeper.data()

    def on_data(self, partner: int, content: bytes) -> None:
        self._taker.timekeeper.on_data(partner, content)
