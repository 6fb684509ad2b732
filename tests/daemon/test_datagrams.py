"""Datagrams on real sockets, all of them the test's own and on loopback."""

import contextlib
import json
import os
import select
import socket
import threading
import urllib.request

import psutil
import pytest
import zmq

from agentd.config.topology import Address
from agentd.daemon.transport import resolver, udp
from agentd.daemon.transport.sealing import OVERHEAD_BYTES
from agentd.mesh.codec import LARGEST_DATAGRAM_BYTES
from tests.daemon.ends import Ends, in_loop, until
from tests.processes import agentd, wait_for

pytestmark = pytest.mark.processes

LONGEST = os.urandom(LARGEST_DATAGRAM_BYTES)


def udp_socket(stack, port=0):
    one = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    one.bind(("127.0.0.1", port))
    return one


def udp_sockets_on(port):
    return [one for one in psutil.Process().net_connections("udp") if one.laddr[1:] == (port,)]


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
        with monkeypatch.context() as patch:
            # So a can hear through DGRAM alone.
            patch.setattr(udp.UdpPort, "_drain", lambda port: port._socket.recv(1))
            a = ends.start(0)
        monkeypatch.setattr(zmq, "DGRAM", 99)  # A build refuses a kind that it lacks.
        await exchange(a, ends.start(1))
        assert [len(udp_sockets_on(one.port)) for one in ends.addresses] == [2, 1]


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this kernel has no IPv6")
@in_loop
async def test_datagrams_go_over_ipv6():
    with Ends(host="::1") as ends:
        await exchange(ends.start(0), ends.start(1))


@in_loop
async def test_datagrams_go_to_a_host_name_once_it_resolves(monkeypatch):
    answers = iter([None, None])
    monkeypatch.setattr(resolver, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(resolver, "look_up", lambda host: next(answers, "127.0.0.1"))
    with Ends() as ends:
        a = ends.start(0, addresses={1: Address("b.test", ends.addresses[1].port)})
        await until(lambda: a.said("b.test, which does not resolve"))
        b = ends.start(1)
        await until(lambda: a.open and b.open and a.connected)


@in_loop
async def test_datagrams_come_from_the_agents_own_address_and_port():
    with Ends() as ends:
        neighbour = udp_socket(ends, ends.addresses[1].port)
        ends.start(0, listen=(home := Address("127.0.0.2", ends.addresses[0].port)))
        await until(lambda: select.select([neighbour], [], [], 0)[0])
        assert neighbour.recvfrom(100)[1] == home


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
    monkeypatch.setattr(resolver, "look_up", lambda host: None)
    with Ends(topology=[[1], []], timeout=0.1) as ends:
        a, b = ends.start(0), ends.start(1, addresses=addresses)
        await until(a.transport.udp_blocked)
        a.transport.send(1, bytearray(b"frame"))
        await until(lambda: b.frames)
        assert (a.open, a.warnings, b.warnings) == (set(), [], [])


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


def metric(port, name):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    lines = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"agentd_{name}"))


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
