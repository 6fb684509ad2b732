"""local: each cache or robot answers what its partners hold with its own best choice.

No ratio is proved, so with known demand the run proves a bound of its own, from prices. The closest
published method is that of Avrachenkov, Goseling and Serbetci (2017).

An owner knows the terms of f that its choices touch, and the latest word from its partners.
"""

from dataclasses import dataclass, field

from agentd.mesh.codec import Record
from agentd.mesh.content import checked
from agentd.protocols import trades
from agentd.protocols.base import LocalProtocol
from agentd.protocols.price_rounds import Picks, PriceRounds
from agentd.protocols.site import Local

# The search moves from g, which spreads the files, to f over so many ticks.
FADE_TICKS = 10
# A held file counts for so much more. Counts from a stream are noisy, and insertions cost.
KNOWN_BONUS, STREAM_BONUS = 1.01, 1.4


class Word(Record):
    offer: trades.Offer | None = None
    deal: trades.Deal | None = None
    picks: Picks | None = None


@dataclass
class Search:
    """What a cache with known demand remembers."""

    fade: int
    prices: PriceRounds | None = None
    answered: object = None
    """What the last best response was to."""
    deals: dict[int, trades.Deal] = field(default_factory=dict)
    """By partner: accepted here, and not yet echoed."""
    honoured: dict[int, int] = field(default_factory=dict)
    """By partner: the version of its last deal."""


class BestResponse(LocalProtocol, frozen=True):
    """Caches and robots answer their partners alone, at any scale."""

    name = "local"

    trades: bool = True
    bound: bool = True

    def on_tick(self, local: Local) -> None:
        match local.terms.kind:
            case "known":
                self._with_known_demand(local)
            case "stream":
                _with_stream(local)
            case "moves":
                _steer(local)

    def _with_known_demand(self, local: Local) -> None:
        # After a restart, what is held is already the outcome of a search.
        search = local.memory.setdefault("search", Search(0 if local.has_chosen else FADE_TICKS))
        heard = {n: checked(one.word or [], Word) for n, one in local.partners.items()}
        words, version = {partner: Word() for partner in heard}, local.version

        for partner, word in heard.items():
            if word.deal and word.deal.version != search.honoured.get(partner):
                search.honoured[partner] = word.deal.version
                trades.honour(local, word.deal)
        if local.is_echoed:
            search.deals.clear()
        if local.is_echoed or search.fade < FADE_TICKS:  # From when all the demand is known.
            search.fade = max(search.fade - 1, 0)
        may_respond = local.is_echoed or not local.has_chosen
        if may_respond and _is_new(local, search.answered, search.fade):
            _respond(local, search.fade / FADE_TICKS, KNOWN_BONUS)
            search.answered = _situation(local, search.fade)
        if self.trades and not search.fade:
            _trade(local, search, heard, words, may_offer=version == local.version)

        if self.bound:
            search.prices = search.prices or PriceRounds(local)
            picks = search.prices.tick({n: word.picks for n, word in heard.items() if word.picks})
            for partner in words.keys() & picks.keys():
                words[partner].picks = picks[partner]
        for partner, word in words.items():
            word.deal = search.deals.get(partner)
            local.tell(partner, word)


def _with_stream(local: Local) -> None:
    answered = local.memory.get("answered")
    # After a restart, what is held stays until the partners have been heard.
    if (answered or local.is_echoed or not local.has_chosen) and _is_new(local, answered):
        _respond(local, 0, STREAM_BONUS)
        local.memory["answered"] = _situation(local)


def _trade(
    local: Local, search: Search, heard: dict[int, Word], words: dict[int, Word], may_offer: bool
) -> None:
    for partner, word in heard.items():
        if word.offer and local.is_echoed and (deal := trades.accept(local, partner, word.offer)):
            search.deals[partner] = deal
    if may_offer and local.is_echoed and words:
        partner = sorted(words)[int(local.rng.random() * len(words))]
        words[partner].offer = trades.offer(local, partner)


def _respond(local: Local, spare: float, bonus: float) -> None:
    """A file that is worth nothing is kept while there is room, and never fetched."""
    gains = local.gains(spare)
    kept = {one: gains.pop(one, 0) * bonus for one in local.held}
    local.hold(local.best(kept | {one: gain for one, gain in gains.items() if gain > 0}))


def _steer(local: Local) -> None:
    """On g, and with ties in a new order at each step: otherwise a crowd never parts."""
    gains = local.gains(spare=1)
    if local.memory.get("step") != local.terms.revision:
        local.memory["step"] = local.terms.revision
        local.memory["order"] = local.rng.permutation(list(gains)).tolist()
    local.hold(local.best({move: round(gains[move], 9) for move in local.memory["order"]}))


def _situation(local: Local, *more: object) -> object:
    versions = [(number, one.version) for number, one in local.partners.items()]
    return local.version, local.terms.revision, versions, more


def _is_new(local: Local, answered: object, *more: object) -> bool:
    return _situation(local, *more) != answered
