"""Free-form content: the numbers, text, lists and vectors that protocols send each other.

It has no schema, so msgpack unpacks it. msgspec packs it, in one pass with the message around it.
"""

from functools import partial
from typing import Any, TypeVar

import msgpack
import msgspec
import numpy as np
from msgspec.msgpack import Ext
from numpy import frombuffer, ndarray  # As attributes of numpy, they are slow to look up.

from agentd.errors import PeerError

LARGEST_MESSAGE_BYTES = 16 * 1024 * 1024
# msgpack stops at 1,024, which is more than Python could pack again for the next hop.
DEEPEST_NESTING = 128

T = TypeVar("T")
Bytes = bytes | bytearray | memoryview

# A vector of 256 bytes to 64 kB begins with this byte, two bytes of length, and the type's code.
_EXT_16 = 0xC8
_CONTAINERS = list, dict
_ARRAY_TYPES: dict[int, np.dtype[Any]] = {
    1: np.dtype("<i8"),
    2: np.dtype("<f8"),
    3: np.dtype("u1"),
    4: np.dtype("<i4"),
    5: np.dtype("<i2"),
}
_code_of = {dtype: code for code, dtype in _ARRAY_TYPES.items()}.get
# Whatever a decoder makes of a neighbour's bytes, a failure is the neighbour's.
DECODING_ERRORS = (
    *(msgspec.DecodeError, ValueError, LookupError),
    *(TypeError, OverflowError, RecursionError),
)


def _pack_unusual(value: object) -> object:
    if isinstance(value, ndarray) and value.ndim == 1 and (code := _code_of(value.dtype)):
        return Ext(code, value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}; use numbers, text, lists and vectors")


def _unpack_array(code: int, content: bytes) -> object:
    return frombuffer(content, _ARRAY_TYPES[code])


_pack = msgspec.msgpack.Encoder(enc_hook=_pack_unusual).encode
_unpack = partial(msgpack.unpackb, ext_hook=_unpack_array, strict_map_key=False, timestamp=3)
_delimit = msgspec.msgpack.Decoder(msgspec.Raw).decode


def encode_content(value: object) -> bytes:
    content = _pack(value)
    if len(content) > LARGEST_MESSAGE_BYTES:
        raise ValueError(f"a message of {len(content):,} bytes is over {LARGEST_MESSAGE_BYTES:,}")
    return content


def decode_content(content: bytes) -> Any:
    try:
        return unpack(_delimit(content))
    except DECODING_ERRORS as error:
        raise malformed(error) from None


def copied(value: T) -> T:
    """Copy content as the wire would. That is far quicker than `copy.deepcopy`."""
    copy: T = _unpack(_pack(value))
    return copy


def unpack(content: msgspec.Raw) -> Any:
    """A `Raw` has been walked to its end, so no list in it claims more room than it fills."""
    if (packed := memoryview(content))[0] == _EXT_16:
        return frombuffer(packed[4:].tobytes(), _ARRAY_TYPES[packed[3]])
    value = _unpack(content)
    # Each level takes a byte, so most content is too short to be too deep.
    if type(value) in _CONTAINERS and len(content) > DEEPEST_NESTING and _is_deeper(value):
        raise PeerError(f"it is nested more than {DEEPEST_NESTING} deep")
    return value


def checked(content: object, kind: type[T]) -> T:
    """Convert unpacked content to the type that it should have. That is quickest for a `Record`."""
    try:
        return msgspec.convert(content, kind)
    except msgspec.ValidationError as error:
        raise malformed(error) from None


def malformed(error: Exception) -> PeerError:
    return PeerError(f"it is malformed ({str(error)[:80] or type(error).__name__})")


def _is_deeper(container: list[Any] | dict[Any, Any], levels: int = DEEPEST_NESTING) -> bool:
    items = container.values() if isinstance(container, dict) else container
    return levels == 0 or any(
        _is_deeper(item, levels - 1) for item in items if isinstance(item, _CONTAINERS)
    )
