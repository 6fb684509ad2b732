"""Faults through tc on hosts, measured with packets of the test's own."""

import json
import re
import socket
import time
from functools import partial

import pytest

from agentd.cli.app import make_app
from agentd.errors import InputError
from agentd.launcher.netns import inside
from agentd.testbed.host import kernel, tc
from agentd.testbed.host.bpf import flows_between
from agentd.testbed.host.shell import HostError
from tests.processes import wait_for
from tests.testbed.packets import Probe, sampling_error, shape, share_untouched
from tests.testbed.rack import Rack, needs_root, needs_sshd

pytestmark = [pytest.mark.long, pytest.mark.processes, needs_root]


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).write()


def lane(source, destination, port=7400, **impairment):
    (flow,) = flows_between((source, 7400), (destination, port), is_mutual=False)
    return tc.ImpairedFlow(flow, tc.Impairment(**impairment))


def impair(machine, *lanes):
    shaper = tc.Shaper(tc.kernel_modules())
    inside(machine.namespace, lambda: shaper.apply(lanes, kernel.arrival_devices()))
    return shaper


def second_cable(a, b):
    """b's address is also reached through wlan0, from a's source port 7401 alone."""
    a.run(f"ip link add name wlan0 up type veth peer name wlan0 netns {b.namespace}")
    b.run(f"ip link set wlan0 up; ip address add {b.ip}/32 dev wlan0")
    b.run("echo 0 | tee /proc/sys/net/ipv4/conf/*/rp_filter")
    a.run(f"ip route add {b.ip} dev wlan0 src {a.ip} table 5; ip rule add sport 7401 table 5")
    wait_for(lambda: a.datagram_loss_to(b, b.ip, 7400, source=(a.ip, 7401)) == 0)
    assert json.loads(b.run("ip -s -json link show wlan0"))[0]["stats64"]["rx"]["packets"] >= 20


@needs_sshd
def test_a_fault_touches_one_direction_of_one_link_and_never_ssh_or_control(rack):
    a, b, c = rack.start_sshd().machines.values()
    row = rack.folder / "row.toml"
    for name, machine in rack.machines.items():  # As on Pis, they go by name.
        by_name = f'"{name}.test:7400", ssh = "{machine.ip}"'
        row.write_text(row.read_text().replace(f'"{machine.ip}:7400"', by_name))
    rack.agentd("fault add", "loss", "--probability", "1", "--link", "a,b", "--one-way")
    assert a.loss_to(b.ip, 7400) == a.datagram_loss_to(b, b.ip, 7400) == 1
    spared = [(a, b, 22), (a, b, 8400), (a, b, 7401), (c, b, 7400), (b, a, 7400), (a, c, 7400)]
    assert [x.loss_to(y.ip, port) for x, y, port in spared] == [0] * len(spared)
    assert [x.datagram_loss_to(y, y.ip, port) for x, y, port in spared] == [0] * len(spared)
    assert rack.laptop.loss_to(b.ip, 7400) == 0
    assert "clsact" not in a.rules()[1]


@needs_sshd
def test_a_host_ends_a_fault_by_itself_and_keeps_the_users_qdiscs(rack):
    a, b, _ = rack.start_sshd().machines.values()
    b.run("tc qdisc add dev eth0 root handle 5: tbf rate 1gbit burst 1m latency 9ms")
    b.run("tc qdisc add dev eth0 ingress")
    b.run("tc filter add dev eth0 ingress pref 7400 protocol ip u32 match ip protocol 17 0xff")
    before = a.rules(), b.rules()

    lasting = rack.agentd("fault add", "rate", "--kbit", "900", "--link", "a,b").stdout.split()[0]
    with_rate = b.rules()[0]
    rack.agentd("fault add", "partition", "--agent", "a", "--for", "3")
    assert a.loss_to(b.ip, 7400) == 1
    wait_for(lambda: a.loss_to(b.ip, 7400, tries=3) == 0, "the partition to end")
    assert list(rack.json("fault list")["faults"]) == [lasting]
    assert len(b.rules()[0]) == len(with_rate) > len(before[1][0])

    rack.agentd("fault clear", lasting)
    assert (a.rules(), b.rules()) == before
    wait_for(lambda: not rack.processes("b"), "the timer to end")


