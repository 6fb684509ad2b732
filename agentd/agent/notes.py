"""What the owners of a local protocol send each other."""

import zlib
from typing import Annotated, Any

from msgspec import Meta

from agentd.errors import PeerError
from agentd.mesh.codec import SHORT_PIECE_BYTES, Number, Record
from agentd.mesh.content import LARGEST_MESSAGE_BYTES, decode_content, encode_content

_PLAIN, _DEFLATED = b"p", b"z"


class Note(Record):
    """An owner sends one to each partner at every tick."""

    sender: Number
    receiver: Number
    holding_version: Number
    echo: Number
    """This is the version of the receiver's holding that the sender has."""
    holding: list[str] | None
    """It is left out once it has been echoed."""
    has_data: bool
    data_echo: Number
    """This is the version of the receiver's data that the sender has."""
    status: Any
    word: Any
    wants_notes: bool
    is_final: bool


class Notes(Record):
    """All the notes for one agent travel together."""

    elapsed: Annotated[float, Meta(ge=-1e10, le=1e10)]
    notes: list[Note]


class OwnerData(Record):
    """What a partner needs of an owner's data."""

    sender: Number
    receiver: Number
    version: Number
    content: bytes


def packed(message: Notes | OwnerData) -> bytes:
    content = encode_content(message)
    is_short = len(content) < SHORT_PIECE_BYTES
    return _PLAIN + content if is_short else _DEFLATED + zlib.compress(content, 1)


def unpacked(content: bytes) -> Any:
    if content[:1] != _DEFLATED:
        return decode_content(content[1:])
    try:
        return decode_content(zlib.decompressobj().decompress(content[1:], LARGEST_MESSAGE_BYTES))
    except zlib.error:
        raise PeerError("it cannot be unpacked") from None
