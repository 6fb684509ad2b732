"""The holder's side of a lease: until when it runs, and whether it is long enough."""

import asyncio
import math

from agentd.events import LeaseEvent
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal
from agentd.mesh.lease import CLOCK_RATE_MARGIN

# A pause or a burst of loss makes a renewal or two late. So many in a row are the network's pace.
LATE_RENEWALS = 3
ADVICE_MARGIN = 1.25


class Lease:
    def __init__(self, host: Host, journal: Journal, seconds: float) -> None:
        self._host = host
        self._journal = journal
        self._seconds = seconds
        self.expires = host.now()
        self._lapsed = 0.0
        self._late: list[float] = []
        """These are the longer leases that the last renewals would have needed."""
        self._is_too_short = False
        self._confirmed = asyncio.Event()

    @property
    def is_void(self) -> bool:
        return self.expires <= self._host.now()

    def lapsed_seconds(self) -> float:
        """Add up the time for which it has been void."""
        return self._lapsed + max(self._host.now() - self.expires, 0)

    def extend(self, expires: float) -> None:
        if expires > max(self.expires, self._host.now()):
            self._lapsed, self.expires = self.lapsed_seconds(), expires

    def begin_view(self) -> None:
        self._late, self._is_too_short = [], False
        self._confirmed.clear()

    def judge(self, expires: float) -> None:
        """A renewal is two rounds old when it comes, and must last for a third."""
        age = self._seconds + (self._host.now() - expires) / (1 - CLOCK_RATE_MARGIN)
        self._late = [*self._late, 1.5 * age] if 1.5 * age > self._seconds else []
        if len(self._late) == LATE_RENEWALS:
            self._advise(math.ceil(10 * ADVICE_MARGIN * max(self._late)) / 10)
            self._late = []
        if not (self._late or self.is_void):
            if self._is_too_short:
                self._is_too_short = False
                self._journal.record(LeaseEvent(None))
            self._confirmed.set()

    async def confirm(self) -> None:
        """Wait until the view's own lease is in force, with any warning about it given."""
        while not self._confirmed.is_set() or self.is_void:
            self._confirmed.clear()
            await self._confirmed.wait()

    def _advise(self, needed: float) -> None:
        trouble = "before they arrive" if self.is_void else "between renewals"
        message = f"leases run out {trouble} on a network this slow; set run.lease to {needed:g}"
        self._journal.warn("lease", message, needed=needed)
        if self.is_void:
            self._is_too_short = True
            self._journal.record(LeaseEvent(needed))
