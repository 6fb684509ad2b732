"""One owner's dealings with its partners.

Rules:

1. A note goes to each partner at every tick, and to whoever has asked for one lately.
2. A holding is repeated until its version is echoed, and news until its edition is.
3. A partner that is silent for too long counts as holding nothing.
4. Nothing waits for an echo for longer than that.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from agentd.agent.notes import News, Note, packed
from agentd.protocols.site import Local, Partner

# News that has not arrived is sent again a tick later each time, up to so many.
LEAST_RESEND_TICKS, MOST_RESEND_TICKS = 3, 10


@dataclass
class _Contact:
    partner: Partner = field(default_factory=Partner)
    heard_at: float = -math.inf
    is_asking: bool = False
    is_final: bool = False
    has_news: bool = False
    edition: int = 0
    """Of its news, as we have it."""
    echoed_edition: int = 0
    sending: tuple[int, bytes] | None = None
    """An edition of ours, which stays the same until it has arrived."""
    attempts: int = 0
    wait: int = 0


class Partners:
    def __init__(self, local: Local, patience: float) -> None:
        self.local = local
        self._patience = patience
        self._first_edition = local.version
        self._contacts: defaultdict[int, _Contact] = defaultdict(_Contact)
        self._heard: dict[int, _Contact] = {}
        self._version = 0
        self._begun_at = self._changed_at = self._ticked_at = math.inf

    def refresh(self, now: float) -> None:
        """Before a tick."""
        local, since = self.local, now - self._patience
        self._begun_at = min(self._begun_at, now)
        # After a stall, what the partners have said is still waiting to be read.
        was_stalled, self._ticked_at = now - self._ticked_at > self._patience / 2, now
        for number, contact in list(self._heard.items()):
            if was_stalled:
                contact.heard_at = max(contact.heard_at, now - self._patience / 2)
            elif contact.heard_at < since:
                del self._heard[number]
                local.partners.pop(number, None)
        if local.version != self._version:
            self._version, self._changed_at = local.version, now
        is_awaiting = self._begun_at > since and self.unheard()
        local.is_echoed = self._changed_at < since or (
            not is_awaiting and all(map(self._is_up_to_date, self._heard.values()))
        )

    def unheard(self) -> list[int]:
        return [one for one in self.local.terms.partners() if one not in self.local.partners]

    def are_final(self) -> bool:
        return not self.unheard() and all(one.is_final for one in self._heard.values())

    def notes(self, can_reach: Callable[[int], bool], is_final: bool) -> Iterator[Note]:
        local, terms = self.local, self.local.terms
        wanted, brief = terms.partners(), terms.brief()
        words, local.words = local.words, {}
        askers = [n for n, one in self._heard.items() if one.is_asking and n not in wanted]
        for number in filter(can_reach, [*wanted, *askers]):
            contact = self._contacts[number]
            yield Note(
                sender=local.me,
                receiver=number,
                version=local.version,
                echo=contact.partner.version,
                holding=None if contact.partner.echo == local.version else list(local.held),
                has_news=bool(terms.edition),
                edition=contact.edition,
                brief=brief,
                word=words.get(number),
                is_asking=number in wanted,
                is_final=is_final,
            )

    def news(self) -> Iterator[tuple[int, int, bytes, int]]:
        """What is due at this tick: for whom, its edition, its content and the attempt."""
        terms = self.local.terms
        latest = self._first_edition + terms.edition
        for number, contact in self._heard.items() if terms.edition else ():
            if contact.sending and contact.sending[0] == contact.echoed_edition:
                contact.sending = None
            if not contact.sending and contact.echoed_edition != latest:
                content = packed(News(terms.owner, number, latest, terms.news(number)))
                contact.sending, contact.attempts, contact.wait = (latest, content), 0, 0
            contact.wait -= 1
            if contact.sending and contact.wait < 0:
                yield number, *contact.sending, contact.attempts
                contact.wait = min(LEAST_RESEND_TICKS + contact.attempts, MOST_RESEND_TICKS)
                contact.attempts += 1

    def on_note(self, note: Note, now: float) -> None:
        self.local.terms.on_brief(note.sender, note.brief)
        contact = self._heard[note.sender] = self._contacts[note.sender]
        contact.heard_at, contact.is_asking, contact.is_final = now, note.is_asking, note.is_final
        contact.has_news, contact.echoed_edition = note.has_news, note.edition
        partner = contact.partner
        partner.echo, partner.word = note.echo, note.word
        if note.holding is not None:
            partner.holding, partner.version = tuple(note.holding), note.version
        if partner.version == note.version:
            self.local.partners[note.sender] = partner

    def on_news(self, news: News) -> None:
        if news.edition != (contact := self._contacts[news.sender]).edition:
            self.local.terms.on_news(news.sender, news.content)
            contact.edition = news.edition

    def _is_up_to_date(self, contact: _Contact) -> bool:
        is_echoed = contact.partner.echo == self.local.version
        return is_echoed and bool(contact.edition or not contact.has_news)
