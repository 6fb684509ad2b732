"""One owner's dealings with its partners.

Rules:

1. At every tick there is a note for each partner, and for whoever has asked for one lately. It is
   *news* if it differs from the last, has a word or a holding, or answers a repeat.
2. A holding is repeated until its version is echoed, and so is an owner's data. A partner that has
   an earlier version gets just the differences. Long ones go beside the notes, as data does.
3. A partner that is silent for too long counts as holding nothing.
4. Nothing waits for an echo for longer than that.
5. A word stands until the next. Each is shown for a tick, unless the next tick's replaces it.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, groupby, zip_longest
from operator import itemgetter
from typing import Any

from msgspec.structs import replace

from agentd.agent.holding_history import HoldingHistory
from agentd.agent.notes import HoldingPart, Note, OwnerData, packed
from agentd.protocols.owner import Local, Partner

# Data that has not arrived is sent again a tick later each time, up to so many.
LEAST_RESEND_TICKS, MOST_RESEND_TICKS = 3, 10
MOST_UNSHOWN_WORDS = 64
# A note names choices of so many characters in all, and a part of a longer holding so many.
NOTE_CHARACTERS, PART_CHARACTERS = 300, 200_000
# Each process has so many versions, above those that its incarnation skips.
VERSIONS = 2**32
# Where air is scarce, a partner may be silent for so many times as long, unless it moves.
SCARCE_PATIENCE = 4


@dataclass
class _Sending:
    """This version of an owner's data or holding is repeated unchanged until it has arrived."""

    version: int
    contents: list[bytes]
    attempts: int = 0
    wait: float = 0

    def due(self, has_room: bool) -> list[tuple[int, bytes, int]]:
        """Return the version, the content and the attempt of all that is to go at this tick."""
        self.wait -= 1 if has_room else 1 / SCARCE_PATIENCE
        if self.wait >= 0:
            return []
        self.wait = min(LEAST_RESEND_TICKS + self.attempts, MOST_RESEND_TICKS) * len(self.contents)
        self.attempts += 1
        return [(self.version, content, self.attempts - 1) for content in self.contents]


@dataclass
class _Contact:
    partner: Partner = field(default_factory=Partner)
    heard_at: float = -math.inf
    wants_notes: bool = False
    is_final: bool = False
    has_data: bool = False
    data_version: int = 0
    """This is the version of the partner's data that has arrived."""
    data_echo: int = 0
    data: _Sending | None = None
    holding: _Sending | None = None
    parts: dict[int, HoldingPart] = field(default_factory=dict)
    """These have come of the partner's long holding."""
    told: Note | None = None
    """This is the last note that was sent, without what goes only once or until it is echoed."""
    told_version: int = 0
    incarnation: int = 0
    is_owed: bool = False
    """The partner has repeated something, so it lacks the echo."""
    words: deque[Any] = field(default_factory=lambda: deque(maxlen=MOST_UNSHOWN_WORDS))