@needs_sshd
def test_what_one_kernel_lacks_is_refused_with_the_reason_before_any_host_changes(rack):
    a, b, _ = rack.start_sshd().machines.values()
    # On b, tc answers as it does when these modules are missing.
    tools = b.home / "bin"
    (tools / "tc").write_text(
        '#!/bin/sh\ncase "$*" in *htb*|*netem*) exit 2;; esac\nexec /usr/sbin/tc "$@"\n'
    )
    (tools / "tc").chmod(0o755)
    before = a.rules(), b.rules()

    refusal = rack.agentd("fault add", "rate", "--kbit", "64", status=1).stderr
    assert refusal.startswith("error: 10.74.0.2 (b): the kernel lacks sch_htb, which a rate fault")
    assert (a.rules(), b.rules()) == before
    assert rack.json("fault list")["faults"] == {}


def test_a_rule_that_fails_half_way_leaves_no_part_of_itself(rack):
    a, b, _ = rack.machines.values()
    before = b.rules()
    good, bad = lane(a.ip, b.ip, loss=0.5, kbit=100), lane(a.ip, b.ip, 7401, kbit=1e30)
    with pytest.raises(HostError, match="tc failed"):
        impair(b, good, bad)
    assert b.rules() == before


@pytest.mark.parametrize("ips", [("10.74.1.1", "10.74.1.2"), ("fd74::1", "fd74::2")])
def test_two_losses_on_one_link_add_up(rack, ips):
    a, b, _ = rack.machines.values()
    for machine, ip in zip((a, b), ips, strict=True):
        machine.run(f"ip address add {ip}/{'64 nodad' if ':' in ip else 24} dev eth0")
    wait_for(lambda: a.loss_to(ips[1], 7400) == 0)
    impair(b, *[lane(*ips, loss=0.1)] * 2)
    # Four and a half standard deviations each way, and one loss alone is as far again below.
    assert a.loss_to(ips[1], 7400, tries=1000) == pytest.approx(0.19, abs=0.055)
    assert a.datagram_loss_to(b, ips[1], 7400, tries=10_000) == pytest.approx(0.19, abs=0.018)
    assert a.loss_to(ips[1], 7401) == a.datagram_loss_to(b, ips[1], 7401) == 0


@pytest.mark.parametrize("is_bridged", [False, True])
def test_datagrams_are_dropped_once_at_the_rate_asked_on_whichever_device(rack, is_bridged):
    a, b, c = rack.machines.values()
    if is_bridged:
        b.run("ip link add name br0 up type bridge; ip link set eth0 master br0")
        b.run(f"ip address flush dev eth0; ip address add {b.ip}/24 dev br0")
        wait_for(lambda: a.loss_to(b.ip, 7400) == 0)
    second_cable(a, b)
    before = b.rules()
    shaper = impair(b, lane(a.ip, b.ip, loss=0.3))
    for port in (7400, 7401):
        lost = a.datagram_loss_to(b, b.ip, 7400, tries=10_000, source=(a.ip, port))
        assert lost == pytest.approx(0.3, abs=0.021)  # Four and a half standard deviations.
    assert c.datagram_loss_to(b, b.ip, 7400) == b.datagram_loss_to(a, a.ip, 7400) == 0
    inside(b.namespace, lambda: shaper.apply([], kernel.arrival_devices()))
    assert b.rules() == before


def test_tcp_and_datagrams_from_all_devices_wait_in_one_queue(rack):
    a, b, _ = rack.machines.values()
    second_cable(a, b)
    shaper = impair(b, lane(a.ip, b.ip, kbit=100_000))

    def queued():
        (placed,) = shaper.placed
        return json.loads(b.run(f"tc -s -json qdisc show dev {placed.ifb} root"))[0]["packets"]

    before = queued()
    assert a.loss_to(b.ip, 7400, tries=100) < 0.1
    for port in (7400, 7401):
        a.datagram_loss_to(b, b.ip, 7400, tries=100, source=(a.ip, port))
    a.datagram_loss_to(b, b.ip, 7402, tries=100)
    assert queued() - before == pytest.approx(300, abs=20)  # A new device sends a few of its own.


@needs_sshd
def test_agents_that_share_an_address_are_struck_once_and_others_there_not_at_all(rack):
    a, b, _ = rack.start_sshd().machines.values()
    rack.write({"w": ("a", 7400), "x": ("b", 7400), "y": ("a", 7401), "z": ("b", 7401)})
    rack.agentd(
        "fault add",
        "loss",
        "--probability",
        "0.3",
        "--link",
        "w,x",
        "--link",
        "x,y",
        "--link",
        "z,y",
    )
    for port in (7400, 7401):
        lost = a.datagram_loss_to(b, b.ip, 7400, tries=10_000, source=(a.ip, port))
        assert lost == pytest.approx(0.3, abs=0.021)
    assert a.datagram_loss_to(b, b.ip, 7402, source=(a.ip, 7400)) == 0


