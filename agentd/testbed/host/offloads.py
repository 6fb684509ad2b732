"""Keeping packets apart while a fault strikes them at random.

A kernel passes a run of TCP segments along as one packet, which tc would drop or delay as one.
"""

from . import kernel
from .shell import attempt

# The first stops a sender from batching, which shows on virtual links. The second stops a receiver.
APART = {"gso_max_segs": 1, "gro_max_size": 1}
_USUAL = {"gso_max_segs": 65_535, "gro_max_size": 65_536}

Limits = dict[str, dict[str, int]]


def keep_apart(earlier: Limits) -> Limits:
    """Returns what each device had, which `restore` takes."""
    for link in kernel.own_links():
        if (limits := _limits(link)) != (apart := {key: APART[key] for key in limits}):
            earlier = earlier | {link["ifname"]: limits}
            _set(link["ifname"], apart)
    return earlier


def restore(earlier: Limits) -> None:
    """A device whose record is lost gets the usual limits."""
    for link in kernel.own_links():
        if limits := earlier.get(link["ifname"]):
            _set(link["ifname"], limits)
        elif _limits(link) == APART:
            most = link.get("tso_max_segs", _USUAL["gso_max_segs"])
            _set(link["ifname"], _USUAL | {"gso_max_segs": most})


def are_apart() -> bool:
    return any(_limits(link) == APART for link in kernel.own_links())


def _limits(link: kernel.Link) -> dict[str, int]:
    return {key: link[key] for key in APART if key in link}


def _set(device: str, limits: dict[str, int]) -> None:
    attempt("ip", "link", "set", "dev", device, *(word for pair in limits.items() for word in pair))
