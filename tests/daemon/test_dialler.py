"""TCP alone: strangers on the port, slow handshakes and slow frames, through the test's servers."""

import asyncio
import contextlib
import math
import os
import socket
import time

import pytest

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring, throwaway_keyrings
from agentd.daemon.transport import dialler, handshake
from agentd.daemon.transport.listener import CLEARLY_LATER_SECONDS, ArrivalTimes
from tests.daemon.ends import Ends, in_loop, until
from tests.processes import reserve_port


@pytest.fixture
def impatient(monkeypatch):
    """With a failure timeout of 0.1 s, a handshake may take 0.5 s."""
    monkeypatch.setattr(handshake, "SHORTEST_TIMEOUT_SECONDS", 0)
    monkeypatch.setattr(dialler, "RETRY_SECONDS", 0.05)


class Proxy:
    """Passes on a number of bytes towards a port, and holds the rest back."""

    def __init__(self, ends, target, delay=0.0):
        self.address = Address("127.0.0.1", reserve_port(ends))
        self.allowance, self._delay = math.inf, delay
        self._ends, self._target = ends, target

    async def start(self):
        self._ends.callback((await asyncio.start_server(self._serve, *self.address)).close)
        return self

    async def _serve(self, reader, writer):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            back, onward = await asyncio.open_connection(*self._target)
            await asyncio.gather(self._pump(reader, onward, 1), self._pump(back, writer, 0))

    async def _pump(self, reader, writer, cost):
        with contextlib.closing(writer):
            while chunk := await reader.read(1000):
                await asyncio.sleep(self._delay)
                await until(lambda: self.allowance > 0 or reader.at_eof())
                self.allowance -= cost * len(chunk)
                writer.write(chunk)


@pytest.mark.long
@pytest.mark.parametrize("has_keys", [True, False], ids=["keys", "no keys"])
@pytest.mark.parametrize(
    ("answer", "hangs_up"),
    [
        (b"HTTP/1.0 400 Bad Request\r\n\r\n", True),
        (b"SSH-2.0-Banner\r\n", False),
        (b"", False),
        (b"", True),
    ],
    ids=["http", "banner", "silent", "closes"],
)
@in_loop
async def test_a_link_comes_up_after_a_stranger_has_answered(impatient, answer, hangs_up, has_keys):
    with Ends(timeout=0.1, has_keys=has_keys) as ends:

        def serve(reader, writer):
            ends.callback(writer.close)
            writer.write(answer)
            if hangs_up:
                writer.close()

        stranger = await asyncio.start_server(serve, *ends.addresses[1])
        a = ends.start(0, with_datagrams=False)
        await until(lambda: a.said("another program"))
        assert not a.said("key")
        stranger.close()
        b = ends.start(1, with_datagrams=False)
        await until(lambda: a.connected)
        a.transport.send(1, bytearray(b"frame"))
        assert await until(lambda: b.frames) == [(0, b"frame")]


@pytest.mark.long
@in_loop
async def test_a_handshake_that_is_cut_is_not_blamed_on_the_keys_at_either_end(impatient):
    with Ends(timeout=0.1) as ends:
        b = ends.start(1, addresses={}, with_datagrams=False)
        proxy = await Proxy(ends, ends.addresses[1]).start()
        proxy.allowance = 0
        a = ends.start(0, addresses={1: proxy.address}, with_datagrams=False)
        await until(lambda: a.journal.warnings["handshake"] > 3 and b.said("slow or cut"))
        proxy.allowance = math.inf
        await until(lambda: a.connected)
        assert a.said("key") == b.said("key") == []


@pytest.mark.long
@in_loop
async def test_a_handshake_over_a_long_delay_is_waited_for():
    with Ends(timeout=1) as ends:
        b = ends.start(1, addresses={}, with_datagrams=False)
        proxy = await Proxy(ends, ends.addresses[1], delay=0.6).start()
        a = ends.start(0, addresses={1: proxy.address}, with_datagrams=False)
        await until(lambda: a.connected or a.warnings)
        assert a.warnings == b.warnings == []


@in_loop
async def test_a_wrong_key_is_blamed_at_both_ends():
    with Ends() as ends:
        right = ends.keyrings[0]
        ends.keyrings[0] = Keyring(
            right.secret, right.public | {1: throwaway_keyrings(1)[0].public[0]}
        )
        b = ends.start(1, addresses={}, with_datagrams=False)
        a = ends.start(0, with_datagrams=False)
        await until(lambda: a.said("public key here") and b.said("wrong public key"))
        assert not a.said("another program")


@pytest.mark.parametrize("keyless", [0, 1])
@in_loop
async def test_keys_at_one_end_alone_are_blamed(impatient, keyless):
    with Ends() as ends:
        ends.keyrings[keyless] = None
        b = ends.start(1, addresses={}, with_datagrams=False)
        a = ends.start(0, with_datagrams=False)
        await until(lambda: a.said("both have keys, or neither") and b.said("key"))
        assert not a.said("another program")


@in_loop
async def test_a_long_frame_shows_while_it_arrives_even_as_the_first_on_its_connection():
    with Ends() as ends:
        b = ends.start(1, addresses={})
        proxy = await Proxy(ends, ends.addresses[1]).start()
        a = ends.start(0, addresses={1: proxy.address})
        await until(lambda: b.transport._listener.arrivals[0].whole_frame_at > 0)
        assert b.transport.partial_frame_at(0) == -math.inf

        proxy.allowance = 0
        a.transport.send(1, bytearray(128 * 1024))
        for _ in range(2):
            await asyncio.sleep(3 * CLEARLY_LATER_SECONDS)
            proxy.allowance, allowed_at = 2000, time.monotonic() - CLEARLY_LATER_SECONDS
            await until(lambda at=allowed_at: b.transport.partial_frame_at(0) > at)
        assert b.transport.partial_frame_at(0) <= time.monotonic()
        assert not b.frames

        proxy.allowance = math.inf
        await until(lambda: b.frames)
        assert b.transport.partial_frame_at(0) == -math.inf


def test_bytes_on_a_descriptor_that_was_reused_are_not_the_neighbours(stack):
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))

    def connect():
        client = stack.enter_context(socket.create_connection(server.getsockname()))
        return client, stack.enter_context(server.accept()[0])

    (neighbour, ours), (stranger, other) = connect(), connect()
    arrivals = ArrivalTimes()
    arrivals.follow(ours.fileno(), is_first=True)
    for client in (neighbour, stranger):
        client.send(b"x")
    assert arrivals.partial_frame_at() > -math.inf
    os.dup2(other.fileno(), ours.fileno())
    assert arrivals.partial_frame_at() == -math.inf
    ours.close()
    assert arrivals.partial_frame_at() == -math.inf
