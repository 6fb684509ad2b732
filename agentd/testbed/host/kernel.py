"""Reading what the kernel has: its devices, qdiscs and filters. None of this needs root."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .bpf import is_dropper
from .shell import attempt

# Filters of the user's with a lower number come first.
PREFERENCES = range(7400, 20_000)
HOOKS = "clsact", "ingress"

_SHARING_A_PARENT = "macvlan", "macvtap", "ipvlan", "ipvtap"
_SHAPING = r"^(netem|tbf|htb|hfsc|cbq|cbs|plug|blackhole) | (bandwidth|maxrate) \d| limit 0[pb]"

Interface = dict[str, Any]


class Qdisc(NamedTuple):
    kind: str
    device: str
    text: str
    queued_packets: int


class Filter(NamedTuple):
    """All the filters that have one preference on one hook."""

    device: str
    hook: str
    preference: int
    text: str

    @property
    def is_own(self) -> bool:
        """Tell whether any release of agentd made it. tc shows a device that is gone as a star."""
        redirects = re.search(rf"Redirect to device (agentd{self.preference - 1}|\*)\)", self.text)
        return self.preference in PREFERENCES and bool(redirects or is_dropper(self.text))


def ifb_name(preference: int) -> str:
    return f"agentd{preference}"


def ifb_preference(device: str) -> int | None:
    """Return the preference in an ifb's name, or None if the device is not agentd's."""
    found = re.fullmatch("agentd([0-9]+)", device)
    return int(found[1]) if found and int(found[1]) in PREFERENCES else None


def links() -> list[Interface]:
    return list(json.loads(attempt("ip", "-details", "-json", "link", "show").stdout or "[]"))


def own_links() -> list[Interface]:
    """Return the host's devices, without agentd's ifbs and the bridge ports that lead to guests."""
    return [
        link
        for link in links()
        if not ("master" in link and _kind(link) in ("veth", "tun"))
        and not ifb_preference(link["ifname"])
    ]


def arrival_devices() -> list[str]:
    """Return the devices to filter, such that a packet for this host meets exactly one of them.

    A packet passes the ingress of each device in a stack. A VLAN needs no care: while the packet
    has its tag, no filter for IP takes it.
    """
    devices = []
    for link in links():
        # A bridge or a bond sees all that its ports hand up. A VRF's own ingress sees nothing.
        is_port = "master" in link and link.get("linkinfo", {}).get("info_slave_kind") != "vrf"
        has_parent_here = _kind(link) in _SHARING_A_PARENT and "link_netnsid" not in link
        if not (is_port or has_parent_here or _kind(link) == "ifb"):
            devices.append(link["ifname"])
    return devices


def qdiscs() -> list[Qdisc]:
    shown = attempt("tc", "-statistics", "qdisc", "show").stdout
    blocks = re.findall(
        r"^qdisc (\S+) \S+ dev (\S+) (.*?)$.*?backlog \S+ (\d+)p", shown, re.M | re.S
    )
    return [Qdisc(kind, device, text.strip(), int(queued)) for kind, device, text, queued in blocks]


def filters(among: list[Qdisc]) -> list[Filter]:
    """Return the filters on those of these qdiscs that are hooks."""
    found = []
    for qdisc in (qdisc for qdisc in among if qdisc.kind in HOOKS):
        for hook in ("ingress", "egress") if qdisc.kind == "clsact" else ("ingress",):
            # Some versions of tc print filters as JSON that is not valid, so this reads text.
            shown = attempt("tc", "filter", "show", "dev", qdisc.device, hook).stdout
            texts: dict[int, str] = {}
            for number, text in re.findall(r" pref (\d+) (.*?)(?=^filter |\Z)", shown, re.M | re.S):
                texts[int(number)] = texts.get(int(number), "") + text
            found += [Filter(qdisc.device, hook, *pair) for pair in texts.items()]
    return found


def foreign_rules() -> Iterator[tuple[str, str, bool]]:
    """Yield each tc rule of others, the command to undo it, and whether it surely harms."""
    devices = {link["ifname"] for link in own_links()}
    present = [qdisc for qdisc in qdiscs() if qdisc.device in devices]
    for kind, device, text, _ in present:
        if re.search(_SHAPING, f"{kind} {text}"):
            options = re.sub(r"^(root|parent \S+) *(refcnt \d+)?", "", text).strip()
            yield f"{kind} {options} on {device}", f"tc qdisc del dev {device} root", True
    for rule in (rule for rule in filters(present) if not rule.is_own):
        place = f"dev {rule.device} {rule.hook} pref {rule.preference}"
        yield f"a {rule.text.split()[0]} filter on {rule.device}", f"tc filter del {place}", False


def _kind(link: Interface) -> str | None:
    kind: str | None = link.get("linkinfo", {}).get("info_kind")
    return kind
