"""The control protocol: one JSON request from the operator, one JSON reply from an agent.

It has a port of its own, so that no fault on a link can touch it. Nothing that it carries reaches
the mesh or a protocol. A new field has a default and an unknown one is ignored, so that operators
and daemons of different releases understand each other.
"""

import contextlib
import json
import socket
from typing import Any, Literal

import msgspec

from agentd.config.topology import Address
from agentd.daemon.history import BEGINNING, Cursor, parse_events
from agentd.events import E, Event, only

VERSION = 1
PORT_OFFSET = 1000


def control_address(address: Address) -> Address:
    """An agent on port 7400 is controlled on 8400."""
    port = address.port + PORT_OFFSET
    return Address(address.host, port if port < 65536 else address.port - PORT_OFFSET)


def reserved_by() -> str | None:
    """Name the operator who has reserved this machine, as `testbed.host.reservation` tells it."""
    with socket.socket(socket.AF_UNIX) as holder, contextlib.suppress(OSError, ValueError):
        holder.settimeout(1)
        holder.connect("\0agentd-reservation")
        holder.sendall(b'{"claim": null, "take": false}\n')
        match json.loads(holder.recv(4096)):
            case {"who": str(who)}:
                return who
    return None


class ControlRequest(msgspec.Struct):
    version: int
    ask: Literal["status", "events", "stop"]
    cursor: Cursor = BEGINNING


class LinkStatus(msgspec.Struct):
    up: bool
    round_trip: float | None = None
    """This is smoothed, in seconds. A local protocol has no sessions, and measures none."""
    resends: int | None = None
    """These are counted since the link last came up."""
    via: list[str] = []
    """A detour goes through these agents."""


class Status(msgspec.Struct, tag="status"):
    agent: str
    state: Literal["waiting", "running", "done"]
    view: str | None
    missing: list[str]
    selection: list[str]
    value: float | None
    holding: list[str]
    links: dict[str, LinkStatus]
    seconds: float | None
    """These are counted from the protocol's start."""
    pid: int
    starts: int
    version: str
    launch: str
    """This is a fingerprint of the settings."""
    latest: dict[str, dict[str, Any]]
    """This has the last event of each kind that the process has recorded, as it is stored."""
    udp_blocked: list[str] = []
    """TCP has reached these neighbours for a while, and datagrams have not."""
    udp_outside_zeromq: list[str] = []
    """Datagrams to these neighbours leave by a standard socket."""
    run: str = ""
    """`agentd deploy` gave the run this id."""
    document: dict[str, Any] = {}
    """This is the launch file as the agent read it."""
    settings: dict[str, str] = {}
    """All agents must have these settings alike."""
    reserve: str = ""
    """This describes the slots that are left to agents with earlier settings, if any."""
    received_at: float = 0.0
    """The operator fills this in, from its own monotonic clock."""

    def last(self, kind: type[E]) -> E | None:
        return next(only(kind, self.events()), None)

    def events(self) -> list[Event]:
        """Return the `latest` events, except any that only a later release knows."""
        return parse_events(msgspec.json.Encoder().encode_lines(self.latest.values()))


class Page(msgspec.Struct, tag="page"):
    lines: bytes
    cursor: Cursor


class Refusal(msgspec.Struct, tag="refusal"):
    reason: str


Reply = Status | Page | Refusal
