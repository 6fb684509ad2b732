"""local: each owner answers what its partners hold with its own best choice.

No ratio is proved, so with known demand the run proves a bound of its own, from prices. For caches
the closest published method is that of Avrachenkov, Goseling and Serbetci (2017). Any other f gets
log-linear learning (Blume 1993), cooled until it is best response.

An owner knows the terms of f that its choices touch, and the latest word from its partners.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import msgspec

import agentd
from agentd.maths.prices import Picks, PriceRounds

# The search moves from g, which spreads the files, to f over so many ticks.
FADE_TICKS = 10
# A held file counts for so much more. Counts from a stream are noisy, and insertions cost.
KNOWN_BONUS, STREAM_BONUS = 1.01, 1.4
# A large cache takes long to respond to a stream, so it then rests a tick for so many files.
GAINS_PER_TICK = 3000
# A trade must gain this share of the two files' worth to the cache that offers it.
LEAST_GAIN = 0.01
# A required file is worth this, and an excluded one minus this. No trade makes up for it.
PROHIBITIVE = 1e100
# Something new is said at so many ticks in a row, since it may be lost, and then ever more seldom.
WORD_TICKS, OFFER_TICKS = 6, 30
# Noise falls between these shares of a choice's mean worth alone, and then ends.
FIRST_NOISE, LAST_NOISE, COOLING_TICKS = 0.1, 0.02, 100
# A timed run keeps a third of its ticks for best responses, or so many if that is fewer.
CLOSING_TICKS = 20
# A robot's step has at least so many ticks.
LAST_STEP_TICKS = 5
# A choice is changed only for one that is better by this share, which rounding cannot make up.
LEAST_IMPROVEMENT = 1e-9

T = TypeVar("T")


class Offer(NamedTuple):
    """Two caches swap files, where neither would gain by a change of its own."""

    version: int
    """The offer holds for this version of the partner's holding."""
    worths: dict[str, float]
    """Each file that just one of the two holds has the worth that it would have if neither did."""
    room: float


class Deal(NamedTuple):
    version: int
    """The accepting cache's holding has this version, with its half made."""
    swaps: list[tuple[str, str]]
    """That cache has taken the first of each pair, and given up the second."""


class Word(msgspec.Struct, array_like=True):
    offer: Offer | None = None
    deal: Deal | None = None
    picks: Picks | None = None


@dataclass
class Search:
    """What an owner remembers from tick to tick."""

    fade: int
    answered: object = None
    """The last best response was to this situation."""
    prices: PriceRounds | None = None
    are_prices_void: bool = False
    deals: dict[int, Deal] = field(default_factory=dict)
    """These were accepted here, and their partners have yet to echo them."""
    honoured: dict[int, int] = field(default_factory=dict)
    """Each partner has the version of its last deal."""
    still: tuple[object, int] = None, 0
    """The situation has been this for so many ticks."""
    told: dict[int, tuple[Word, int]] = field(default_factory=dict)
    """The word for each partner has been this, apart from offers, for so many ticks."""
    read: dict[int, object] = field(default_factory=dict)
    """These are the partners' words at the last tick. An offer holds only while it is new."""


@dataclass
class Cooling:
    """What an owner with any other f remembers."""

    ticks: float
    ticks_left: float
    closing_ticks: float
    choices_version: int
    answered: object = None


