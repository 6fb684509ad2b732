"""The record of who may run with which settings. Every host has a copy, and so has the operator."""

import contextlib
import secrets
import time
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from agentd.config.launch import Whereabouts
from agentd.config.topology import Address
from agentd.errors import require_format
from agentd.testbed.deployed import keep, own_file
from agentd.testbed.rosters import Roster
from agentd.testbed.ssh import SshHost

FORMAT = 1

Inventory = Mapping[str, Any]
"""An inventory is what a host has, as `host.operations.inspect` reports it."""


class Ledger(msgspec.Struct, frozen=True):
    format: int = FORMAT
    rack: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    """This id stays through all changes, and reveals a host that comes from another rack."""
    number: int = 0
    """It rises with each deploy."""
    hosts: list[str] = []
    """These are the hosts of the last topology."""
    rosters: list[Roster] = []

    @property
    def running(self) -> list[tuple[str, str]]:
        return [member for roster in self.rosters for member in roster.running]

    def after(self, rosters: list[Roster], hosts: Collection[SshHost]) -> "Ledger":
        number = max(int(time.time()), self.number + 1)
        return Ledger(FORMAT, self.rack, number, [host.destination for host in hosts], rosters)

    def without(self, hosts: Collection[str]) -> "Ledger":
        return replace(self, rosters=[roster.without(hosts) for roster in self.rosters])

    def renamed(self, names: Mapping[str, str]) -> "Ledger":
        rosters = [
            replace(old, running=[(agent, names.get(host, host)) for agent, host in old.running])
            for old in self.rosters
        ]
        return replace(self, rosters=rosters)

    def as_text(self) -> str:
        return msgspec.json.encode(self).decode() + "\n"


def ledger_on(host: SshHost, inventory: Inventory) -> Ledger | None:
    return _parsed(inventory["ledger"], host.destination)


def latest_ledger(
    launch: Whereabouts, hosts: Collection[SshHost], inventories: Mapping[SshHost, Inventory]
) -> Ledger:
    """Return the newest ledger of the rack that most of these hosts are in."""
    copies = [copy for host in inventories if (copy := ledger_on(host, inventories[host]))]
    racks = Counter(copy.rack for copy in copies)
    if (own := _own_copy(launch)) and (
        own.rack in racks or (not copies and {*own.hosts} & {host.destination for host in hosts})
    ):
        copies.append(own)
    if not copies:
        return Ledger()
    # A stop removes agents from the ledger and keeps its number, so the shorter copy is newer.
    return max(copies, key=lambda copy: (racks[copy.rack], copy.number, -len(copy.running)))


def keep_copy(launch: Whereabouts, ledger: Ledger | None) -> None:
    """Store the operator's copy. It matters only if all hosts with the newest are out of reach."""
    with contextlib.suppress(OSError):
        keep(own_file(launch.path, "ledger"), ledger.as_text().encode() if ledger else None)


def installed_hosts(inventory: Inventory) -> dict[str, str]:
    """Return each agent's host, according to the topology in this inventory."""
    return {
        name: entry.get("ssh") or Address.parse(entry["address"], name).host
        for name, entry in (inventory["topology"] or {}).get("agents", {}).items()
        if "ssh" in entry or "address" in entry
    }


def _own_copy(launch: Whereabouts) -> Ledger | None:
    path = own_file(launch.path, "ledger")
    try:
        return _parsed(msgspec.json.decode(path.read_bytes()), path)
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
