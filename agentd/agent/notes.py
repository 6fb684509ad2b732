"""What the owners of a local protocol send each other."""

import zlib
from typing import Annotated, Any

from msgspec import Meta

from agentd.errors import PeerError
from agentd.mesh.codec import LARGEST_FRAME_BYTES, SHORT_PIECE_BYTES, Number, Record
from agentd.mesh.content import LARGEST_MESSAGE_BYTES, decode_content, encode_content

LONGEST_BYTES = LARGEST_FRAME_BYTES - 1024
_PLAIN, _DEFLATED = b"p", b"z"


class Note(Record):
    """From one owner to a partner, at every tick."""

    sender: Number
    receiver: Number
    version: Number
    echo: Number
    holding: list[str] | None
    """Left out once it has been echoed."""
    has_news: bool
    edition: Number
    """Of the receiver's news, as the sender has it."""
    brief: Any
    word: Any
    is_asking: bool
    """Whether the sender wants notes in return."""
    is_final: bool


class Notes(Record):
    """All those for one agent."""

    elapsed: Annotated[float, Meta(ge=-1e10, le=1e10)]
    notes: list[Note]


class News(Record):
    sender: Number
    receiver: Number
    edition: Number
    content: bytes


def packed(message: Notes | News) -> bytes:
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
