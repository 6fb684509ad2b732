"""Datagrams on real sockets, all of them the test's own and on loopback."""

import contextlib
import json
import os
import select
import socket
import threading

import psutil
import pytest
import zmq

from agentd.config.topology import Address
from agentd.daemon.transport import resolver, transport
from agentd.daemon.transport.sealing import OVERHEAD_BYTES
from agentd.mesh.codec import LARGEST_DATAGRAM_BYTES
from tests.daemon.ends import Ends, in_loop, until
from tests.processes import agentd, metric, wait_for

pytestmark = pytest.mark.processes

LONGEST = os.urandom(LARGEST_DATAGRAM_BYTES)


def udp_socket(stack, port=0):
    one = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    one.bind(("127.0.0.1", port))
    return one


async def exchange(a, b):
    await until(lambda: 1 in a.open and 0 in b.open)
    a.transport.send_datagram(1, bytearray(LONGEST))
    b.transport.send_datagram(0, bytearray(b"back"))
    await until(lambda: a.frames and b.frames)
    assert (a.frames, b.frames) == ([(1, b"back")], [(0, LONGEST)])
    assert not a.journal.warnings + b.journal.warnings


@pytest.mark.parametrize("has_keys", [True, False])
@in_loop
async def test_dgram_and_its_stand_in_speak_to_each_other(monkeypatch, has_keys):
    with Ends(has_keys=has_keys) as ends:
        a = ends.start(0)
        monkeypatch.setattr(zmq, "DGRAM", 99)  # A build refuses a kind that it lacks.
        await exchange(a, b := ends.start(1))
        assert [end.transport.udp_outside_zeromq() for end in (a, b)] == [[], ["a"]]


@pytest.mark.parametrize("has_name", [False, True])
@in_loop
async def test_on_ipv4_no_datagram_leaves_by_a_standard_socket(monkeypatch, has_name):
    monkeypatch.setattr(socket.socket, "sendto", lambda *_: pytest.fail("it left by Python"))
    with Ends() as ends:
        listen = Address("a.test", ends.addresses[0].port) if has_name else None
        await exchange(ends.start(0, listen), ends.start(1))


def test_the_longest_datagram_is_not_fragmented_on_any_ipv6_link():
    assert LARGEST_DATAGRAM_BYTES + OVERHEAD_BYTES + 40 + 8 <= 1280


@in_loop
async def test_datagrams_go_on_after_more_have_waited_than_zeromq_queues():
    with Ends() as ends:
        a, b, stranger = ends.start(0), ends.start(1), udp_socket(ends)
        await until(lambda: a.open and b.open)
        for _ in range(3):
            for number in range(3000):  # The loop stands still meanwhile.
                stranger.sendto(b"x", ends.addresses[0])
                if number % 50 == 0:
                    os.sched_yield()
            a.frames.clear()
            await until(lambda: b.transport.send_datagram(0, bytearray(b"after")) or a.frames)
        assert a.transport.udp_outside_zeromq() == []


@in_loop
async def test_a_port_that_zeromq_has_lost_is_bound_again(monkeypatch):
    monkeypatch.setattr(transport, "REVIEW_SECONDS", 0.01)
    with Ends() as ends:
        a = ends.start(0)
        port = a.transport._datagrams._port
        port._sockets.discard(port._dgram)
        port._dgram = port._sockets.open(zmq.DGRAM)
        b = ends.start(1)
        await until(lambda: a.open and b.open)


