"""The wire format: frames between neighbours, and the messages that their streams carry.

A frame is one version byte and then a msgpack array. Whatever arrives is checked against the
types below, and anything else is a `PeerError`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Annotated, Any, TypeVar, final

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.msgpack import Ext

from agentd.errors import PeerError

VERSION = 2

LARGEST_DATAGRAM_BYTES = 1200
"""Of a frame. With its seal and headers, it still fits the packets of a tunnel or of Wi-Fi."""
SHORT_PIECE_BYTES = 960
"""A piece that leaves room in a datagram for a receipt and a route."""
LARGEST_PIECE_BYTES = 128 * 1024
LARGEST_FRAME_BYTES = 1024 * 1024
LARGEST_MESSAGE_BYTES = 16 * 1024 * 1024
DEEPEST_NESTING = 128
MOST_RANGES = 8
MOST_HOPS = 32

# The ways that a frame can take to a neighbour.
TCP, DATAGRAM, DETOUR = range(3)
# A receipt's flags: send yours at once; a frame was lost lately; nothing comes directly.
URGENT, ROUGH, DEAF = 1, 2, 4
AGE_SECONDS = 1e-5

Number = Annotated[int, Meta(ge=0, le=2**62)]
T = TypeVar("T")
Bytes = bytes | bytearray | memoryview
Wave = tuple[Number, Number]
"""A view's number, and the lot that its root drew."""
Piece = tuple[Number, bool, Annotated[memoryview, Meta(max_length=LARGEST_PIECE_BYTES)]]
"""Its offset in the stream, whether it ends a message, and its content."""


class Channel(IntEnum):
    """The conversations that go on side by side in a view."""

    PROTOCOL, HOUSEKEEPING, LEASE, BOARD, POST, KEEP = range(6)


class Record(msgspec.Struct, array_like=True, gc=False):
    """Travels as an array: its tag if it has one, then its fields in order."""


@final
class Hello(Record, tag=0):
    token: Number
    your_token: Number
    clock: Number
    fingerprint: str
    settings: dict[str, str]
    """What the fingerprint is of, or nothing."""


class Receipt(Record):
    """What has arrived from the other end."""

    echoes: tuple[Number, Number, Number]
    """The highest number of a frame, for each way."""
    echo_age: Number
    """In `AGE_SECONDS`, of the one for the way that this receipt takes."""
    expected: Number
    """The offset of the first byte that has not arrived."""
    early: Annotated[list[tuple[Number, Number]], Meta(max_length=MOST_RANGES)]
    """The start and end of later stretches that have arrived."""
    flags: Number


@final
class Data(Record, tag=1):
    """A heartbeat, with a piece of the stream, a receipt, or both."""

    token: Number
    your_token: Number
    clock: Number
    way: Annotated[int, Meta(ge=TCP, le=DETOUR)]
    number: Number
    """Counts the frames that go this way, resends included, so that a gap shows a loss."""
    piece: Piece | None
    receipt: Receipt | None = None


@final
class Blocked(Record, tag=7):
    """A relay cannot reach this neighbour of its own."""

    neighbour: Number


@final
class Routed(Record, tag=8):
    """For the last agent of the route, from the first."""

    clock: Number
    route: Annotated[list[Number], Meta(min_length=2, max_length=MOST_HOPS + 1)]
    content: Data | Blocked


class Explore(Record, tag=2):
    wave: Wave
    started: bool


class Echo(Record, tag=3):
    wave: Wave
    started: bool
    members: list[Number]
    cut: list[tuple[Number, Number]]


class Install(Echo, tag=4):
    pass


@final
class Letter(Record, tag=5):
    """From a coroutine to its counterpart next door, in one view."""

    wave: Wave
    channel: Annotated[int, Meta(ge=0, le=15)]
    content: Any
    is_result: bool = False
    """Of a sum, and not a part of it."""


