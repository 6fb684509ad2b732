"""How long a TCP handshake may take, and what its failure shows about the other end."""

import asyncio
import contextlib
import errno
from typing import NamedTuple

from agentd.config.topology import Address

SHORTEST_TIMEOUT_SECONDS = 2.0
# A client whose keys do not match leaves within this time, on any but a slow link.
AT_ONCE_SECONDS = 0.25
HANG_UPS = errno.EPIPE, errno.ECONNRESET
"""With these errors libzmq reports that the other end has closed the connection."""


class Timeouts(NamedTuple):
    """Seconds to wait. Beyond them, TCP's back-off would sleep on after a cut has ended."""

    connection: float
    """A link comes up only if its round trip is at most this long."""
    acknowledgement: float
    handshake: float

    @classmethod
    def of(cls, failure_timeout: float) -> "Timeouts":
        unit = max(failure_timeout, SHORTEST_TIMEOUT_SECONDS)
        # ZeroMQ's greeting takes two round trips, and CURVE two more.
        return cls(connection=1.25 * unit, acknowledgement=1.5 * unit, handshake=5 * unit)


async def speaks_zeromq(address: Address, source: str | None, timeouts: Timeouts) -> bool | None:
    """Say whether the server opens with ZeroMQ's signature. Return None if that is unclear."""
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