@pytest.mark.long
@in_loop
async def test_a_name_is_called_at_each_of_its_addresses_in_turn(monkeypatch):
    monkeypatch.setattr(resolver, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(resolver, "look_up", lambda host: ["127.0.0.8", "127.0.0.1"])
    with Ends() as ends:
        a = ends.start(0, addresses={1: Address("b.test", ends.addresses[1].port)})
        b = ends.start(1)
        await until(lambda: a.open and b.open and a.connected)


@pytest.mark.long
@in_loop
async def test_a_neighbour_that_calls_from_another_address_is_named(monkeypatch):
    monkeypatch.setattr(transport, "REVIEW_SECONDS", 0.01)
    with Ends() as ends:
        a, b = ends.start(0), ends.start(1, listen=Address("127.0.0.22", ends.addresses[1].port))
        words = f"b calls from 127.0.0.22, and does not answer at {ends.addresses[1]}"
        await until(lambda: b.transport.send(0, bytearray(b"hello")) or a.said(words))
        assert not b.warnings


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this kernel has no IPv6")
@in_loop
async def test_datagrams_go_over_ipv6():
    with Ends(host="::1") as ends:
        await exchange(a := ends.start(0), ends.start(1))
        assert a.transport.udp_outside_zeromq() == ["b"]


@in_loop
async def test_datagrams_go_to_a_host_name_once_it_resolves(monkeypatch):
    answers = iter([[], []])
    monkeypatch.setattr(resolver, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(resolver, "look_up", lambda host: next(answers, ["127.0.0.1"]))
    with Ends() as ends:
        a = ends.start(0, addresses={1: Address("b.test", ends.addresses[1].port)})
        await until(lambda: a.said("b.test, which does not resolve"))
        b = ends.start(1)
        await until(lambda: a.open and b.open and a.connected)


@in_loop
async def test_datagrams_come_from_the_agents_own_address():
    with Ends() as ends:
        neighbour = udp_socket(ends, ends.addresses[1].port)
        ends.start(0, listen=(home := Address("127.0.0.2", ends.addresses[0].port)))
        await until(lambda: select.select([neighbour], [], [], 0)[0])
        assert neighbour.recvfrom(100)[1][0] == home.host


@in_loop
async def test_sends_that_fail_cost_the_other_neighbours_nothing():
    with Ends(topology=[[1, 2], [0], [0]]) as ends:
        # The kernel refuses to send to loopback's broadcast address.
        ends.addresses[2] = Address("127.255.255.255", ends.addresses[2].port)
        a, b = ends.start(0), ends.start(1)
        await until(lambda: a.open and b.open)
        for _ in range(100):
            a.transport.send_datagram(2, bytearray(b"lost"))
            b.transport.send_datagram(0, bytearray(b"kept"))
        await until(lambda: len(a.frames) == 100)


@pytest.mark.parametrize("is_shared", [False, True])
@in_loop
async def test_a_taken_udp_port_costs_one_warning_and_tcp_goes_on(is_shared):
    with Ends(timeout=0.1) as ends:
        squatter = udp_socket(ends, ends.addresses[0].port)
        squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_shared)
        a, b = ends.start(0), ends.start(1)

        def is_blocked():
            a.transport.send(1, bytearray(b"beat"))
            b.transport.send(0, bytearray(b"beat"))
            return (a.transport.udp_blocked(), b.transport.udp_blocked()) == (["b"], ["a"])

        await until(is_blocked)
        assert a.warnings == a.said("cannot listen for UDP")
        assert (len(a.warnings), a.open, b.open) == (1, set(), set())


@in_loop
async def test_on_a_directed_link_frames_go_one_way():
    with Ends(topology=[[1], []]) as ends:
        a, b = ends.start(0), ends.start(1)
        await until(lambda: a.open and b.transport.has_datagrams(0))
        a.transport.send_datagram(1, bytearray(b"along"))
        b.transport.send_datagram(0, bytearray(b"against"))
        await until(lambda: b.frames and a.said("against the link's direction"))
        assert (a.frames, b.frames, b.open, b.connected) == ([], [(0, b"along")], set(), set())


@pytest.mark.parametrize("addresses", [{}, {0: Address("a.test", 1)}], ids=["unknown", "no host"])
@in_loop
async def test_a_caller_that_cannot_be_greeted_keeps_to_tcp(monkeypatch, addresses):
    monkeypatch.setattr(resolver, "look_up", lambda host: [])
    with Ends(topology=[[1], []], timeout=0.1) as ends:
        a, b = ends.start(0), ends.start(1, addresses=addresses)
        await until(a.transport.udp_blocked)
        a.transport.send(1, bytearray(b"frame"))
        await until(lambda: b.frames)
        assert (a.open, a.warnings, b.warnings) == (set(), [], [])


@pytest.mark.long
def test_with_transport_tcp_a_daemon_opens_no_udp_socket(testbed):
    testbed.write("ab", run={"transport": "tcp"})
    agentd("keys", testbed.launch)
    a, _ = (testbed.serve(name) for name in "ab")
    a.expect("decide")
    assert psutil.Process(a.process.pid).net_connections("udp") == []
    assert (
        json.loads(agentd("status", testbed.launch, "--json").stdout)["agents"]["a"]["udp_blocked"]
        == []
    )


@contextlib.contextmanager
def tap(stack, port, onward_port):
    """Pass datagrams on from one port to another, and keep those that carry a frame."""
    inlet, passed, is_over = udp_socket(stack, port), [], threading.Event()

    def forward():
        while not is_over.is_set():
            if select.select([inlet], [], [], 0.05)[0]:
                datagram = inlet.recv(2000)
                inlet.sendto(datagram, ("127.0.0.1", onward_port))
                if len(datagram) > OVERHEAD_BYTES:
                    passed.append(datagram)

    (thread := threading.Thread(target=forward)).start()
    try:
        yield passed
    finally:
        is_over.set()
        thread.join()


@pytest.mark.long
def test_forged_replayed_and_reflected_datagrams_change_nothing_and_are_counted(testbed, stack):
    """Both daemons listen behind a tap that passes no TCP, so datagrams alone join them."""
    testbed.write("ab", run={"failure_timeout": 4, "lease": 1})
    agentd("keys", testbed.launch)
    ports, metrics = {name: testbed.free_port() for name in "ab"}, testbed.free_port()
    to = {x: stack.enter_context(tap(stack, testbed.ports[x], ports[x])) for x in "ab"}
    outsider = udp_socket(stack)

    def start(name):
        more = ["--set", f"run.metrics={metrics}"] if name == "a" else []
        return testbed.serve(name, "--listen", f"127.0.0.1:{ports[name]}", *more)

    def dropped():
        return metric(metrics, 'warnings_total{kind="dropped"}')

    def assert_printable(datagrams):
        before, changes = dropped(), len(a.logged("link") + a.logged("view"))
        for datagram in datagrams:
            outsider.sendto(datagram, ("127.0.0.1", ports["a"]))
        wait_for(lambda: dropped() == before + len(datagrams), "each to be counted")
        assert len(a.logged("link") + a.logged("view")) == changes
        assert metric(metrics, "link_datagrams") == metric(metrics, "link_up") == 1
        assert metric(metrics, "link_detoured") == 0
        assert not select.select([outsider], [], [], 0)[0]

    a, b = start("a"), start("b")
    selection = a.expect("done") and a.logged("decide")[0]["selection"]
    assert dropped() == 0
    replayed, reflected = to["a"][-15:], to["b"][-15:]
    forged = [b"", b"\x01" * 9000, *(one[:-1] + bytes([one[-1] ^ 1]) for one in replayed)]
    renamed = [replayed[0][:6] + one[6:] for one in reflected]
    assert_printable(forged + replayed + reflected + renamed)
    assert [one["kind"] for one in a.logged("warning")] == ["dropped"]

    a.close()
    a = start("a")
    assert a.expect("decide")["selection"] == selection
    a.expect("done")
    assert a.logged("warning") == b.logged("warning") == []
    assert_printable(replayed)

    replayed = to["a"][-15:]
    b.close()
    b = start("b")
    for one in (a, b):  # If b is slow to start, a first decides alone.
        one.expect("decide", selection=selection)
    assert_printable(replayed)
    assert b.logged("warning") == []