class BestResponse(agentd.LocalProtocol):
    """Each owner answers its partners alone, at any scale."""

    name = "local"

    trades: bool = True
    bound: bool = True

    def on_tick(self, local: agentd.Local) -> None:
        if local.step is not None:
            _steer(local)
        elif local.is_estimated:
            _follow(local)
        elif local.is_additive:
            self._search(local)
        else:
            _anneal(local)

    def _search(self, local: agentd.Local) -> None:
        """Fade from g to f, and then trade."""
        # After a restart, what is held is already the outcome of a search.
        search = local.memory.setdefault("search", Search(0 if _has_chosen(local) else FADE_TICKS))
        partners = local.partners.items()
        heard = {owner: msgspec.convert(partner.word or [], Word) for owner, partner in partners}
        words, version = {partner: Word() for partner in heard}, local.version
        for partner, latest in partners:
            if latest.word is search.read.get(partner):
                heard[partner].offer = None
            search.read[partner] = latest.word

        for partner, word in heard.items():
            if word.deal and word.deal.version != search.honoured.get(partner):
                search.honoured[partner] = word.deal.version
                _honour(local, word.deal)
        if local.is_echoed:
            search.deals.clear()
        if local.is_echoed or search.fade < FADE_TICKS:  # It begins once all the demand is known.
            search.fade = max(search.fade - 1, 0)
        may_respond = local.is_echoed or not _has_chosen(local)
        if may_respond and search.answered != (local.situation, search.fade):
            _respond(local, search.fade / FADE_TICKS, KNOWN_BONUS)
            search.answered = local.situation, search.fade
        search.still = _aged(search.still, (local.situation, search.fade, local.is_echoed))
        if self.trades and not search.fade:
            may_offer = version == local.version and _is_due(search.still[1], OFFER_TICKS)
            _trade(local, search, heard, words, may_offer)

        picks = _adjust_prices(local, search, heard) if self.bound else {}
        for partner, word in words.items():
            word.deal, word.picks = search.deals.get(partner), picks.get(partner)
            lasting = Word(None, word.deal, word.picks)
            _, age = search.told[partner] = _aged(search.told.get(partner, (Word(), 0)), lasting)
            if word.offer or _is_due(age, WORD_TICKS):
                local.tell(partner, word)


def _aged(last: tuple[T, int], now: T) -> tuple[T, int]:
    return now, last[1] + 1 if now == last[0] else 0


def _is_due(age: int, eager_ticks: int) -> bool:
    """After the first ticks, the gap doubles each time."""
    return age < eager_ticks or age.bit_count() == 1


def _anneal(local: agentd.Local) -> None:
    """Try choices under falling noise, act on the last, and from then on only answer changes."""
    if "cooling" not in local.memory:
        closing = min(local.ticks_left / 3, CLOSING_TICKS)
        # After a restart, what is held is already the outcome of a search.
        ticks = 0 if local.held else min(COOLING_TICKS, local.ticks_left - closing)
        local.memory["cooling"] = Cooling(ticks, ticks, closing, local.choices_version)
        local.hold(_repicked(local, 0) if ticks else local.held)
        return
    cooling: Cooling = local.memory["cooling"]
    if local.is_echoed or cooling.ticks_left < cooling.ticks:  # It begins once all are heard.
        cooling.ticks_left -= 1
    cooling.ticks_left = min(cooling.ticks_left, local.ticks_left - cooling.closing_ticks)
    # An owner whose choices change, as a robot's do, cannot wait for a search.
    if cooling.ticks_left > 0 and local.choices_version == cooling.choices_version:
        alone = local.gains(without=local.partners).values()
        worth = math.fsum(map(abs, alone)) / max(len(alone), 1)
        noise = LAST_NOISE + (FIRST_NOISE - LAST_NOISE) * cooling.ticks_left / cooling.ticks
        local.hold(_repicked(local, noise * worth), tentative=True)
        return
    is_calm = local.is_echoed and not any(other.is_tentative for other in local.partners.values())
    if (is_calm or local.is_tentative or not local.held) and cooling.answered != local.situation:
        local.hold(_repicked(local, 0))
        cooling.answered = local.situation if local.is_echoed else None


def _repicked(local: agentd.Local, noise: float) -> list[str]:
    """Choose anew for each place in turn. With Gumbel noise, that is a draw from the softmax."""
    kept = list(local.held)
    for place in range(local.capacity):
        old = local.held[place] if place < len(local.held) else None
        kept = [choice for choice in kept if choice != old]
        gains = local.gains(beside=kept)
        scores = {choice: gain + noise * local.rng.gumbel() for choice, gain in gains.items()}
        if old in scores:
            scores[old] += LEAST_IMPROVEMENT * abs(scores[old])
        best = max(scores, key=lambda choice: (scores[choice], choice == old), default=None)
        if best is not None and gains[best] >= 0:
            kept.append(best)
        elif old is None:
            break
    return kept