@final
class Rumour(Record, tag=6):
    """A frame that needs no session."""

    token: Number
    number: Number
    """Of its content, among those of the process that the token stands for."""
    clock: Number
    settings: str
    """Their hash."""
    finished: bytes
    urgent: bool
    """Read it now, not at the next tick."""
    content: bytes
    part: Number = 0
    parts: Annotated[int, Meta(ge=1, le=LARGEST_FRAME_BYTES // SHORT_PIECE_BYTES + 1)] = 1
    """Content that is too long for a datagram may come in several."""


PARTIAL_FRAME = bytes([VERSION])
"""Stands for the first bytes of a long frame, where a slow link is imitated with whole ones."""

Frame = Hello | Data | Routed | Rumour
Message = Explore | Echo | Install | Letter

_NESTS = list, dict
_VERSION_BYTE = bytes([VERSION])
_ARRAY_TYPES: dict[int, np.dtype[Any]] = {
    1: np.dtype("<i8"),
    2: np.dtype("<f8"),
    3: np.dtype("u1"),
    4: np.dtype("<i4"),
    5: np.dtype("<i2"),
}
_ARRAY_CODES = {dtype: code for code, dtype in _ARRAY_TYPES.items()}


def _pack_unusual(value: object) -> object:
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype in _ARRAY_CODES:
        return Ext(_ARRAY_CODES[value.dtype], value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}; use numbers, text, lists and vectors")


def _unpack_array(code: int, content: memoryview) -> object:
    return np.frombuffer(content.tobytes(), _ARRAY_TYPES[code])  # The copy is aligned.


_encode = msgspec.msgpack.Encoder(enc_hook=_pack_unusual).encode
_encode_into = msgspec.msgpack.Encoder().encode_into
_decode_frame: Callable[[Bytes], Frame] = msgspec.msgpack.Decoder(Frame).decode
_decode_message: Callable[[Bytes], Message] = msgspec.msgpack.Decoder(
    Message, ext_hook=_unpack_array
).decode
_decode_content = msgspec.msgpack.Decoder(ext_hook=_unpack_array).decode
# Builds nothing, and so finds a list that is shorter than it claims before room is made for it.
_skim = msgspec.msgpack.Decoder(msgspec.Raw).decode
_DECODING_ERRORS = msgspec.DecodeError, ValueError, LookupError, TypeError, RecursionError


def _malformed(error: Exception) -> PeerError:
    return PeerError(f"it is malformed ({str(error)[:80] or type(error).__name__})")


def checked(content: object, kind: type[T]) -> T:
    """The content of a letter as the type that it should have. That is quickest for a `Record`."""
    try:
        return msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        raise _malformed(error) from None


def encode_frame(frame: Frame) -> bytearray:
    content = bytearray(_VERSION_BYTE)
    _encode_into(frame, content, 1)
    return content


def is_older(content: Bytes) -> bool:
    """Whether it is a frame of an earlier version: that number, and the start of a short array."""
    return len(content) > 2 and 0 < content[0] < VERSION and content[1] >> 4 == 9


def decode_frame(content: Bytes) -> Frame:
    if len(content) > LARGEST_FRAME_BYTES:
        raise PeerError(f"it has {len(content):,} bytes, and the limit is {LARGEST_FRAME_BYTES:,}")
    if not content or content[0] != VERSION:
        version = content[0] if content else "none"
        raise PeerError(f"its wire version is {version}, and this agent speaks {VERSION}")
    try:
        return _decode_frame(content[1:])
    except _DECODING_ERRORS as error:
        raise _malformed(error) from None


def encode_content(value: object) -> bytes:
    content = _encode(value)
    if len(content) > LARGEST_MESSAGE_BYTES:
        raise ValueError(f"a message of {len(content):,} bytes is over {LARGEST_MESSAGE_BYTES:,}")
    return content


def decode_content(content: bytes) -> Any:
    try:
        _skim(content)
        value = _decode_content(content)
    except _DECODING_ERRORS as error:
        raise _malformed(error) from None
    if type(value) in _NESTS:
        _check_depth(value, len(content))
    return value


def decode_message(content: Bytes) -> Message:
    try:
        _skim(content)
        message = _decode_message(content)
    except _DECODING_ERRORS as error:
        raise _malformed(error) from None
    if type(message) is Letter and type(message.content) in _NESTS:
        _check_depth(message.content, len(content))
    return message


def _check_depth(nest: list[Any] | dict[Any, Any], size: int) -> None:
    # Each level takes a byte, so most messages are too short to be too deep.
    if size > DEEPEST_NESTING and _is_deeper(nest, DEEPEST_NESTING):
        raise PeerError(f"it is nested more than {DEEPEST_NESTING} deep")


def _is_deeper(nest: list[Any] | dict[Any, Any], levels: int) -> bool:
    items = nest.values() if isinstance(nest, dict) else nest
    return levels == 0 or any(
        _is_deeper(one, levels - 1) for one in items if isinstance(one, _NESTS)
    )
