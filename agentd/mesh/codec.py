"""The wire format: frames between neighbours, and the messages that their streams carry.

A frame is one version byte and then a msgpack array. Whatever arrives is checked against the
types below, and anything else is a `PeerError`. What protocols send within them is `content`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Annotated, Any, final

import msgspec
from msgspec import Meta

from agentd.errors import PeerError
from agentd.mesh.content import DECODING_ERRORS, Bytes, encode_content, malformed, unpack

VERSION = 3

LARGEST_DATAGRAM_BYTES = 1186
"""With its seal and headers, such a frame fits 1,280 bytes, the least that IPv6 carries."""
SHORT_PIECE_BYTES = 944
"""Such a piece leaves room in a datagram for a receipt and a route."""
LARGEST_PIECE_BYTES = 128 * 1024
LARGEST_FRAME_BYTES = 1024 * 1024
MOST_RANGES = 8
MOST_HOPS = 32

# The ways that a frame can take to a neighbour.
TCP, DATAGRAM, DETOUR = range(3)
# A receipt's flags: send yours at once; a frame was lost lately; nothing comes directly.
URGENT, ROUGH, DEAF = 1, 2, 4
# Above those, the flags have the level of loss, in this unit.
LOSS_LEVEL, MOST_LEVEL = 8, 15
AGE_SECONDS = 1e-5

Number = Annotated[int, Meta(ge=0, le=2**62)]
Level = Annotated[int, Meta(ge=0, le=MOST_LEVEL)]
Amount = Annotated[float, Meta(ge=0, le=1e15)]
Wave = tuple[Number, Number]
"""A wave has a view's number, and the lot that its root drew."""
Piece = tuple[Number, bool, Annotated[memoryview, Meta(max_length=LARGEST_PIECE_BYTES)]]
"""A piece has its offset in the stream, whether it ends a message, and its content."""
PartCount = Annotated[int, Meta(ge=1, le=LARGEST_FRAME_BYTES // SHORT_PIECE_BYTES + 1)]


class Channel(IntEnum):
    """The conversations that go on side by side in a view."""

    PROTOCOL, HOUSEKEEPING, LEASE, BOARD, ROUTED, KEEP, WORKLOAD, RETURNS, BREAKS = range(9)


class Record(msgspec.Struct, array_like=True, gc=False):
    """It travels as an array: its tag if it has one, then its fields in order."""


@final
class Hello(Record, tag=0):
    token: Number
    your_token: Number
    clock: Number
    fingerprint: str
    settings: dict[str, str]
    """These are the settings behind the fingerprint, unless they are left out."""


class Receipt(Record):
    """What has arrived from the other end."""

    echoes: tuple[Number, Number, Number]
    """Each way has the highest number of a frame that came by it."""
    echo_age: Number
    """The echo for this receipt's own way is so old, in `AGE_SECONDS`."""
    expected: Number
    """The byte at this offset is the first that has not arrived."""
    early: Annotated[list[tuple[Number, Number]], Meta(max_length=MOST_RANGES)]
    """These later stretches have arrived, each from its start to its end."""
    flags: Number


@final
class Data(Record, tag=1):
    """A heartbeat, with a piece of the stream, a receipt, or both."""

    token: Number
    your_token: Number
    clock: Number
    way: Annotated[int, Meta(ge=TCP, le=DETOUR)]
    number: Number
    """It counts the frames that go this way, resends included, so that a gap shows a loss."""
    piece: Piece | None
    receipt: Receipt | None = None


@final
class Blocked(Record, tag=7):
    """A relay cannot reach this neighbour of its own."""

    neighbour: Number


@final
class Posted(Record, tag=9):
    """A message that needs no session, or a part of one."""

    token: Number
    topic: Number
    number: Number
    content: bytes
    part: Number
    parts: PartCount


@final
class Routed(Record, tag=8):
    """The first agent of the route sends this to the last."""

    clock: Number
    route: Annotated[list[Number], Meta(min_length=2, max_length=MOST_HOPS + 1)]
    content: Data | Blocked | Posted
    levels: Annotated[list[Level], Meta(max_length=MOST_HOPS)] = []
    """Each agent on the way adds the level of loss on its next link."""


@final
class Hop(Record, tag=10):
    """The best-effort layer wraps all that it sends over a link in this."""

    clock: Number
    fingerprint: Number
    """These are the first 32 bits of the settings' fingerprint."""
    hears: bool
    wait: Number
    """Frames the other way have lately queued for so many milliseconds."""
    trickle: tuple[Number, bool]
    """The frame has a number, and says whether its sender has lately missed any."""
    content: Posted | Routed | None


class AirShare(Record):
    """These are the bytes a second that the sender would like, and that it grants the receiver."""

    wish: Amount
    grant: Amount


@final
class Aired(Record, tag=11):
    """The `range` and `airtime` faults send this, since only both ends together can apply them."""

    position: tuple[float, float, float] | None
    reach: float
    """It is lost if the receiver is further than this from the sender's position."""
    content: bytes | AirShare


class Explore(Record, tag=2):
    wave: Wave
    started: bool


class Echo(Record, tag=3):
    wave: Wave
    started: bool
    members: list[Number]
    cut: list[tuple[Number, Number]]
    unable: list[Number] = []
    """These members cannot take a slot."""


class Install(Echo, tag=4):
    pass


class ViewMessage(Record, tag=5):
    """A coroutine sends this to its counterpart in a neighbour, in one view."""

    wave: Wave
    channel: Annotated[int, Meta(ge=0, le=15)]
    content: Any
    is_result: bool = False
    """The content is a finished sum, and not a part of one."""


PARTIAL_FRAME = bytes([VERSION])
"""It stands for the first bytes of a long frame, where whole ones imitate a slow link."""

Frame = Hello | Data | Routed | Hop
Message = Explore | Echo | Install | ViewMessage


class _Packed(ViewMessage, tag=5):
    content: msgspec.Raw


_VERSION_BYTE = bytes([VERSION])
_encode_into = msgspec.msgpack.Encoder().encode_into
_decode_frame: Callable[[Bytes], Frame | Aired] = msgspec.msgpack.Decoder(Frame | Aired).decode
_decode_message: Callable[[Bytes], Message] = msgspec.msgpack.Decoder(
    Explore | Echo | Install | _Packed
).decode


def encode_frame(frame: Frame | Aired) -> bytearray:
    content = bytearray(_VERSION_BYTE)
    _encode_into(frame, content, 1)
    return content


def wrapping_bytes(wave: Wave) -> int:
    """Return what a `ViewMessage` adds to the size of its content."""
    return len(encode_content(ViewMessage(wave, 0, None))) - len(encode_content(None))


def decode_frame(content: Bytes) -> Frame | Aired:
    if len(content) > LARGEST_FRAME_BYTES:
        raise PeerError(f"it has {len(content):,} bytes, and the limit is {LARGEST_FRAME_BYTES:,}")
    if not content or content[0] != VERSION:
        version = content[0] if content else "none"
        problem = f"its wire version is {version}, and this agent speaks {VERSION}"
        raise PeerError(f"{problem}. Run one release of agentd on both")
    try:
        return _decode_frame(content[1:])
    except DECODING_ERRORS as error:
        raise malformed(error) from None


def decode_message(content: Bytes) -> Message:
    try:
        if type(message := _decode_message(content)) is _Packed:
            return ViewMessage(
                message.wave, message.channel, unpack(message.content), message.is_result
            )
    except DECODING_ERRORS as error:
        raise malformed(error) from None
    return message