def _follow(local: agentd.Local) -> None:
    """Answer gains that are noisy. After a restart, what is held stays until partners are heard."""
    answered, rest = local.memory.get("answered"), local.memory.get("rest", 0)
    local.memory["rest"] = max(rest - 1, 0)
    may_respond = not rest and (answered or local.is_echoed or not _has_chosen(local))
    if may_respond and answered != local.situation:
        local.memory["rest"] = _respond(local, 0, STREAM_BONUS) // GAINS_PER_TICK
        local.memory["answered"] = local.situation


def _steer(local: agentd.Local) -> None:
    """Choose a move on g, with ties in a new order at each step. Otherwise a crowd never parts."""
    gains = local.gains(spare=1)
    if local.memory.get("step") != (local.step, local.choices_version):
        local.memory["step"] = local.step, local.choices_version
        local.memory["order"] = local.rng.permutation(list(gains)).tolist()
    # A last move that gains nothing can only do harm, if it fails or a partner's does.
    order = ["stay"] if local.ticks_left < LAST_STEP_TICKS else []
    local.hold(local.best({move: round(gains[move], 9) for move in order + local.memory["order"]}))


def _respond(local: agentd.Local, spare: float, bonus: float) -> int:
    """Return how many files were weighed. A worthless one stays while there is room."""
    gains = local.gains(spare)
    kept = {choice: gains.pop(choice, 0) * bonus for choice in local.held}
    local.hold(local.best(kept | {choice: gain for choice, gain in gains.items() if gain > 0}))
    return len(kept) + len(gains)


def _has_chosen(local: agentd.Local) -> bool:
    return any(choice not in local.required for choice in local.held)


def _adjust_prices(local: agentd.Local, search: Search, heard: dict[int, Word]) -> dict[int, Picks]:
    demand = local.demand()
    if search.prices and demand is not search.prices.demand:
        # A partner has come back with other data, and the copies of the prices have parted.
        search.are_prices_void, local.ceilings = True, []
    if search.are_prices_void or not demand:
        return {}
    search.prices = search.prices or PriceRounds(local.me, local.capacity, demand)
    local.ceilings = search.prices.ceilings
    return search.prices.advance({owner: word.picks for owner, word in heard.items() if word.picks})


def _trade(
    local: agentd.Local,
    search: Search,
    heard: dict[int, Word],
    words: dict[int, Word],
    may_offer: bool,
) -> None:
    for partner, word in heard.items():
        if word.offer and local.is_echoed and (deal := _accept(local, partner, word.offer)):
            search.deals[partner] = deal
    if may_offer and local.is_echoed and words:
        partner = sorted(words)[int(local.rng.random() * len(words))]
        words[partner].offer = _offer(local, partner)


def _offer(local: agentd.Local, partner: int) -> Offer | None:
    mine, theirs = set(local.held), set(local.partners[partner].holding)
    if mine <= theirs or theirs <= mine:
        return None
    gains = _worths(local, partner)
    room = local.capacity - math.fsum(_size(local, file) for file in mine)
    worths = {file: gains.get(file, 0) for file in sorted(mine ^ theirs)}
    return Offer(local.partners[partner].version, worths, room)


def _accept(local: agentd.Local, partner: int, offer: Offer) -> Deal | None:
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
        if left >= 0 and local.allows(swapped := mine - {give} | {take}):
            mine, room = swapped, left
            swaps.append((take, give))
    local.hold(mine)
    return Deal(local.version, swaps) if swaps else None


def _honour(local: agentd.Local, deal: Deal) -> None:
    """Make the other half of each swap, where that is still possible."""
    for taken, given in deal.swaps:
        swapped = {*local.held, given} - {taken}
        if taken in local.held and given not in local.held and local.allows(swapped):
            local.hold(swapped)


def _worths(local: agentd.Local, partner: int) -> dict[str, float]:
    fixed = dict.fromkeys(local.required, PROHIBITIVE) | dict.fromkeys(local.excluded, -PROHIBITIVE)
    return local.gains(without=[partner]) | fixed


def _size(local: agentd.Local, file: str) -> float:
    return local.size(file) or math.inf
