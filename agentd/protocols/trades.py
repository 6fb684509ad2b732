"""Two caches swap files, where neither would gain by a change of its own."""

import math

from agentd.mesh.codec import Number, Record
from agentd.protocols.site import Local

# Of the two files' worth to the cache that offers.
LEAST_GAIN = 0.01
# The worth of a required file, and less that of an excluded one. No trade makes up for it.
PROHIBITIVE = 1e100


class Offer(Record):
    version: Number
    """Of the partner's holding, as the offer takes it to be."""
    worths: dict[str, float]
    """Of each file that just one of the two holds, if neither did."""
    room: float


class Deal(Record):
    version: Number
    """Of the accepting cache's holding, with its half made."""
    swaps: list[tuple[str, str]]
    """What that cache has taken, and what it has given up."""


def offer(local: Local, partner: int) -> Offer | None:
    mine, other = set(local.held), local.partners[partner]
    if mine <= (theirs := set(other.holding)) or theirs <= mine:
        return None
    gains = _worths(local, partner)
    room = local.terms.capacity - math.fsum(_size(local, file) for file in mine)
    return Offer(other.version, {file: gains.get(file, 0) for file in sorted(mine ^ theirs)}, room)


def accept(local: Local, partner: int, offer: Offer) -> Deal | None:
    """Pair the best files to take with the cheapest to give, and make this cache's half."""
    mine, theirs, offered = set(local.held), set(local.partners[partner].holding), offer.worths
    if offer.version != local.version or offered.keys() != mine ^ theirs:
        return None
    gains, room, swaps = _worths(local, partner), offer.room, []
    edge = {file: gains.get(file, 0) - offered[file] for file in offered}
    ranked = sorted(edge, key=edge.__getitem__)
    takes = (file for file in reversed(ranked) if file in theirs)
    for take, give in zip(takes, (file for file in ranked if file in mine), strict=False):
        if edge[take] - edge[give] <= LEAST_GAIN * (offered[take] + offered[give]):
            break
        left = room + _size(local, take) - _size(local, give)
        swapped = mine - {give} | {take}
        if left >= 0 and local.fits(swapped) and local.honours(swapped):
            mine, room = swapped, left
            swaps.append((take, give))
    local.hold(mine)
    return Deal(local.version, swaps) if swaps else None


def honour(local: Local, deal: Deal) -> None:
    """The other half, where it is still possible."""
    for taken, given in deal.swaps:
        swapped = {*local.held, given} - {taken}
        is_due = taken in local.held and given not in local.held
        if is_due and local.fits(swapped) and local.honours(swapped):
            local.hold(swapped)


def _worths(local: Local, partner: int) -> dict[str, float]:
    fixed = dict.fromkeys(local.required, PROHIBITIVE) | dict.fromkeys(local.excluded, -PROHIBITIVE)
    return local.gains(without=[partner]) | fixed


def _size(local: Local, file: str) -> float:
    return local.terms.size(file) or math.inf
