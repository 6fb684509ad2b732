"""How long a TCP handshake may take, and what its failure shows about the other end."""

import asyncio
import contextlib
import errno
from typing import NamedTuple

from agentd.config.topology import Address

SHORTEST_TIMEOUT_SECONDS = 2.0
# A client that is at odds with the keys leaves within this time, on any but a slow link.
AT_ONCE_SECONDS = 0.25
HANG_UPS = errno.EPIPE, errno.ECONNRESET
"""How libzmq reports that the other end has closed the connection."""


class Timeouts(NamedTuple):
    """Seconds to wait. Beyond them, TCP's back-off would sleep on after a cut has ended."""

    connection: float
    """The longest round trip over which a link comes up."""
    acknowledgement: float
    handshake: float

    @classmethod
    def of(cls, failure_timeout: float) -> "Timeouts":
        unit = max(failure_timeout, SHORTEST_TIMEOUT_SECONDS)
        # ZeroMQ's greeting takes two round trips, and CURVE two more.
        return cls(connection=1.25 * unit, acknowledgement=1.5 * unit, handshake=5 * unit)


async def speaks_zeromq(address: Address, source: str | None, timeouts: Timeouts) -> bool | None:
    """Whether what listens there opens with ZeroMQ's signature. None if that cannot be told."""
    try:
        async with asyncio.timeout(2 * timeouts.connection):
            local = (source, 0) if source else None
            reader, writer = await asyncio.open_connection(*address, local_addr=local)
            with contextlib.closing(writer):
                if await reader.read(1) != b"\xff":
                    return False
                # To leave at once would look to the other end like a client without a key.
                await asyncio.sleep(2 * AT_ONCE_SECONDS)
                return True
    except OSError as error:
        return False if error.errno in HANG_UPS else None
