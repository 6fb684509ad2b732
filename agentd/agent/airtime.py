"""One agent's part in the `airtime` fault. Each neighbourhood shares a channel, with no centre.

Rules:

1. An agent tells its neighbours its *wish*: the bytes a second that it would like to send.
2. It divides the channel of its own neighbourhood among the members. Small wishes are met, large
   ones get equal parts, and what is spare goes to all alike. It tells each member its *grant*.
3. It sends at the least of its grants, so no neighbourhood carries more than its channel.
4. Neighbours take turns by packets. A datagram that has waited too long is dropped.
5. A neighbour that has stopped telling, being dead or out of range, counts no more.

Wishes and grants stand in for a radio's sense of the carrier. They take no air, and are not lost.
"""

import math
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from agentd.mesh.codec import AirShare
from agentd.mesh.host import Alarm, Host, Throttle
from agentd.mesh.identity import Identity

PACKET_BYTES = 1500
# Like a router, a slow link drops what would overfill its queue.
QUEUE_BYTES = 2 * 1024 * 1024
DATAGRAM_SECONDS = 1.0
# An agent may save up its grant for so long. A wish looks as far back and ahead.
CREDIT_SECONDS = 0.25
REVIEW_SECONDS, REPEAT_SECONDS, EXPIRY_SECONDS = 0.1, 1.0, 2.5
# A wish or a grant that has changed by less than this share waits for the next repeat.
LEAST_CHANGE = 0.05


@dataclass
class _Waiting:
    bytes_left: int
    expires: float
    on_packet: Callable[[bool], None]
    """It is told whether the packet was the frame's last."""


def fair_grants(capacity: float, wishes: Mapping[int, float]) -> dict[int, float]:
    grants = {}
    for served, agent in enumerate(sorted(wishes, key=wishes.__getitem__)):
        grants[agent] = min(wishes[agent], capacity / (len(wishes) - served))
        capacity -= grants[agent]
    return {agent: grant + capacity / len(grants) for agent, grant in grants.items()}


class SharedAir:
    def __init__(
        self, host: Host, identity: Identity, tell: Callable[[int, AirShare], None]
    ) -> None:
        self._host = host
        self._identity = identity
        self._tell = tell
        self._capacity = self._rate = math.inf
        self._heard: dict[int, tuple[AirShare, float]] = {}
        self._told: dict[int, AirShare] = {}
        self._own_grant = math.inf
        self._queues: OrderedDict[int, deque[_Waiting]] = OrderedDict()
        self._queued_bytes = 0
        self._credit = self._recent_bytes = 0.0
        self._updated_at = self._busy_until = host.now()
        self._turn = Alarm(host, self._transmit)
        self._repeat = Alarm(host, self._tell_all)
        self._review = Throttle(host, REVIEW_SECONDS, self._divide)

    def limit_to(self, kbit: float) -> None:
        """Until they have told, neighbours are taken to divide their channels evenly."""
        self._update()
        self._capacity, now = kbit * 125, self._host.now()
        for neighbour in self._identity.neighbours:
            even = self._capacity / (len(self._identity.topology[neighbour]) + 1)
            self._heard[neighbour] = AirShare(0, even), now
        self._tell_all()

    @property
    def is_in_use(self) -> bool:
        return self._capacity < math.inf or bool(self._queues)

    def send(
        self, neighbour: int, size: int, is_datagram: bool, on_packet: Callable[[bool], None]
    ) -> None:
        self._update()
        self._recent_bytes += size
        if self._queued_bytes <= QUEUE_BYTES:
            expires = self._updated_at + (DATAGRAM_SECONDS if is_datagram else math.inf)
            self._queues.setdefault(neighbour, deque()).append(_Waiting(size, expires, on_packet))
            self._queued_bytes += size
        if not self._turn.is_set:
            self._transmit()

    def hear(self, neighbour: int, share: AirShare) -> None:
        before = self._heard.get(neighbour)
        self._heard[neighbour] = share, self._host.now()
        if self._capacity == math.inf:
            return
        if not before or _differ(share.wish, before[0].wish):
            self._review.request()
        if share.grant < self._rate or (before and before[0].grant == self._rate != share.grant):
            self._take_least_grant()

    def _tell_all(self) -> None:
        self._told.clear()
        self._divide()
        if self._capacity < math.inf:
            self._repeat.ring_at(self._host.now() + REPEAT_SECONDS)

    def _divide(self) -> None:
        self._update()
        since, me = self._updated_at - EXPIRY_SECONDS, self._identity.me
        self._heard = {other: heard for other, heard in self._heard.items() if heard[1] > since}
        self._own_grant = self._capacity
        if self._capacity < math.inf:
            wish = min((self._recent_bytes + self._queued_bytes) / CREDIT_SECONDS, self._capacity)
            wishes = {other: share.wish for other, (share, _) in self._heard.items()}
            grants = fair_grants(self._capacity, wishes | {me: wish})
            self._own_grant = grants[me]
            for neighbour in self._identity.neighbours:
                share = AirShare(wish, grants.get(neighbour, self._capacity / (len(grants) + 1)))
                told = self._told.get(neighbour)
                if not told or _differ(wish, told.wish) or _differ(share.grant, told.grant):
                    self._told[neighbour] = share
                    self._tell(neighbour, share)
        self._take_least_grant()

    def _take_least_grant(self) -> None:
        self._update()
        heard = () if self._capacity == math.inf else self._heard.values()
        self._rate = min([self._own_grant, *(share.grant for share, _ in heard)])
        if self._queues:
            self._turn.ring_at(self._updated_at)

    def _update(self) -> None:
        """Bring the credit and the count of recent bytes up to the present."""
        now = self._host.now()
        seconds, self._updated_at = now - self._updated_at, now
        self._recent_bytes *= math.exp(-seconds / CREDIT_SECONDS)
        if self._rate < math.inf:
            most = max(self._rate * CREDIT_SECONDS, min(self._queued_bytes, PACKET_BYTES))
            self._credit = min(self._credit + self._rate * seconds, most)

    def _transmit(self) -> None:
        """Send the packets that the credit allows, each of which takes its time on the air."""
        self._update()
        now = self._updated_at
        while self._queues:
            neighbour, queue = next(iter(self._queues.items()))
            waiting = queue[0]
            size = min(waiting.bytes_left, PACKET_BYTES)
            if now <= waiting.expires:
                if self._rate < math.inf and (lacking := size - self._credit) > 0.5:
                    wait = min(lacking / self._rate if self._rate else math.inf, REVIEW_SECONDS)
                    self._turn.ring_at(now + wait)
                    self._review.request()
                    return
                self._credit -= size if self._rate < math.inf else 0
                self._busy_until = max(self._busy_until, now) + size / self._capacity
                is_last = size == waiting.bytes_left
                self._host.call_at(self._busy_until, partial(waiting.on_packet, is_last))
                self._queues.move_to_end(neighbour)
            waiting.bytes_left -= size
            self._queued_bytes -= size
            if not waiting.bytes_left:
                queue.popleft()
            if not queue:
                del self._queues[neighbour]


def _differ(a: float, b: float) -> bool:
    return abs(a - b) > LEAST_CHANGE * max(a, b)
