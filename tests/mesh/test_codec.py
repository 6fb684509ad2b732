import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.errors import PeerError
from agentd.mesh import codec
from agentd.mesh.content import DEEPEST_NESTING, LARGEST_MESSAGE_BYTES, encode_content

RECEIPT = codec.Receipt((1, 2, 3), 4, 0, [(8, 9)], codec.URGENT)
FRAME = codec.Data(5, 6, 7, codec.DETOUR, 1, (0, True, b"piece"), RECEIPT)
FRAMES = [
    FRAME,
    codec.Hello(1, 2, 3, "print", {"seed": "1"}),
    codec.Routed(7, [0, 1, 2], FRAME),
    codec.Routed(7, [1, 0], codec.Blocked(2)),
    codec.Hop(3, 77, True, 4, (1, False), codec.Posted(1, 0, 2, b"part", 1, 2)),
]
MESSAGE = codec.ViewMessage((1, 2), 0, [1, "two", np.arange(3.0)])

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(0, 8),
    st.floats(),
    st.text(max_size=4),
    st.binary(max_size=9),
    st.builds(msgpack.ExtType, st.integers(0, 4), st.binary(max_size=17)),
)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=4), max_leaves=12)


def decode_either_way(content):
    """Passes unless something other than a PeerError comes out."""
    with contextlib.suppress(PeerError):
        assert isinstance(codec.decode_frame(b"\x03" + content), codec.Frame)
    with contextlib.suppress(PeerError):
        assert isinstance(codec.decode_message(content), codec.Message)


def test_frames_and_messages_survive_the_trip():
    assert [codec.decode_frame(codec.encode_frame(frame)) for frame in FRAMES] == FRAMES
    one, two, vector = codec.decode_message(encode_content(MESSAGE)).content
    assert (one, two, vector.tolist()) == (1, "two", [0.0, 1.0, 2.0])


def test_version_3_is_fixed():
    assert [codec.encode_frame(frame).hex() for frame in FRAMES] == [
        "03980105060702019300c3c4057069656365959301020304009192080901",
        "039600010203a57072696e7481a473656564a131",
        "0395080793000102980105060702019300c3c405706965636595930102030400919208090190",
        "0395080792010092070290",
        "03970a034dc3049201c29709010002c404706172740102",
    ]


@pytest.mark.parametrize(("offset", "route"), [(2**60, []), (2**31, [255] * (codec.MOST_HOPS + 1))])
def test_a_short_piece_fits_a_datagram_with_the_longest_receipt(offset, route):
    number, clock = 2**32 - 1, 2**55
    receipt = codec.Receipt(
        (number,) * 3, number, offset, [(offset, offset)] * codec.MOST_RANGES, 7
    )
    piece = offset, True, bytes(codec.SHORT_PIECE_BYTES)
    data = codec.Data(number, number, clock, codec.DETOUR, number, piece, receipt)
    frame = codec.Routed(clock, route, data) if route else data
    assert len(codec.encode_frame(frame)) <= codec.LARGEST_DATAGRAM_BYTES


@settings(max_examples=500)
@given(st.binary(max_size=64))
def test_any_bytes_are_decoded_or_refused(content):
    decode_either_way(content)


@pytest.mark.long
@settings(max_examples=500)
@given(st.integers(0, 8), st.lists(values, max_size=12))
def test_any_fields_are_decoded_or_refused(tag, fields):
    decode_either_way(msgpack.packb([tag, *fields]))


@settings(max_examples=500)
@given(st.sampled_from([*map(encode_content, [*FRAMES, MESSAGE])]), st.data())
def test_a_damaged_message_is_decoded_or_refused(content, data):
    at = data.draw(st.integers(0, len(content) - 1))
    decode_either_way(content[:at] + data.draw(st.binary(max_size=3)) + content[at + 1 :])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "version is none"),
        (b"\x04" + codec.encode_frame(FRAME)[1:], "version is 4"),
        (b"\x03" * (codec.LARGEST_FRAME_BYTES + 1), "the limit is"),
        (b"\x03\xdd\xff\xff\xff\xff", "malformed"),
        (b"\x03" + b"\x91" * 50_000, "malformed"),
    ],
    ids=["empty", "future", "large", "a list of four billion", "deep"],
)
def test_bad_frames_say_what_is_wrong(content, complaint):
    with pytest.raises(PeerError, match=complaint):
        codec.decode_frame(content)


def test_a_message_that_claims_more_than_it_has_is_refused():
    message = encode_content(codec.ViewMessage((1, 2), 0, None)).partition(b"\xc0")[0]
    with pytest.raises(PeerError, match="truncated"):
        codec.decode_message(message + b"\xdd\x00\x0f\x00\x00" * 100 + bytes(1_000_000))


def test_nesting_is_limited():
    content = []
    for _ in range(DEEPEST_NESTING):
        content = [content]
    with pytest.raises(PeerError, match="nested"):
        codec.decode_message(encode_content(codec.ViewMessage((1, 2), 0, content)))


def test_an_oversized_message_is_refused_before_it_is_sent():
    with pytest.raises(ValueError, match="is over"):
        encode_content(codec.ViewMessage((1, 2), 0, np.zeros(LARGEST_MESSAGE_BYTES // 8)))
