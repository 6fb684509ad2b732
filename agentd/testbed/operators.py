"""One operator at a time: who has a rack, and how a command reserves or takes it.

1. A host belongs to the keys that it was deployed with, until its files are removed.
2. A deploy or a sweep also *reserves* its hosts while it runs, which holds against the same keys.
3. A run is its deployer's to collect: that is, for the same launch file or the same settings.
"""

import contextlib
import getpass
import json
import platform
import secrets
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from agentd.config.launch import Launch, Whereabouts
from agentd.daemon.keys import operator_key, unknown_keys
from agentd.errors import InputError
from agentd.maths.arrays import digest
from agentd.testbed.ssh import Replies, SshHost, claiming, on_all

OperatorRecord = dict[str, Any]
"""A note tells a host of an operator: who, which command, since when, and with which files."""


@dataclass(frozen=True)
class Occupancy:
    """Who has one host, as `host.operations.whose` tells it."""

    reserved: OperatorRecord | None
    owner: OperatorRecord | None
    taken: dict[str, OperatorRecord]
    """This maps the name of each run that the host keeps to its owner's note."""

    def objection(self, launch: Whereabouts, is_guest: bool = False) -> str | None:
        """Say why this launch may not touch the host. A guest may join its own `deploy --wait`."""
        if self.reserved and not (is_guest and self.reserved["origin"] == _origin(launch)):
            return _reserved_in_words(self.reserved)
        if self.owner and not _has_key(launch, self.owner):
            return f"{self.owner_in_words()}, with keys that are not here, until they are removed"
        return None

    def owner_in_words(self) -> str:
        if not (self.owner and self.owner.get("who")):
            return "it has the agents of an earlier release"
        who, command, since = (self.owner[key] for key in ("who", "command", "since"))
        return f"{who} has had agents there since {_when(since)}, from `agentd {command}`"

    def kept_for(self, launch: Whereabouts, settings: str = "") -> list[str]:
        """Name this launch's runs that others have taken, with the latest last."""
        ours = [name for name, note in self.taken.items() if _is_ours(launch, settings, note)]
        return sorted(ours, key=lambda name: self.taken[name].get("since", 0))


def ask_whose(hosts: Collection[SshHost]) -> Replies[Occupancy]:
    return on_all(hosts, lambda host: Occupancy(**host.call("whose")))


def require_rack(
    launch: Whereabouts, hosts: Collection[SshHost], take: bool, is_guest: bool = False
) -> Replies[Occupancy]:
    """Refuse hosts that another operator has, unless they are to be taken. Nothing changes."""
    occupancies = ask_whose(hosts)
    for host, occupancy in occupancies.results.items():
        if not take and (objection := occupancy.objection(launch, is_guest)):
            raise InputError(host.destination, objection, _remedy(launch, occupancy))
    return occupancies


@contextlib.contextmanager
def reserved(
    launch: Whereabouts,
    hosts: Collection[SshHost],
    command: str,
    take: bool,
    any_keys: bool = False,
    has_guests: bool = False,
) -> Iterator[None]:
    """Reserve these hosts for the block. Hosts that are taken lose their agents' files."""
    occupancies = ask_whose(hosts).results
    foreign = {host: why for host in occupancies if (why := occupancies[host].objection(launch))}
    for host in () if take else foreign:
        if occupancies[host].reserved or not any_keys:
            raise InputError(host.destination, foreign[host], _remedy(launch, occupancies[host]))
    with claiming(hosts, _claim(command, _origin(launch) if has_guests else "")):
        on_all(occupancies, lambda host: host.call("take" if take else "renew"))
        for host, why in on_all(foreign if take else (), _vacate).failures.items():
            raise InputError(host.destination, f"it cannot be taken: {why}", "Mend that first")
        yield


@contextlib.contextmanager
def taking(hosts: Collection[SshHost], command: str) -> Iterator[None]:
    """End the reservations of others on these hosts."""
    with claiming(hosts, _claim(command, "")):
        on_all(hosts, lambda host: host.call("take"))
        yield


def owner_note(launch: Launch, command: str) -> OperatorRecord:
    """Return the note that a deploy leaves on each host."""
    identity = {"key": operator_key(launch), "origin": _origin(launch)}
    return {**_about(command), **identity, "settings": _settings(launch)}


def runs_to_collect(launch: Launch, hosts: Collection[SshHost]) -> dict[SshHost, str]:
    """Map each host that has gone to others to the name under which it keeps this launch's run."""
    kept, settings = {}, _settings(launch)
    for host, occupancy in ask_whose(hosts).results.items():
        objection = occupancy.objection(launch, is_guest=True)
        if not objection and occupancy.owner and _is_ours(launch, settings, occupancy.owner):
            continue
        if names := occupancy.kept_for(launch, settings):
            kept[host] = names[-1]
        elif objection or occupancy.owner:
            problem = objection or f"{occupancy.owner_in_words()}, with other settings than these"
            remedy = "It keeps no run of this launch. Collect theirs with their files and --set"
            raise InputError(host.destination, problem, remedy)
    return kept


def _vacate(host: SshHost) -> None:
    host.call("keep_run")
    host.call("clear_faults", name=None)
    host.call("vacate")


def _remedy(launch: Whereabouts, occupancy: Occupancy) -> str:
    take = "add --take, which keeps their events"
    if occupancy.reserved:
        return f"Wait for that, or {take}"
    lost = "deploy with --replace-keys if they are yours and lost"
    return f"Ask them, or {take}. Or copy those keys to {launch.key_folder}, or {lost}"


def _reserved_in_words(claim: OperatorRecord) -> str:
    since, until = _when(claim["since"]), _when(time.time() + claim["seconds_left"])
    held = f"since {since} and until {until}, which it renews while it runs"
    return f"{claim['who']} has reserved it with `agentd {claim['command']}`, {held}"


def _when(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(seconds))


def _has_key(launch: Whereabouts, note: OperatorRecord) -> bool:
    return not unknown_keys(launch.topology, launch.key_folder, {"operator": note["key"]})


def _is_ours(launch: Whereabouts, settings: str, note: OperatorRecord) -> bool:
    """The note on a run of an earlier release has only the key."""
    is_same = note.get("origin") in (None, _origin(launch)) or note["settings"] == settings
    return is_same and _has_key(launch, note)


def _claim(command: str, origin: str) -> OperatorRecord:
    return {**_about(command), "origin": origin, "token": secrets.token_hex(8)}


def _about(command: str) -> OperatorRecord:
    return {"who": _who(), "command": command[:200], "since": round(time.time())}


def _who() -> str:
    try:
        return f"{getpass.getuser()[:100]}@{platform.node()}"
    except (KeyError, OSError):  # A container's user may have no name.
        return platform.node()


def _origin(launch: Whereabouts) -> str:
    return digest(_who(), str(launch.path.resolve()), str(launch.key_folder.resolve()))


def _settings(launch: Launch) -> str:
    faults = json.dumps(launch.settings()["fault"], sort_keys=True)
    return digest(sorted(launch.common_settings.values.items()), faults)
