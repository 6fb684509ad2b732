"""The wire format: frames between neighbours, and the messages that their streams carry.

A frame is one version byte and then a msgpack array. Whatever arrives is checked against the
types below, and anything else is a `PeerError`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Annotated, Any, TypeVar, get_args

import msgpack
import msgspec
import numpy as np
from msgspec import Meta

from agentd.errors import PeerError

VERSION = 1

LARGEST_PIECE_BYTES = 128 * 1024
LARGEST_FRAME_BYTES = 1024 * 1024
LARGEST_MESSAGE_BYTES = 16 * 1024 * 1024
LARGEST_LIST = 1_000_000
DEEPEST_NESTING = 128
WINDOW_PIECES = 128

Number = Annotated[int, Meta(ge=0, le=2**62)]
T = TypeVar("T")
Wave = tuple[Number, Number]
"""A view's number, and the lot that its root drew."""


class Channel(IntEnum):
    """The conversations that go on side by side in a view."""

    PROTOCOL, HOUSEKEEPING, LEASE, BOARD, POST = range(5)


class Record(msgspec.Struct, array_like=True, gc=False):
    """Travels as an array: its tag if it has one, then its fields in order."""


class Hello(Record, tag=0):
    token: Number
    your_token: Number
    clock: Number
    settings: dict[str, str]


class Data(Record, tag=1):
    """An acknowledgement, a heartbeat and perhaps a piece of the stream, all in one."""

    token: Number
    your_token: Number
    clock: Number
    number: Number
    """Counts frames, resends included, so that a gap shows a loss."""
    echo: Number
    """The highest number that has arrived."""
    echo_age_us: Number
    expected: Number
    """The first piece that has not arrived."""
    early: Annotated[list[Number], Meta(max_length=WINDOW_PIECES)]
    """Later pieces that have."""
    rough: bool
    urgent: bool
    """Acknowledge at once."""
    piece: tuple[Number, bool, Annotated[bytes, Meta(max_length=LARGEST_PIECE_BYTES)]] | None
    """Its sequence number, whether it ends a message, and its content."""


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


class Letter(Record, tag=5):
    """From a coroutine to its counterpart next door, in one view."""

    wave: Wave
    channel: Annotated[int, Meta(ge=0, le=15)]
    content: Any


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


Frame = Hello | Data | Rumour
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
        return msgspec.msgpack.Ext(_ARRAY_CODES[value.dtype], np.ascontiguousarray(value).data)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}; use numbers, text, lists and vectors")


def _unpack_array(code: int, content: bytes) -> object:
    return np.frombuffer(content, _ARRAY_TYPES[code])


_encode = msgspec.msgpack.Encoder(enc_hook=_pack_unusual).encode
_decode_frame: Callable[[memoryview], Frame] = msgspec.msgpack.Decoder(Frame).decode
_MESSAGES: dict[object, type[Message]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Message)
}


def _malformed(error: Exception) -> PeerError:
    return PeerError(f"it is malformed ({str(error)[:80] or type(error).__name__})")


def checked(content: object, kind: type[T]) -> T:
    """The content of a letter as the type that it should have. That is quickest for a `Record`."""
    try:
        return msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        raise _malformed(error) from None


def encode_frame(frame: Frame) -> bytes:
    return _VERSION_BYTE + _encode(frame)


def decode_frame(content: bytes) -> Frame:
    if len(content) > LARGEST_FRAME_BYTES:
        raise PeerError(f"it has {len(content):,} bytes, and the limit is {LARGEST_FRAME_BYTES:,}")
    if not content.startswith(_VERSION_BYTE):
        version = content[0] if content else "none"
        raise PeerError(f"its wire version is {version}, and this agent speaks {VERSION}")
    try:
        return _decode_frame(memoryview(content)[1:])
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise _malformed(error) from None


def encode_content(value: object) -> bytes:
    content = _encode(value)
    if len(content) > LARGEST_MESSAGE_BYTES:
        raise ValueError(f"a message of {len(content):,} bytes is over {LARGEST_MESSAGE_BYTES:,}")
    return content


def decode_content(content: bytes) -> Any:
    return _shallow(_unpack(content), len(content))


def decode_message(content: bytes) -> Message:
    fields = _unpack(content)
    try:
        message = msgspec.convert(fields, _MESSAGES[fields[0]])
    except (LookupError, TypeError, OverflowError, msgspec.ValidationError) as error:
        raise _malformed(error) from None
    if isinstance(message, Letter):
        _shallow(message.content, len(content))
    return message


def _unpack(content: bytes) -> Any:
    """Content has no fixed type, and this decoder refuses a long list before it makes one."""
    try:
        longest = min(len(content), LARGEST_LIST)
        return msgpack.unpackb(content, ext_hook=_unpack_array, max_array_len=longest)
    except (ValueError, LookupError, TypeError) as error:
        raise _malformed(error) from None


def _shallow(value: T, size: int) -> T:
    # Each level takes a byte, so most messages are too short to be too deep.
    if size > DEEPEST_NESTING and isinstance(value, _NESTS) and _is_deeper(value, DEEPEST_NESTING):
        raise PeerError(f"it is nested more than {DEEPEST_NESTING} deep")
    return value


def _is_deeper(nest: list[Any] | dict[Any, Any], levels: int) -> bool:
    items = nest.values() if isinstance(nest, dict) else nest
    return levels == 0 or any(
        _is_deeper(one, levels - 1) for one in items if isinstance(one, _NESTS)
    )