def test_a_rate_limit_holds_back_its_link(rack, stack):
    a, b, _ = rack.machines.values()
    impair(b, lane(a.ip, b.ip, kbit=800))
    server = stack.enter_context(inside(b.namespace, partial(socket.create_server, (b.ip, 7400))))
    with inside(a.namespace, partial(socket.create_connection, (b.ip, 7400))) as sender:
        started = time.monotonic()
        sender.sendall(bytes(100_000))
    with server.accept()[0] as receiver:
        assert len(receiver.makefile("rb").read()) == 100_000
    assert time.monotonic() - started > 0.5  # It takes a second, less the last burst.


@pytest.mark.parametrize("after", [[], [{"kbit": 64}, {"loss": 1}], [{"loss": 1}], [{"kbit": 900}]])
def test_packets_that_wait_for_a_rate_arrive_whatever_changes(rack, after):
    a, b, _ = rack.machines.values()
    before, shaper = b.rules(), tc.Shaper(tc.kernel_modules())
    wait_for(lambda: a.loss_to(b.ip, 7400) == 0)
    shape(shaper, a, b, tc.Impairment(kbit=64))
    change = partial(shape, shaper, a, b, *(tc.Impairment(**one) for one in after))
    assert Probe(a, b, 100, size=200, quiet=1, meanwhile=change).loss == 0
    shape(shaper, a, b)
    assert b.rules() == before


@needs_sshd
def test_long_messages_lose_segments_as_on_a_wire_and_devices_get_their_limits_back(rack):
    a, b, _ = rack.start_sshd().machines.values()
    a.run("ip link set eth0 gso_max_segs 40")
    before = a.rules(), b.rules()
    rack.agentd("fault add", "loss", "--probability", "0.1", "--link", "a,b", "--one-way")
    share = share_untouched(a, b, 300)
    assert abs(share - 0.9**10) <= sampling_error(0.9**10, 300)  # Each has ten segments.
    assert "gro_max_size 1 " in b.run("ip -details link show eth0")
    assert [fault["links"] for fault in rack.json("fault list")["faults"].values()] == [
        [["a", "b"]]
    ]
    rack.agentd("fault clear")
    assert (a.rules(), b.rules()) == before


@needs_sshd
def test_list_and_clear_go_by_what_the_kernel_has(rack):
    a, b, c = rack.start_sshd().machines.values()
    c.drop(0.001)  # The user's own filter is not agentd's to list or remove.
    before = a.rules(), b.rules(), c.rules()
    rack.agentd("fault add", "loss", "--probability", "0.3", "--link", "a,b")
    rack.agentd("fault add", "rate", "--kbit", "900", "--link", "a,b")
    # Without the lock, a timer that is taking up the new rule would write the record back.
    rack.shell("b", "flock /run rm -r /run/agentd-faults")
    a.run("tc qdisc del dev eth0 clsact")
    listed = rack.agentd("fault list")
    assert listed.stdout.startswith("unrecorded  10.74.0.2 has loss = 0.3 on lo, a queue on lo,")
    assert len(listed.stdout.splitlines()) == 1
    assert listed.stderr.count("have been removed from its kernel") == 2
    assert "unrecorded" in rack.agentd("fault clear").stdout
    assert (a.rules(), b.rules(), c.rules()) == before
    assert rack.json("fault list")["faults"] == {}


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("delay", "--ms: it is missing"),
        ("los --probability 0.1", "Did you mean 'loss'?"),
        ("loss --probability 10", "--probability: 10.0 is not allowed"),
        ("loss --probability 0.1 --jitter-ms 3", "--jitter-ms: a loss fault has no such setting"),
        ("rate --kbit 9 --link a,c", "c is not a neighbour of a"),
        ("rate --kbit 9 --link a,b", "tc cannot tell a -> b from c -> b"),
        ("partition --agent b --for 0", "--for: 0 is not allowed"),
    ],
)
def test_a_bad_fault_is_refused_before_any_host_is_asked(rack, words, complaint):
    rack.write({"a": ("a", 7400), "b": ("b", 7400), "c": ("a", 7401)})
    add = partial(make_app(), ["fault", "add", str(rack.launch), *words.split()])
    with pytest.raises(InputError, match=re.escape(complaint)):
        inside(rack.laptop.namespace, add)
