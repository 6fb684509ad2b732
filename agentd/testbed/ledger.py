"""The record of who may run with which settings. Every host has a copy, and so has the operator."""

import contextlib
import dataclasses
import secrets
import time
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from agentd.agent.reserve import NO_RESERVE
from agentd.config.launch import Launch
from agentd.config.topology import Address
from agentd.errors import InputError, require_format
from agentd.protocols import PROTOCOLS
from agentd.protocols.base import OnlineProtocol
from agentd.testbed.deployed import keep, own_file
from agentd.testbed.rosters import Roster, Terms, owners_by_agent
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
    launch: Launch, hosts: Collection[Host], inventories: Mapping[Host, Inventory]
) -> Ledger:
    """Of the rack that most of these hosts are in."""
    copies = [one for host in inventories if (one := ledger_on(host, inventories[host]))]
    racks = Counter(one.rack for one in copies)
    if (own := _own_copy(launch)) and (
        own.rack in racks or (not copies and {*own.hosts} & {one.destination for one in hosts})
    ):
        copies.append(own)
    if not copies:
        return _reconstructed(launch, [one for one in inventories.values() if one["topology"]])
    # A stop strikes agents off, and keeps the number.
    return max(copies, key=lambda one: (racks[one.rack], one.number, -len(one.running)))


def keep_copy(launch: Launch, ledger: Ledger | None) -> None:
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


def _path(launch: Launch) -> Path:
    return own_file(launch.path, "ledger")


def _own_copy(launch: Launch) -> Ledger | None:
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


def _reconstructed(launch: Launch, inventories: list[Inventory]) -> Ledger:
    """0.1.0 kept none. Its hosts have its launch and topology, and the data is taken as today's."""
    if not inventories:
        return Ledger()
    usual = max(
        inventories, key=lambda one: [x["topology"] for x in inventories].count(one["topology"])
    )
    hosts, document, now = installed_hosts(usual), usual["launch"] or {}, Terms.of(launch)
    run, constraint = document.get("run", {}), document.get("constraint", {})
    kind = constraint.get("kind", "none")
    is_own = kind == "none" and document.get("workload", {}).get("kind") in ("caching", "coverage")
    protocol = PROTOCOLS.get(document.get("protocol", {}).get("name"))
    terms = Terms(
        agents=sorted(hosts),
        constraint="own" if is_own else kind,
        table=now.table,
        lease=0.0 if kind == "none" else run.get("lease", 1.5 * run.get("failure_timeout", 2.0)),
        limit=0 if kind == "none" else constraint.get("k", constraint.get("limit", 1)),
        is_online=issubclass(protocol, OnlineProtocol) if protocol else now.is_online,
        owners=_dealt(launch, tuple(hosts)) if now.owners else {},
        unleased=sorted(hosts) if kind in ("none", "partition") else [],
    )
    running = [] if all(one["is_stopped"] for one in inventories) else list(hosts.items())
    return Ledger(hosts=sorted({*hosts.values()}), rosters=[Roster(terms, NO_RESERVE, running)])


def _dealt(launch: Launch, names: tuple[str, ...]) -> dict[str, list[str]]:
    owners = launch.instance.owners
    try:
        agents = dataclasses.replace(launch.placement, agents=names).agents_of(owners)
    except InputError:  # They go by name, and some are new.
        owners = tuple(one for one in owners if one in names)
        agents = np.array([names.index(one) for one in owners], np.int64)
    return owners_by_agent(owners, agents, names)
