"""What owners under a local protocol send each other."""

import zlib
from collections.abc import Iterable
from typing import Annotated, Any

from msgspec import Meta
from msgspec.structs import replace

from agentd.errors import PeerError
from agentd.mesh.codec import SHORT_PIECE_BYTES, Number, Record
from agentd.mesh.content import LARGEST_MESSAGE_BYTES, decode_content, encode_content

# A holding of a million long names has fewer parts.
MOST_PARTS = 4096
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


class HoldingPart(Record):
    """A holding that is too long for a note goes in these parts, and so do long differences."""

    sender: Number
    receiver: Number
    version: Number
    since: Number | None
    part: Number
    parts: Annotated[int, Meta(ge=1, le=MOST_PARTS)]
    taken: list[str]
    dropped: list[str]


def packed(message: Notes | Unchanged | OwnerData | HoldingPart) -> bytes:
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
