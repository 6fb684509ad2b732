import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.errors import PeerError
from agentd.mesh import wire

RECEIPT = wire.Receipt((1, 2, 3), 4, 0, [(8, 9)], wire.URGENT)
FRAME = wire.Data(5, 6, 7, wire.DETOUR, 1, (0, True, b"piece"), RECEIPT)
FRAMES = [
    FRAME,
    wire.Hello(1, 2, 3, "print", {"seed": "1"}),
    wire.Routed(7, [0, 1, 2], FRAME),
    wire.Routed(7, [1, 0], wire.Blocked(2)),
    wire.Rumour(1, 2, 3, "print", b"\1", False, b"part", 1, 2),
]
LETTER = wire.Letter((1, 2), 0, [1, "two", np.arange(3.0)])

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
        assert isinstance(wire.decode_frame(b"\x02" + content), wire.Frame)
    with contextlib.suppress(PeerError):
        assert isinstance(wire.decode_message(content), wire.Message)


def test_frames_and_messages_survive_the_trip():
    assert [wire.decode_frame(wire.encode_frame(frame)) for frame in FRAMES] == FRAMES
    one, two, vector = wire.decode_message(wire.encode_content(LETTER)).content
    assert (one, two, vector.tolist()) == (1, "two", [0.0, 1.0, 2.0])


def test_version_2_is_fixed():
    assert [wire.encode_frame(frame).hex() for frame in FRAMES] == [
        "02980105060702019300c3c4057069656365959301020304009192080901",
        "029600010203a57072696e7481a473656564a131",
        "0294080793000102980105060702019300c3c4057069656365959301020304009192080901",
        "02940807920100920702",
        "029a06010203a57072696e74c40101c2c404706172740102",
    ]


@pytest.mark.parametrize(("offset", "route"), [(2**60, []), (2**31, [255] * (wire.MOST_HOPS + 1))])
def test_a_short_piece_fits_a_datagram_with_the_longest_receipt(offset, route):
    number, clock = 2**32 - 1, 2**55
    receipt = wire.Receipt((number,) * 3, number, offset, [(offset, offset)] * wire.MOST_RANGES, 7)
    piece = offset, True, bytes(wire.SHORT_PIECE_BYTES)
    data = wire.Data(number, number, clock, wire.DETOUR, number, piece, receipt)
    frame = wire.Routed(clock, route, data) if route else data
    assert len(wire.encode_frame(frame)) <= wire.LARGEST_DATAGRAM_BYTES


@settings(max_examples=500)
@given(st.binary(max_size=64))
def test_any_bytes_are_decoded_or_refused(content):
    decode_either_way(content)


@settings(max_examples=500)
@given(st.integers(0, 8), st.lists(values, max_size=12))
def test_any_fields_are_decoded_or_refused(tag, fields):
    decode_either_way(msgpack.packb([tag, *fields]))


@settings(max_examples=500)
@given(st.sampled_from([*map(wire.encode_content, [*FRAMES, LETTER])]), st.data())
def test_a_damaged_message_is_decoded_or_refused(content, data):
    at = data.draw(st.integers(0, len(content) - 1))
    decode_either_way(content[:at] + data.draw(st.binary(max_size=3)) + content[at + 1 :])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "version is none"),
        (b"\x03" + wire.encode_frame(FRAME)[1:], "version is 3"),
        (b"\x02" * (wire.LARGEST_FRAME_BYTES + 1), "the limit is"),
        (b"\x02\xdd\xff\xff\xff\xff", "malformed"),
        (b"\x02" + b"\x91" * 50_000, "malformed"),
    ],
    ids=["empty", "future", "large", "a list of four billion", "deep"],
)
def test_bad_frames_say_what_is_wrong(content, complaint):
    with pytest.raises(PeerError, match=complaint):
        wire.decode_frame(content)


def test_a_message_that_claims_more_than_it_has_is_refused():
    letter = wire.encode_content(wire.Letter((1, 2), 0, None)).partition(b"\xc0")[0]
    with pytest.raises(PeerError, match="truncated"):
        wire.decode_message(letter + b"\xdd\x00\x0f\x00\x00" * 100 + bytes(1_000_000))


def test_nesting_is_limited():
    content = []
    for _ in range(wire.DEEPEST_NESTING):
        content = [content]
    with pytest.raises(PeerError, match="nested"):
        wire.decode_message(wire.encode_content(wire.Letter((1, 2), 0, content)))


def test_an_oversized_message_is_refused_before_it_is_sent():
    with pytest.raises(ValueError, match="is over"):
        wire.encode_content(wire.Letter((1, 2), 0, np.zeros(wire.LARGEST_MESSAGE_BYTES // 8)))
