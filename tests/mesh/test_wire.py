import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.errors import PeerError
from agentd.mesh import wire

FRAME = wire.Data(5, 6, 7, 1, (0, True, b"piece"), wire.Receipt(0, 0, 0, [3], False, True))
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
        assert isinstance(wire.decode_frame(b"\x01" + content), wire.Frame)
    with contextlib.suppress(PeerError):
        assert isinstance(wire.decode_message(content), wire.Message)


def test_frames_and_messages_survive_the_trip():
    assert wire.decode_frame(wire.encode_frame(FRAME)) == FRAME
    one, two, vector = wire.decode_message(wire.encode_content(LETTER)).content
    assert (one, two, vector.tolist()) == (1, "two", [0.0, 1.0, 2.0])


def test_version_1_is_fixed():
    assert wire.encode_frame(FRAME).hex() == "019701050607019300c3c4057069656365960000009103c2c3"


@settings(max_examples=500)
@given(st.binary(max_size=64))
def test_any_bytes_are_decoded_or_refused(content):
    decode_either_way(content)


@settings(max_examples=500)
@given(st.integers(0, 8), st.lists(values, max_size=12))
def test_any_fields_are_decoded_or_refused(tag, fields):
    decode_either_way(msgpack.packb([tag, *fields]))


@settings(max_examples=500)
@given(st.sampled_from([wire.encode_frame(FRAME)[1:], wire.encode_content(LETTER)]), st.data())
def test_a_damaged_message_is_decoded_or_refused(content, data):
    at = data.draw(st.integers(0, len(content) - 1))
    decode_either_way(content[:at] + data.draw(st.binary(max_size=3)) + content[at + 1 :])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "version is none"),
        (b"\x02" + wire.encode_frame(FRAME)[1:], "version is 2"),
        (b"\x01" * (wire.LARGEST_FRAME_BYTES + 1), "the limit is"),
        (b"\x01\xdd\xff\xff\xff\xff", "malformed"),
        (b"\x01" + b"\x91" * 50_000, "malformed"),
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
