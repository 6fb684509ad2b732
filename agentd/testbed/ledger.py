"""The record of who may run with which settings. Every host has a copy, and so has the operator."""

import contextlib
import secrets
import time
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from agentd.config.launch import Whereabouts
from agentd.config.topology import Address
from agentd.errors import require_format
from agentd.testbed.deployed import keep, own_file
from agentd.testbed.rosters import Roster
from agentd.testbed.ssh import Host

FORMAT = 1

Inventory = Mapping[str, Any]
"""What a host has, as `host.operations.inspect` tells it."""


class Ledger(msgspec.Struct, frozen=True):
    format: int = FORMAT
    rack: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    """It stays through all changes, and tells a host that comes from another rack."""
    number: int = 0
    """It rises with each deploy."""
    hosts: list[str] = []
    """Those of the last topology."""
    rosters: list[Roster] = []

    @property
    def running(self) -> list[tuple[str, str]]:
        return [one for roster in self.rosters for one in roster.running]

    def after(self, rosters: list[Roster], hosts: Collection[Host]) -> "Ledger":
        number = max(int(time.time()), self.number + 1)
        return Ledger(FORMAT, self.rack, number, [host.destination for host in hosts], rosters)

    def without(self, hosts: Collection[str]) -> "Ledger":
        return replace(self, rosters=[roster.without(hosts) for roster in self.rosters])

    def renamed(self, names: Mapping[str, str]) -> "Ledger":
        rosters = [
            replace(one, running=[(agent, names.get(host, host)) for agent, host in one.running])
            for one in self.rosters
        ]
        return replace(self, rosters=rosters)

    def as_text(self) -> str:
        return msgspec.json.encode(self).decode() + "\n"


def ledger_on(host: Host, inventory: Inventory) -> Ledger | None:
    return _parsed(inventory["ledger"], host.destination)


def latest_ledger(
    launch: Whereabouts, hosts: Collection[Host], inventories: Mapping[Host, Inventory]
) -> Ledger:
    """Of the rack that most of these hosts are in."""
    copies = [one for host in inventories if (one := ledger_on(host, inventories[host]))]
    racks = Counter(one.rack for one in copies)
    if (own := _own_copy(launch)) and (
        own.rack in racks or (not copies and {*own.hosts} & {one.destination for one in hosts})
    ):
        copies.append(own)
    if not copies:
        return Ledger()
    # A stop strikes agents off, and keeps the number.
    return max(copies, key=lambda one: (racks[one.rack], one.number, -len(one.running)))


def keep_copy(launch: Whereabouts, ledger: Ledger | None) -> None:
    """It matters only while every host with a newer copy than the others is out of reach."""
    with contextlib.suppress(OSError):
        keep(_path(launch), ledger.as_text().encode() if ledger else None)


def installed_hosts(inventory: Inventory) -> dict[str, str]:
    """Where each agent runs, by the topology that this host has."""
    return {
        name: entry.get("ssh") or Address.parse(entry["address"], name).host
        for name, entry in (inventory["topology"] or {}).get("agents", {}).items()
        if "ssh" in entry or "address" in entry
    }


def _path(launch: Whereabouts) -> Path:
    return own_file(launch.path, "ledger")


def _own_copy(launch: Whereabouts) -> Ledger | None:
    try:
        return _parsed(msgspec.json.decode(_path(launch).read_bytes()), _path(launch))
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return None


def _parsed(content: object, place: object) -> Ledger | None:
    """A damaged copy is passed over, since there are others."""
    if not isinstance(content, dict):
        return None
    require_format(content.get("format"), FORMAT, place)
    try:
        return msgspec.convert(content, Ledger)
    except msgspec.ValidationError:
        return None