class Contacts:
    def __init__(self, local: Local, patience: float) -> None:
        self.local = local
        self._patience = patience
        self._first_version = local.version
        self._contacts: defaultdict[int, _Contact] = defaultdict(_Contact)
        self._heard: dict[int, _Contact] = {}
        self._history = HoldingHistory(local.version)
        self._version = 0
        self._told_words: Collection[int] = ()
        """These partners were told a word at the last tick."""
        self._begun_at = self._changed_at = self._ticked_at = math.inf

    def refresh(self, now: float) -> None:
        """Before a tick, forget the partners that are silent, and see who has echoed."""
        local, is_slowed = self.local, self.local.terms.is_scarce and self.local.step is None
        since = now - self._patience * (SCARCE_PATIENCE if is_slowed else 1)
        self._begun_at = min(self._begun_at, now)
        # After a stall, what the partners have said is still waiting to be read.
        was_stalled, self._ticked_at = now - self._ticked_at > self._patience / 2, now
        for number, contact in list(self._heard.items()):
            if was_stalled:
                contact.heard_at = max(contact.heard_at, now - self._patience / 2)
            elif contact.heard_at < since:
                del self._heard[number]
                local.partners.pop(number, None)
                contact.partner.word = None
                local.terms.on_silence(number)
            if contact.words:
                contact.partner.word = contact.words.popleft()
        if local.chosen_version != self._version:
            self._version, self._changed_at = local.chosen_version, now
        is_awaiting = self._begun_at > since and self.unheard()
        local.is_echoed = self._changed_at < since or (
            not is_awaiting and all(map(self._is_up_to_date, self._heard.values()))
        )

    def unheard(self) -> list[int]:
        return [owner for owner in self.local.terms.partners() if owner not in self.local.partners]

    def are_final(self) -> bool:
        return not self.unheard() and all(contact.is_final for contact in self._heard.values())

    def take_words(self, must_wait: Callable[[int], bool]) -> dict[int, tuple[Any, bool]]:
        """Return the words of the tick that has ended, but for those that wait for a later one."""
        words = self.local.words
        self.local.words = {partner: words.pop(partner) for partner in [*filter(must_wait, words)]}
        before, self._told_words = self._told_words, words.keys()
        return {partner: (word, partner in before) for partner, word in words.items()}

    def receivers(self) -> list[int]:
        """List the partners, and the other owners that have asked for notes."""
        wanted = self.local.terms.partners()
        askers = (owner for owner, contact in self._heard.items() if contact.wants_notes)
        return [*wanted, *(owner for owner in askers if owner not in wanted)]

    def notes(
        self, can_reach: Callable[[int], bool], is_final: bool, words: Mapping[int, Any]
    ) -> Iterator[tuple[Note, bool, list[Any]]]:
        """Yield each note, whether it is news, and what the protocol says in it for the first time.

        The caller must send those that are news or say something.
        """
        local, terms = self.local, self.local.terms
        wanted, status = terms.partners(), terms.status()
        for number in filter(can_reach, self.receivers()):
            contact = self._contacts[number]
            plain = Note(
                sender=local.me,
                receiver=number,
                holding_version=local.version,
                echo=contact.partner.version,
                holding=None,
                picks=None,
                since=None,
                is_tentative=local.is_tentative,
                has_data=bool(terms.data_version),
                data_echo=contact.data_version,
                status=status,
                word=None,
                wants_notes=number in wanted,
                is_final=is_final,
            )
            note = replace(plain, word=words.get(number))
            said = [note.word[0]] if note.word else []
            if contact.partner.echo != local.version:
                (since, taken, dropped), picks = self._lacked_by(contact), terms.picks(local.held)
                if picks or _is_short(taken, dropped):
                    note.holding, note.picks = taken, picks
                    note.since = None if since is None else (since, dropped)
                if local.version not in (contact.told_version, self._first_version):
                    said.append([taken, picks or dropped] if picks or dropped else taken)
            is_news = contact.is_owed or note != plain or plain != contact.told
            contact.told, contact.told_version, contact.is_owed = plain, local.version, False
            yield note, is_news, said

    def _lacked_by(self, contact: _Contact) -> tuple[int | None, list[str], list[str]]:
        """Return the version that the partner can build on, and what was taken and dropped."""
        self._history.follow(self.local.version, self.local.held)
        changes = self._history.since(echo := contact.partner.echo)
        return (echo, *changes) if changes else (None, list(self.local.held), [])

    def holdings_due(self, has_room: bool) -> Iterator[tuple[int, int, bytes, int]]:
        """Yield the parts of long holdings that are due now, as `data_due` does."""
        local = self.local
        for number, contact in self._heard.items():
            echo = contact.partner.echo
            if contact.holding and contact.holding.version <= echo <= local.version:
                contact.holding = None
            if not contact.holding and echo != local.version and not local.terms.picks(local.held):
                since, taken, dropped = self._lacked_by(contact)
                if not _is_short(taken, dropped):
                    parts = _in_parts((local.me, number, local.version, since), taken, dropped)
                    contact.holding = _Sending(local.version, list(map(packed, parts)))
            for due in contact.holding.due(has_room) if contact.holding else ():
                yield number, *due

    def data_due(self, has_room: bool) -> Iterator[tuple[int, int, bytes, int]]:
        """Yield the receiver, the version, the content and the attempt of all that is due now.

        With no room on the air, only a partner that has no data at all gets a new version.
        """
        terms = self.local.terms
        latest = self._first_version + terms.data_version
        for number, contact in self._heard.items() if terms.data_version else ():
            if contact.data and contact.data.version == contact.data_echo:
                contact.data = None
            is_first = not self._first_version < contact.data_echo <= latest
            # A cache that heard of demand before a long holding would fetch those files too.
            is_held_up = contact.holding and len(contact.holding.contents) > 1
            may_go = (has_room or is_first) and not is_held_up
            if not contact.data and contact.data_echo != latest and may_go:
                content = packed(OwnerData(terms.owner, number, latest, terms.data(number)))
                contact.data = _Sending(latest, [content])
            for due in contact.data.due(has_room) if contact.data else ():
                yield number, *due

    def on_note(self, note: Note, now: float) -> None:
        self.local.terms.on_status(note.sender, note.status)
        contact = self._heard[note.sender] = self._contacts[note.sender]
        contact.heard_at, contact.wants_notes, contact.is_final = (
            now,
            note.wants_notes,
            note.is_final,
        )
        if contact.incarnation not in (0, note.holding_version // VERSIONS):
            contact.data = contact.holding = None
            self.local.terms.on_restart(note.sender)
        contact.incarnation = note.holding_version // VERSIONS
        contact.has_data, contact.data_echo = note.has_data, note.data_echo
        partner = contact.partner
        partner.echo, partner.is_tentative = note.echo, note.is_tentative
        if note.word:
            word, replaces = note.word
            if replaces and contact.words:
                contact.words.pop()
            contact.words.append(word)
        if note.holding is not None:
            since, dropped = note.since or (None, [])
            if _take(contact, note.holding_version, since, note.holding, dropped):
                self.local.terms.on_picks(note.sender, note.picks)
        if partner.version == note.holding_version:
            self.local.partners[note.sender] = partner

    def on_part(self, part: HoldingPart) -> None:
        contact = self._contacts[part.sender]
        if part.version // VERSIONS != contact.incarnation or part.part >= part.parts:
            return
        contact.parts = {
            n: other
            for n, other in (contact.parts | {part.part: part}).items()
            if (other.version, other.since, other.parts) == (part.version, part.since, part.parts)
        }
        if len(contact.parts) == part.parts:
            parts, contact.parts = [contact.parts[n] for n in range(part.parts)], {}
            taken = [choice for other in parts for choice in other.taken]
            dropped = [choice for other in parts for choice in other.dropped]
            is_taken = _take(contact, part.version, part.since, taken, dropped)
            if is_taken and part.sender in self._heard:
                self.local.partners[part.sender] = contact.partner

    def on_data(self, data: OwnerData) -> None:
        contact = self._contacts[data.sender]
        is_same_process = data.version // VERSIONS == contact.data_version // VERSIONS
        if not (is_same_process and data.version <= contact.data_version):
            self.local.terms.on_data(data.sender, data.content)
            contact.data_version = data.version
        contact.is_owed = True

    def _is_up_to_date(self, contact: _Contact) -> bool:
        is_echoed = self.local.chosen_version <= contact.partner.echo <= self.local.version
        return is_echoed and bool(contact.data_version or not contact.has_data)


def _take(
    contact: _Contact, version: int, since: int | None, taken: list[str], dropped: list[str]
) -> bool:
    """Bring a partner's holding to this version, and say whether it now has that."""
    partner, contact.is_owed = contact.partner, True
    is_later = version > partner.version or version // VERSIONS != partner.version // VERSIONS
    if is_later and since is None:
        partner.holding, partner.version = tuple(taken), version
    elif since is not None and since <= partner.version < version:
        kept = set(partner.holding).difference(dropped)
        partner.holding, partner.version = tuple(sorted(kept.union(taken))), version
    return partner.version == version


def _is_short(taken: Sequence[str], dropped: Sequence[str]) -> bool:
    is_few = len(taken) + len(dropped) <= NOTE_CHARACTERS
    return is_few and sum(map(len, [*taken, *dropped])) <= NOTE_CHARACTERS


def _in_parts(
    head: tuple[int, int, int, int | None], taken: Sequence[str], dropped: Sequence[str]
) -> list[HoldingPart]:
    """`head` has the fields that all the parts share."""
    pieces = list(zip_longest(_in_pieces(taken), _in_pieces(dropped), fillvalue=list[str]()))
    return [HoldingPart(*head, n, len(pieces), *piece) for n, piece in enumerate(pieces)]


def _in_pieces(choices: Sequence[str]) -> Iterator[list[str]]:
    ends = accumulate(len(choice) + 1 for choice in choices)
    numbered = zip((end // PART_CHARACTERS for end in ends), choices, strict=True)
    return ([choice for _, choice in piece] for _, piece in groupby(numbered, itemgetter(0)))
