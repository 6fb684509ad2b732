"""One owner's dealings with its partners.

Rules:

1. At every tick there is a note for each partner, and for whoever has asked for one lately. It is
   *news* if it differs from the last, has a word or a holding, or answers a repeat.
2. A holding is repeated until its version is echoed, and so is an owner's data. A partner that has
   an earlier version gets just the differences. Long ones are repeated only after a few ticks.
3. A partner that is silent for too long counts as holding nothing.
4. Nothing waits for an echo for longer than that.
5. A word stands until the next. Each is shown for a tick, unless the next tick's replaces it.
"""

import math
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta
from msgspec.structs import replace

from agentd.agent.holding_history import HoldingHistory
from agentd.errors import PeerError
from agentd.mesh.codec import SHORT_PIECE_BYTES, Number, Record
from agentd.mesh.content import LARGEST_MESSAGE_BYTES, decode_content, encode_content
from agentd.protocols.owner import Local, Partner

_PLAIN, _DEFLATED, UNCHANGED = b"p", b"z", b"u"


class Note(Record):
    """What an owner tells one partner."""

    sender: Number
    receiver: Number
    holding_version: Number
    echo: Number
    """This is the version of the receiver's holding that the sender has."""
    holding: list[str] | None
    picks: bytes | None
    since: tuple[Number, list[str]] | None
    """If this is set, `holding` has only what was taken since that version, and this the rest.

    All three are left out once the holding has been echoed.
    """
    is_tentative: bool
    has_data: bool
    data_echo: Number
    """This is the version of the receiver's data that the sender has."""
    status: Any
    word: tuple[Any, bool] | None
    """A word comes with whether it replaces one of the tick before."""
    wants_notes: bool
    is_final: bool


def lasting(notes: Iterable[Note]) -> list[Note]:
    """Return the notes as they would be a tick later, if nothing changed and all was echoed."""
    return [replace(note, holding=None, picks=None, since=None, word=None) for note in notes]


class Notes(Record):
    """All the notes for one agent travel together."""

    elapsed: Annotated[float, Meta(ge=-1e10, le=1e10)]
    trickle: tuple[Number, bool]
    notes: list[Note]


class Unchanged(Record):
    """This stands for the notes with that number, without what goes only once."""

    number: Number
    trickle: tuple[Number, bool]


class OwnerData(Record):
    """What a partner needs of an owner's data."""

    sender: Number
    receiver: Number
    version: Number
    content: bytes


def packed(message: Notes | Unchanged | OwnerData) -> bytes:
    content = encode_content(message)
    if isinstance(message, Unchanged):
        return UNCHANGED + content
    is_short = len(content) < SHORT_PIECE_BYTES
    return _PLAIN + content if is_short else _DEFLATED + zlib.compress(content, 1)


def unpacked(content: bytes) -> Any:
    if content[:1] != _DEFLATED:
        return decode_content(content[1:])
    try:
        return decode_content(zlib.decompressobj().decompress(content[1:], LARGEST_MESSAGE_BYTES))
    except zlib.error:
        raise PeerError("it cannot be unpacked") from None


# Data that has not arrived is sent again a tick later each time, up to so many.
LEAST_RESEND_TICKS, MOST_RESEND_TICKS = 3, 10
MOST_UNSHOWN_WORDS = 64
# Naming so few choices costs about as much as a note does anyway.
FEW_CHOICES = 8
# Each process has so many versions, above those that its incarnation skips.
VERSIONS = 2**32
# Where air is scarce, a partner may be silent for so many times as long, unless it moves.
SCARCE_PATIENCE = 4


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
    sending: tuple[int, bytes] | None = None
    """A version of this owner's data stays the same until it has arrived."""
    attempts: int = 0
    wait: float = 0
    told: Note | None = None
    """This is the last note that was sent, without what goes only once or until it is echoed."""
    told_version: int = 0
    last_echo: int = 0
    unanswered: int = 0
    """So many notes have gone since the echo last moved, or since all that it lacks was sent."""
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
        self._history.follow(local.version, local.held)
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
                self._add_holding(note, contact)
                if local.version not in (contact.told_version, self._first_version):
                    extra = note.picks or (note.since and note.since[1])
                    said.append([note.holding, extra] if extra else note.holding)
            is_news = contact.is_owed or note != plain or plain != contact.told
            contact.told, contact.told_version, contact.is_owed = plain, local.version, False
            yield note, is_news, said

    def _add_holding(self, note: Note, contact: _Contact) -> None:
        local, echo = self.local, contact.partner.echo
        taken, dropped = self._history.since(echo) or (list(local.held), None)
        is_long = len(taken) + len(dropped or ()) > FEW_CHOICES
        # While echoes keep coming, what was sent last has most likely arrived too.
        contact.unanswered = contact.unanswered + 1 if echo == contact.last_echo else 0
        contact.last_echo = echo
        if is_long and contact.unanswered < LEAST_RESEND_TICKS and contact.told_version > echo:
            if contact.told_version == local.version:
                return
            if news := self._history.since(contact.told_version):
                (taken, dropped), echo = news, contact.told_version
        elif is_long:
            contact.unanswered = 0
        note.holding, note.picks = taken, local.terms.picks(local.held)
        note.since = None if dropped is None else (echo, dropped)

    def data_due(self, has_room: bool) -> Iterator[tuple[int, int, bytes, int]]:
        """Yield the receiver, the version, the content and the attempt of all that is due now.

        With no room on the air, only a partner that has no data at all gets a new version.
        """
        terms = self.local.terms
        latest = self._first_version + terms.data_version
        for number, contact in self._heard.items() if terms.data_version else ():
            if contact.sending and contact.sending[0] == contact.data_echo:
                contact.sending = None
            is_first = not self._first_version < contact.data_echo <= latest
            if not contact.sending and contact.data_echo != latest and (has_room or is_first):
                content = packed(OwnerData(terms.owner, number, latest, terms.data(number)))
                contact.sending, contact.attempts, contact.wait = (latest, content), 0, 0
            contact.wait -= 1 if has_room else 1 / SCARCE_PATIENCE
            if contact.sending and contact.wait < 0:
                yield number, *contact.sending, contact.attempts
                contact.wait = min(LEAST_RESEND_TICKS + contact.attempts, MOST_RESEND_TICKS)
                contact.attempts += 1

    def on_note(self, note: Note, now: float) -> None:
        self.local.terms.on_status(note.sender, note.status)
        contact = self._heard[note.sender] = self._contacts[note.sender]
        contact.heard_at, contact.wants_notes, contact.is_final = (
            now,
            note.wants_notes,
            note.is_final,
        )
        if contact.incarnation not in (0, note.holding_version // VERSIONS):
            contact.sending = None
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
        contact.is_owed |= note.holding is not None
        is_in_step = not note.since or note.since[0] <= partner.version <= note.holding_version
        if note.holding is not None and is_in_step:
            self.local.terms.on_picks(note.sender, note.picks)
            if partner.version != note.holding_version:
                kept = set(partner.holding).difference(note.since[1]) if note.since else ()
                holding = sorted({*kept, *note.holding}) if note.since else note.holding
                partner.holding, partner.version = tuple(holding), note.holding_version
        if partner.version == note.holding_version:
            self.local.partners[note.sender] = partner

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
