"""Who listens on the agents' TCP ports, from /proc. Nothing is sent to them."""

import contextlib
import ipaddress
import sys
from pathlib import Path

LISTENING = "0A"


def control_port(ip: str | None, port: int, control: int) -> str:
    """Return `taken` if another program has the port, `lost` if the agent runs too, else `fine`."""
    holders, agents = _listeners(ip, control), _listeners(ip, port)
    if not holders or any(holders <= own and agents & own for own in _sockets_by_process()):
        return "fine"
    return "lost" if agents else "taken"


def _listeners(ip: str | None, port: int) -> set[str]:
    """Name the listeners as descriptors' links do. With no IP address, every interface counts."""
    found = set()
    for table in Path("/proc/net").glob("tcp*"):
        for fields in map(str.split, table.read_text().splitlines()[1:]):
            words, _, number = fields[1].partition(":")
            if fields[3] == LISTENING and int(number, 16) == port:
                parts = (int(words[n : n + 8], 16) for n in range(0, len(words), 8))
                packed = b"".join(part.to_bytes(4, sys.byteorder) for part in parts)
                bound = ipaddress.ip_address(packed)
                plain = getattr(bound, "ipv4_mapped", None) or bound
                if ip is None or plain.is_unspecified or str(plain) == ip:
                    found.add(f"socket:[{fields[9]}]")
    return found


def _sockets_by_process() -> list[set[str]]:
    found = []
    for folder in Path("/proc").glob("[0-9]*/fd"):
        own: set[str] = set()
        found.append(own)
        with contextlib.suppress(OSError):
            for descriptor in folder.iterdir():
                with contextlib.suppress(OSError):
                    own.add(str(descriptor.readlink()))
    return found
